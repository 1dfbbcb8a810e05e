package records

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/coppice-grid/coppice/internal/ledger"
)

func sentAt(attempt uint64, at int64) JobChange {
	return JobChange{ID: 1, At: at, Send: &Sent{Attempt: attempt, Node: "s"}}
}

func savedAfter(attempt, sequence uint64, ran int64) JobChange {
	return JobChange{ID: 1, Attempt: attempt, News: NewsCheckpoint, Sequence: sequence, Ran: ran, Size: 9}
}

func heardAt(attempt uint64, news News, at int64) JobChange {
	return JobChange{ID: 1, Attempt: attempt, News: news, At: at}
}

func resumedFrom(attempt, from, sequence uint64) JobChange {
	return JobChange{ID: 1, Attempt: attempt, News: NewsResumed, From: from, Sequence: sequence}
}

func measured(attempt uint64, usage Usage) JobChange {
	return JobChange{ID: 1, News: NewsUsage, Measured: attempt, Usage: usage}
}

func TestWorkIsSavedOrLost(t *testing.T) {
	// The first attempt starts at 100, has checkpoints after 10 and 20, and goes on until 125. Now is 200.
	lost, moved, again := heardAt(1, NewsLost, 125), heardAt(1, NewsMoved, 125), sentAt(2, 150)
	done := JobChange{ID: 1, Attempt: 2, End: &End{At: 160, State: Succeeded}}
	for name, c := range map[string]struct {
		changes []JobChange
		want    Statistics
	}{
		"runs":                  {nil, Statistics{Run: 100}},
		"adopted":               {[]JobChange{lost, heardAt(1, NewsAdopted, 130)}, Statistics{Run: 100}},
		"waits to resume":       {[]JobChange{lost}, Statistics{Run: 25, Saved: 20, Lost: 5}},
		"resumed":               {[]JobChange{lost, again, resumedFrom(2, 1, 2), done}, Statistics{Run: 35, Saved: 20, Lost: 5}},
		"the newest is damaged": {[]JobChange{lost, again, resumedFrom(2, 1, 1), done}, Statistics{Run: 35, Saved: 10, Lost: 15}},
		"from one unheard of":   {[]JobChange{lost, again, resumedFrom(2, 1, 3), done}, Statistics{Run: 35, Saved: 20, Lost: 5}},
		"started afresh":        {[]JobChange{lost, again, done}, Statistics{Run: 35, Lost: 25}},
		"resumed twice":         {[]JobChange{lost, again, resumedFrom(2, 1, 2), sentAt(3, 190), resumedFrom(3, 1, 2)}, Statistics{Run: 75, Saved: 20, Lost: 45}},
		"moved":                 {[]JobChange{moved, again, resumedFrom(2, 1, 2), done}, Statistics{Run: 35, Saved: 25}},
		"moved in vain":         {[]JobChange{moved, again, resumedFrom(2, 1, 1), done}, Statistics{Run: 35, Saved: 10, Lost: 15}},
		"cancelled":             {[]JobChange{ending(1, 130, Cancelled)}, Statistics{Run: 30}},
		"measured": {
			[]JobChange{measured(1, Usage{22, 7, 80, 1}), measured(1, Usage{CPU: 6}), moved, again, measured(2, Usage{8, 5, 60, 2}), done},
			Statistics{Run: 30, CPU: 12, Memory: 80, Paused: 3, Saved: 22},
		},
	} {
		entry := append([]JobChange{submission("a", 0), sentAt(1, 100), savedAfter(1, 1, 10), savedAfter(1, 2, 20)}, c.changes...)
		r := reloaded(t, changeJobs(changeJobs(New(), entry...), entry...))
		if c.want.Began = 100; r.Jobs.ByID[1].Statistics(200, 0, Usage{}) != c.want {
			t.Errorf("%s: got %+v, want %+v", name, r.Jobs.ByID[1].Statistics(200, 0, Usage{}), c.want)
		}
	}
}

// struggle is n attempts of the job or task id, each of which saves 8 of its 10 in so many checkpoints.
func struggle(id, n, checkpoints uint64) (changes []JobChange) {
	for a := uint64(1); a <= n; a++ {
		changes = append(changes, sentAt(a, int64(a)*10_000), resumedFrom(a, a-1, checkpoints), measured(a, Usage{CPU: 1, Memory: a}))
		for s := uint64(1); s <= checkpoints; s++ {
			changes = append(changes, savedAfter(a, s, int64(8000*s/checkpoints)))
		}
	}
	changes = append(changes, JobChange{Attempt: n, End: &End{At: int64(n+1) * 10_000, State: Succeeded}})
	for i := range changes {
		changes[i].ID = id
	}
	return changes
}

func TestAttemptsThatAreNoLongerListedStillCount(t *testing.T) {
	const n = maxAttempts + 50
	one := Statistics{Began: 10_000, Run: n * 10_000, CPU: n, Memory: n, Saved: (n - 1) * 8000, Lost: (n - 1) * 2000}
	job := changeJobs(changeJobs(New(), submission("a", 0)), struggle(1, n, 2)...).Jobs.ByID[1]
	r := changeJobs(New(), arrayOf("a", "1-2"), JobChange{ID: 1, Open: 2})
	r = reloaded(t, changeJobs(r, slices.Concat(struggle(ledger.TaskCall(1, 0), n, 2), struggle(ledger.TaskCall(1, 1), n, 2))...))
	array := r.Jobs.ByID[1]
	for record, want := range map[*Job]Statistics{job: one, r.Jobs.Task(array, 1): one, array: one.Plus(one)} {
		if got := record.Statistics(0, 0, Usage{}); got != want {
			t.Errorf("%d has %+v, want %+v", record.ID, got, want)
		}
	}
	if sum := one.Plus(Statistics{Run: math.MaxInt64}); sum.Run != math.MaxInt64 {
		t.Errorf("the sum wraps to %d", sum.Run)
	}
}

func TestMarksAreBoundedAndEvenlySpread(t *testing.T) {
	const checkpoints = 2000
	for attempts, want := range map[uint64]int{1: attemptMarks, 4: jobMarks} {
		r, marks := changeJobs(New(), submission("a", 0)), 0
		changes := struggle(1, attempts, checkpoints)
		changeJobs(r, changes[:100]...)
		clone, before := r.Clone(), reloaded(t, r)
		for _, a := range changeJobs(r, changes[100:]...).Jobs.ByID[1].Attempts {
			last := int64(0)
			for _, mark := range a.Marks {
				if mean := 8000 * int64(attempts) / int64(want); mark.Ran <= last || mark.Ran-last > 2*mean {
					t.Errorf("attempt %d of %d has a gap before %d: %v", a.Number, attempts, mark.Ran, a.Marks)
				}
				last = mark.Ran
			}
			if marks += len(a.Marks); last != 8000 || a.Sequence != checkpoints {
				t.Errorf("the newest of %d checkpoints is at %d", a.Sequence, last)
			}
		}
		if marks != want || !reflect.DeepEqual(clone.Jobs.ByID, before.Jobs.ByID) {
			t.Errorf("%d attempts have %d marks, want %d; or a clone has changed", attempts, marks, want)
		}
	}
}

func TestAnArraysMarksHaveABudget(t *testing.T) {
	r := changeJobs(New(), arrayOf("a", "1-2"), JobChange{ID: 1, Open: 2})
	r.Jobs.ByID[1].Array.Marks = arrayMarks - taskMarks
	for place, want := range []int{taskMarks, 1} {
		changeJobs(r, struggle(ledger.TaskCall(1, place), 1, 50)...)
		if marks := r.Jobs.Task(r.Jobs.ByID[1], place).Attempts[0].Marks; len(marks) != want || marks[want-1].Sequence != 50 {
			t.Errorf("the task at %d has the marks %v, want %d", place, marks, want)
		}
	}
}

func TestAReusedTaskCountsOnlyWhereItRan(t *testing.T) {
	run := func(job uint64, place int, at int64, state string) []JobChange {
		send, end := sentAt(1, at), taskEnding(job, place, state)
		send.ID, end.End.At = end.ID, at+10
		return []JobChange{send, end}
	}
	r := changeJobs(New(), slices.Concat([]JobChange{workflowOf("a", 0, []int{1}, nil)}, run(1, 0, 100, Succeeded), run(1, 1, 200, Failed),
		[]JobChange{workflowOf("b", 1, []int{1}, nil)}, run(2, 1, 300, Succeeded))...)
	var spans [][2]int
	for _, span := range Spans(r.view, "ann", 0, 9) {
		spans = append(spans, [2]int{int(span.Job.ID), span.Place})
	}
	if got := r.Jobs.ByID[2].Statistics(0, 0, Usage{}); got != (Statistics{Began: 300, Run: 10}) || !slices.Equal(spans, [][2]int{{2, 1}, {1, 1}, {1, 0}}) {
		t.Errorf("the rerun has %+v, and the spans are %v", got, spans)
	}
}
