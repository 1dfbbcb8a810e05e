package records

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/taskset"
)

func arrayOf(key, tasks string) JobChange {
	set, _ := taskset.Parse(tasks)
	c := submission(key, 0)
	c.Submit.Array = &Array{Tasks: set}
	return c
}

func reloaded(t rapid.TB, r *Records) *Records {
	data, err := Encode(r.Clone())
	again := New()
	if err == nil {
		err = Decode("the snapshot", data, again)
	}
	if err != nil {
		t.Fatal(err)
	}
	again.Jobs.Index()
	return again
}

// sameArrays compares stored forms, in which an empty list is none.
func sameArrays(t rapid.TB, a, b *Records) bool {
	return reflect.DeepEqual(reloaded(t, a).Jobs, reloaded(t, b).Jobs)
}

// arrayModel is what a leader knows of job 1.
type arrayModel struct {
	size, opened int
	attempts     map[int]uint64
	ends         map[int]string
	cancelled    bool
}

func (m *arrayModel) next(t *rapid.T) JobChange {
	kind := rapid.IntRange(0, 60).Draw(t, "kind")
	switch {
	case m.opened == 0 || kind%10 == 9:
		below := rapid.IntRange(1, m.size+1).Draw(t, "below")
		m.opened = max(m.opened, min(below, m.size))
		return JobChange{ID: 1, Open: below}
	case kind == 37:
		m.cancelled = true
		return ending(1, 5, Cancelled)
	case kind == 38:
		return JobChange{ID: 1, CheckpointEvery: new(rapid.Int64Range(-1, 1).Draw(t, "every"))}
	}
	place := rapid.IntRange(0, m.opened-1).Draw(t, "place")
	var c JobChange
	switch kind % 3 {
	case 0:
		m.attempts[place]++
		c = sending(m.attempts[place])
	case 1:
		c = newsOf(m.attempts[place], rapid.SampledFrom([]News{NewsLost, NewsAdopted, NewsResumed, NewsCheckpoint, NewsMoved}).Draw(t, "news"))
	default:
		c = ending(0, 5, rapid.SampledFrom([]string{Succeeded, Failed}).Draw(t, "state"))
		if c.End.Output.Inline = []byte{byte(place)}; m.ends[place] == "" && !m.cancelled {
			m.ends[place] = c.End.State
		}
	}
	c.ID = ledger.TaskCall(1, place)
	return c
}

func (m *arrayModel) check(t *rapid.T, jobs *Jobs) {
	job, counts := jobs.ByID[1], make(map[string]int)
	var checkpoints uint64
	var unsuccessful []uint32
	open := 0
	for place := range m.size {
		task, want := jobs.Task(job, place), m.ends[place]
		if want == "" && m.cancelled {
			want = Cancelled
		}
		if (task.End == nil) != (want == "") || want != "" && task.State() != want || m.ends[place] != "" && !bytes.Equal(task.End.Output.Inline, []byte{byte(place)}) {
			t.Fatalf("the task at %d is %+v, want it %q", place, task, want)
		}
		if want == "" && place < m.opened {
			open++
		}
		if want != Succeeded {
			unsuccessful = append(unsuccessful, job.Array.Tasks.At(place))
		}
		counts[task.State()]++
		checkpoints += task.Checkpoints
	}
	a, over := job.Array, m.cancelled || len(m.ends) == m.size
	if a.Running != counts[Running] || a.Succeeded != counts[Succeeded] || a.Failed != counts[Failed] || a.Cancelled != counts[Cancelled] ||
		job.Checkpoints != checkpoints || len(jobs.ByID) != 1+open || !slices.Equal(slices.Collect(a.Unsuccessful().All()), unsuccessful) {
		t.Fatalf("%+v has %d checkpoints and %d records, but its tasks are %v with %d", a, job.Checkpoints, len(jobs.ByID), counts, checkpoints)
	}
	if (job.End != nil) != over || (job.State() == Succeeded) != (counts[Succeeded] == m.size) || (a.Rerun != nil) != (over && len(unsuccessful) > 0) {
		t.Fatalf("the array is %s with the tasks %v", job.State(), counts)
	}
}

func TestAnArraySurvivesRepeatsAndSnapshots(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		submit := arrayOf("a", rapid.SampledFrom([]string{"7", "1-3", "0,10-50:10"}).Draw(t, "tasks"))
		m := &arrayModel{size: submit.Submit.Array.Tasks.Len(), attempts: make(map[int]uint64), ends: make(map[int]string)}
		calm, shaken := changeJobs(New(), submit), changeJobs(New(), submit, submit)
		for range rapid.IntRange(1, 30).Draw(t, "entries") {
			var entry []JobChange
			for range rapid.IntRange(1, 4).Draw(t, "changes") {
				entry = append(entry, m.next(t))
			}
			clone, before := shaken.Clone(), reloaded(t, shaken)
			changeJobs(calm, entry...)
			if changeJobs(shaken, entry...); rapid.Bool().Draw(t, "repeat") {
				changeJobs(shaken, entry...)
			}
			if !sameArrays(t, clone, before) {
				t.Fatal("the entry changed a clone")
			}
			clone.Jobs.Index()
			changeJobs(clone, ending(1, 9, Cancelled))
			if rapid.Bool().Draw(t, "snapshot") {
				shaken = reloaded(t, shaken)
			}
			if m.check(t, &shaken.Jobs); !sameArrays(t, calm, shaken) {
				t.Fatalf("%+v became %+v", calm.Jobs.ByID[1], shaken.Jobs.ByID[1])
			}
		}
	})
}

// runArray ends every task of an array, and fails those with the given places.
func runArray(r *Records, id uint64, failing ...int) *Records {
	for place := range r.Jobs.ByID[id].Array.Tasks.Len() {
		send, end := sending(1), ending(ledger.TaskCall(id, place), 1, Succeeded)
		if send.ID = end.ID; slices.Contains(failing, place) {
			end.End.State = Failed
		}
		changeJobs(r, JobChange{ID: id, Open: place + 8}, send, end)
	}
	return r
}

func TestAnArrayNamesItsFailures(t *testing.T) {
	end := runArray(changeJobs(New(), arrayOf("a", "1-100")), 1, 2, 6, 8).Jobs.ByID[1].End
	if end.State != Failed || end.Message != "3 of 100 tasks failed: 3,7,9" {
		t.Fatalf("it ended with %+v", end)
	}
}

func TestTasksCountTowardTheHistory(t *testing.T) {
	r := changeJobs(New(), submission("a", 0), ending(1, 1, Failed), arrayOf("b", "1-320"), submission("c", 0))
	r = reloaded(t, runArray(r, 2))
	for _, step := range []struct {
		change JobChange
		left   []uint64
	}{
		{pruning(0, 12), []uint64{1, 2}},
		{pruning(0, 5), []uint64{2}},
		{ending(3, 1, Failed), []uint64{2, 3}},
		{pruning(0, 5), []uint64{3}},
	} {
		if left := changeJobs(r, step.change).Jobs.Ended; !slices.Equal(left, step.left) {
			t.Fatalf("%v are left, want %v", left, step.left)
		}
	}
	if r.Jobs.heft != 0 {
		t.Fatalf("%d tasks still count", r.Jobs.heft)
	}
}

func TestLeapCoversOpenAndUnopenedTasks(t *testing.T) {
	r := changeJobs(New(), arrayOf("a", "1-2"), JobChange{ID: 1, Open: 1})
	r.Leap(time.Unix(2e9, 0))
	changeJobs(r, JobChange{ID: 1, Open: 2})
	for place := range 2 {
		if task := r.Jobs.ByID[ledger.TaskCall(1, place)]; task.AttemptFloor != r.Jobs.Last {
			t.Errorf("the task at %d is %+v", place, task)
		}
	}
}

func TestALargeArrayIsSmallInTheRecords(t *testing.T) {
	r := changeJobs(New(), arrayOf("a", "1-100000"))
	if queued := len(storedForm(t, r)); queued > 200 {
		t.Errorf("the queued array takes %d bytes", queued)
	}
	if ended := len(storedForm(t, runArray(r, 1))); ended > 100*100_000 || r.Jobs.ByID[1].State() != Succeeded {
		t.Errorf("the array is %s, and takes %d bytes", r.Jobs.ByID[1].State(), ended)
	}
}

// everyArrayField leaves one array that has ended and one that runs, with every stored field set.
func everyArrayField() *Records {
	first, second := arrayOf("a", "3,10-50:10"), arrayOf("b", "1-2")
	first.Submit.Title, first.Submit.Order = "t", &Order{Traits: []string{"x"}, Stay: true}
	send := func(job uint64, place int) JobChange {
		return JobChange{ID: ledger.TaskCall(job, place), Send: &Sent{Attempt: 1, Node: "s"}}
	}
	return changeJobs(New(), first, second, JobChange{ID: 1, Open: 3}, JobChange{ID: 2, Open: 1}, send(1, 1), send(2, 0),
		JobChange{ID: 1, CheckpointEvery: new(int64(4))}, ending(ledger.TaskCall(1, 0), 5, Succeeded),
		JobChange{ID: ledger.TaskCall(1, 1), Attempt: 1, News: NewsMoved},
		JobChange{ID: ledger.TaskCall(1, 1), End: &End{State: Failed, Output: Value{Blob: "b"}, ExitCode: new(int32(6)), Interval: "i", Warning: "w"}},
		ending(1, 7, Cancelled))
}

func TestAStoredSnapshotOfArraysKeepsItsMeaning(t *testing.T) {
	got := golden(t, "arrays-snapshot-1.hex", New())
	// The file has no sums of its tasks, and packs them with some empty fields.
	want := everyArrayField()
	for i, ended := range want.Jobs.ByID[1].Array.Ended {
		if stored := got.Jobs.ByID[1]; reflect.DeepEqual(stored.Unpack(stored.Array.Ended[i]), stored.Unpack(ended)) {
			stored.Array.Ended[i].Packed = ended.Packed
		}
	}
	if want.Jobs.ByID[1].Folded, want.Jobs.ByID[1].Array.LastEnd = nil, 0; !sameArrays(t, got, want) {
		t.Errorf("the file reads as %+v", got.Jobs)
	}
	if task := got.Jobs.Task(got.Jobs.ByID[1], 1); *task.End.ExitCode != 6 || task.Attempts[0].Outcome != Moved {
		t.Errorf("its failed task is %+v", task)
	}
}
