package records

import (
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/taskset"
)

// endedAttempts is how many of its attempts a task keeps once it has ended.
const endedAttempts = 10

// Array is the tasks of a job. Those from place Opened on take no memory. Each other one is either
// open, as a Job with the id ledger.TaskCall and no order of its own, or has ended.
//
// Its lists only grow, so each version of the job shares them with the one before.
type Array struct {
	Tasks  taskset.Set `cbor:"1,keyasint"`
	Opened int         `cbor:"2,keyasint,omitempty"`
	// Ended is in the order of the ends. It lacks the tasks that were cancelled before they started.
	Ended []EndedTask `cbor:"3,keyasint,omitempty"`
	// Blobs are those of the ended tasks' outputs, and BlobLength is the sum of their lengths.
	Blobs      []string `cbor:"4,keyasint,omitempty"`
	BlobLength int64    `cbor:"16,keyasint,omitempty"`
	// Bytes is the sum of End.Size over the ended tasks.
	Bytes     int `cbor:"5,keyasint,omitempty"`
	Running   int `cbor:"6,keyasint,omitempty"`
	Succeeded int `cbor:"7,keyasint,omitempty"`
	Failed    int `cbor:"8,keyasint,omitempty"`
	Cancelled int `cbor:"9,keyasint,omitempty"`
	// Interval and Warning are the last that a task ended with.
	Interval string `cbor:"10,keyasint,omitempty"`
	Warning  string `cbor:"11,keyasint,omitempty"`
	// Rerun is the order of an array that has ended without success.
	Rerun *Order `cbor:"12,keyasint,omitempty"`
	// Flow is set if the array is a workflow. Data has the ids of those of its outputs that it keeps as data.
	Flow *Workflow `cbor:"13,keyasint,omitempty"`
	Data []string  `cbor:"14,keyasint,omitempty"`
	// Spare says that it has succeeded, and keeps data that only a later workflow could use.
	Spare bool `cbor:"15,keyasint,omitempty"`
	// LastEnd is the latest end among the attempts of the tasks that have ended in it, and Marks counts their marks.
	LastEnd int64 `cbor:"17,keyasint,omitempty"`
	Marks   int   `cbor:"18,keyasint,omitempty"`
}

// EndedTask is a task in compact form.
type EndedTask struct {
	_         struct{} `cbor:",toarray"`
	Place     uint32
	Succeeded bool
	// Packed is a packedTask in CBOR.
	Packed []byte
}

// packedTask is what is kept of a Job, under the same keys.
type packedTask struct {
	End         *End        `cbor:"8,keyasint"`
	Attempts    []Attempt   `cbor:"9,keyasint,omitempty"`
	Checkpoints uint64      `cbor:"10,keyasint,omitempty"`
	Folded      *Statistics `cbor:"15,keyasint,omitempty"`
	// Lag is by how much the array's LastEnd was then beyond the end of these attempts.
	Lag int64 `cbor:"16,keyasint,omitempty"`
}

// IsTask reports whether the record is that of a task of an array.
func (j *Job) IsTask() bool {
	_, place := ledger.JobOf(j.ID)
	return place >= 0
}

// Unfinished returns how many tasks have not ended.
func (a *Array) Unfinished() int { return a.Tasks.Len() - a.Succeeded - a.Failed - a.Cancelled }

// Unsuccessful returns the tasks that have not succeeded.
func (a *Array) Unsuccessful() taskset.Set {
	succeeded := make([]bool, a.Tasks.Len())
	for _, task := range a.Ended {
		succeeded[task.Place] = task.Succeeded
	}
	var indexes []uint32
	for place, did := range succeeded {
		if !did {
			indexes = append(indexes, a.Tasks.At(place))
		}
	}
	return taskset.Of(indexes)
}

// blankTask returns an array's task as it is before anything has happened to it.
func (j *Job) blankTask(place int) *Job {
	task := &Job{ID: ledger.TaskCall(j.ID, place), User: j.User, Service: j.Service, Submitted: j.Submitted, AttemptFloor: j.AttemptFloor}
	if step := j.Step(place); step != nil {
		task.Service = step.Service
	}
	return task
}

// Unpack returns one of an array's ended tasks.
func (j *Job) Unpack(ended EndedTask) *Job {
	var packed packedTask
	_ = decoder.Unmarshal(ended.Packed, &packed) // fold wrote it
	task := j.blankTask(int(ended.Place))
	task.End, task.Attempts, task.Checkpoints, task.Folded = packed.End, packed.Attempts, packed.Checkpoints, packed.Folded
	return task
}

// Task returns the task at a place of the present version of an array, in whatever state it is.
func (t *Jobs) Task(array *Job, place int) *Job {
	if open := t.ByID[ledger.TaskCall(array.ID, place)]; open != nil {
		return open
	}
	if array.IsWorkflow() {
		if task := t.flowTask(array, place); task != nil {
			return task
		}
	} else if ended := array.Array.Ended; place < array.Array.Opened {
		// Tasks end in about the order of their places, so the search spreads from there.
		for low, high := min(place, len(ended))-1, place; low >= 0 || high < len(ended); low, high = low-1, high+1 {
			for _, i := range [...]int{low, high} {
				if i >= 0 && i < len(ended) && int(ended[i].Place) == place {
					return array.Unpack(ended[i])
				}
			}
		}
	}
	task := array.blankTask(place)
	if array.End != nil {
		task.End = cutShort(array.End)
	}
	return task
}

// cutShort is the end of a task whose array ended first.
func cutShort(array *End) *End {
	return &End{At: array.At, State: Cancelled, Kind: array.Kind, Message: array.Message}
}

// open gives records to the array's tasks below a place.
func (t *Jobs) open(job *Job, below int) {
	for a := job.Array; a.Opened < min(below, a.Tasks.Len()); a.Opened++ {
		task := job.blankTask(a.Opened)
		t.put(task.ID, task)
	}
}

// changeTask applies c to an open task of job, which is a fresh copy.
func (t *Jobs) changeTask(job, old *Job, c *JobChange) {
	task, a := old.copy(), job.Array
	task.change(c)
	job.Checkpoints += task.Checkpoints - old.Checkpoints
	if old.State() == Running {
		a.Running--
	}
	if task.State() == Running {
		a.Running++
	}
	if task.End == nil {
		t.put(task.ID, task)
	} else {
		t.put(task.ID, nil)
		t.fold(job, task)
	}
}

func (t *Jobs) fold(job, task *Job) {
	_, place := ledger.JobOf(task.ID)
	a, end := job.Array, task.End
	switch end.State {
	case Succeeded:
		a.Succeeded++
	case Failed:
		a.Failed++
	default:
		if a.Cancelled++; len(task.Attempts) == 0 && a.Flow == nil {
			return
		}
	}
	packed := job.pack(task)
	a.Ended, a.Bytes = append(a.Ended, EndedTask{Place: uint32(place), Succeeded: end.State == Succeeded, Packed: packed}), a.Bytes+end.Size()
	if last := len(a.Ended) - 1; a.Flow != nil {
		a.Cancelled += t.courses[job.ID].note(a.Flow.Plan, a.Ended[last], last)
		a.Data = append(a.Data, codec.Handles(end.Parts)...)
	}
	if end.Output.Blob != "" {
		a.Blobs, a.BlobLength = append(a.Blobs, end.Output.Blob), a.BlobLength+end.Output.Length
	}
	if end.Interval != "" {
		a.Interval = end.Interval
	}
	if end.Warning != "" {
		a.Warning = a.TaskWarning(place, end.Warning)
	}
}

// pack adds an ended task to the sums of its array, and returns its compact form. Both are fresh copies.
func (j *Job) pack(task *Job) []byte {
	a := j.Array
	task.keepAttempts(endedAttempts)
	a.Marks += thin(task.Attempts, min(taskMarks, arrayMarks-a.Marks))
	kept := packedTask{End: task.End, Attempts: task.Attempts, Checkpoints: task.Checkpoints, Folded: task.Folded}
	if last := task.lastEnd(); last != 0 && task.End.Reused == 0 {
		a.LastEnd = max(a.LastEnd, last)
		j.Folded, kept.Lag = new(j.Folded.Plus(task.Statistics(0, 0, Usage{}))), a.LastEnd-last
	}
	packed, _ := cbor.Marshal(&kept) // it always encodes
	return packed
}

// TaskWarning is a task's warning as its array shows it.
func (a *Array) TaskWarning(place int, warning string) string {
	return fmt.Sprintf("task %s: %s", a.TaskName(place), warning)
}

// verdict is the end of an array whose last task has had the given end.
func (j *Job) verdict(last *End) *End {
	a := j.Array
	switch {
	case last.State == Cancelled:
		return cutShort(last)
	case a.Succeeded == a.Tasks.Len():
		return &End{At: last.At, State: Succeeded}
	case a.Flow != nil:
		return &End{At: last.At, State: Failed, Kind: string(fault.Failed), Message: j.blame()}
	}
	failed := a.Unsuccessful()
	return &End{At: last.At, State: Failed, Kind: string(fault.Failed), Message: fmt.Sprintf("%d of %d tasks failed: %s", failed.Len(), a.Tasks.Len(), failed.Brief())}
}

// endArray ends job, which is a fresh copy, and whichever of its tasks have not ended.
func (t *Jobs) endArray(job *Job, end *End) {
	a := job.Array
	for place := 0; (place < a.Opened || a.Flow != nil && place < a.Tasks.Len()) && a.Unfinished() > 0; place++ {
		if task := t.ByID[ledger.TaskCall(job.ID, place)]; task != nil {
			t.changeTask(job, task, &JobChange{End: cutShort(end)})
		}
	}
	if a.Cancelled += a.Unfinished(); end.State != Succeeded {
		a.Rerun = job.Order
	} else if a.Flow != nil {
		a.Spare = len(job.results()) < len(a.Data)
	}
	job.End, job.Order = end, nil
}

// detached returns the array's job with lists that it can add to without touching the original's.
func (j *Job) detached() *Job {
	job := j.copy()
	a := job.Array
	a.Ended, a.Blobs, a.Data = slices.Clip(a.Ended), slices.Clip(a.Blobs), slices.Clip(a.Data)
	return job
}
