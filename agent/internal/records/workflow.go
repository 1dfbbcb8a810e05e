package records

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/wording"
)

// Workflow makes an array one whose tasks each have their own order, and wait for each other. Such
// an array's Opened stays zero: a task gets its record with its first change. It never changes.
type Workflow struct {
	Plan *flowtask.Plan `cbor:"1,keyasint"`
	// Bytes is the size of the plan.
	Bytes int `cbor:"2,keyasint"`
	// From is an earlier workflow, of which it reuses the tasks that it can.
	From uint64 `cbor:"3,keyasint,omitempty"`
}

// course is the index of a workflow's tasks, by place. Zero stands for none in both lists, which count from one.
type course struct {
	// ended holds the position in Array.Ended.
	ended []int32
	// blocker holds the place of a failed ancestor. Such a task counts as cancelled.
	blocker []int32
}

func newCourse(a *Array) *course {
	n := len(a.Flow.Plan.Steps)
	c := &course{ended: make([]int32, n), blocker: make([]int32, n)}
	for i, task := range a.Ended {
		c.note(a.Flow.Plan, task, i)
	}
	return c
}

// note takes in the task at a position of Array.Ended, and returns how many tasks it newly blocks.
func (c *course) note(plan *flowtask.Plan, task EndedTask, position int) (blocked int) {
	if c.ended[task.Place] = int32(position + 1); task.Succeeded {
		return 0
	}
	for rest := []int{int(task.Place)}; len(rest) > 0; rest = rest[1:] {
		for _, next := range plan.Steps[rest[0]].Next {
			if c.blocker[next] == 0 {
				c.blocker[next], blocked, rest = int32(task.Place+1), blocked+1, append(rest, next)
			}
		}
	}
	return blocked
}

// Step returns the definition of a workflow's task, or nil if the job is no workflow.
func (j *Job) Step(place int) *flowtask.Step {
	if !j.IsWorkflow() {
		return nil
	}
	return &j.Array.Flow.Plan.Steps[place]
}

// IsWorkflow reports whether the job is one.
func (j *Job) IsWorkflow() bool { return j.Array != nil && j.Array.Flow != nil }

// TaskName is what messages call the task at a place of an array.
func (a *Array) TaskName(place int) string {
	if a.Flow != nil {
		return a.Flow.Plan.Steps[place].Name
	}
	return fmt.Sprint(a.Tasks.At(place))
}

// flowTask returns a workflow's task that has ended or is blocked, or else nil.
func (t *Jobs) flowTask(job *Job, place int) *Job {
	c, a := t.courses[job.ID], job.Array
	if position := c.ended[place]; position > 0 {
		return job.Unpack(a.Ended[position-1])
	}
	if c.blocker[place] == 0 {
		return nil
	}
	task, cause := job.blankTask(place), job.Unpack(a.Ended[c.ended[c.blocker[place]-1]-1])
	task.End = cutShort(cause.End)
	if cause.End.State == Failed {
		task.End.Kind, task.End.Message = string(fault.Failed), fmt.Sprintf("it needs the task %s, which failed", a.TaskName(int(c.blocker[place]-1)))
	}
	return task
}

// unstarted returns a workflow's task that has no record and may yet run, or else nil.
func (t *Jobs) unstarted(id uint64) *Job {
	jobID, place := ledger.JobOf(id)
	c := t.courses[jobID]
	if c == nil || place < 0 || place >= len(c.ended) || c.ended[place] > 0 || c.blocker[place] > 0 || t.ByID[jobID].End != nil {
		return nil
	}
	return t.ByID[jobID].blankTask(place)
}

// beginFlow gives a new workflow the tasks that it can reuse, and ends it if those are all.
func (t *Jobs) beginFlow(job *Job) {
	a := job.Array
	t.courses[job.ID] = newCourse(a)
	old := t.ByID[a.Flow.From]
	if old == nil || !old.IsWorkflow() || old.User != job.User || old == job {
		return
	}
	for place, task := range reusable(a.Flow.Plan, old) {
		if task != nil {
			task.ID, task.End.Reused = ledger.TaskCall(job.ID, place), cmp.Or(task.End.Reused, old.ID)
			t.fold(job, task)
		}
	}
	if a.Unfinished() == 0 {
		t.endArray(job, &End{At: job.Submitted, State: Succeeded})
		t.retire(job)
	}
}

// reusable returns for each place of a plan the task of an earlier workflow that stands for it, or nil.
func reusable(plan *flowtask.Plan, old *Job) []*Job {
	byName, kept := make(map[string]EndedTask, len(old.Array.Ended)), make(map[string]bool, len(old.Array.Data))
	for _, ended := range old.Array.Ended {
		byName[old.Array.TaskName(int(ended.Place))] = ended
	}
	for _, id := range old.Array.Data {
		kept[id] = true
	}
	tasks := make([]*Job, len(plan.Steps))
	for place := range plan.Steps {
		step := &plan.Steps[place]
		if ended := byName[step.Name]; ended.Succeeded && bytes.Equal(old.Step(int(ended.Place)).Sum, step.Sum) {
			tasks[place] = old.Unpack(ended)
		}
	}
	// A task that runs again may give another output, so its descendants run again too.
	for _, place := range plan.Sorted() {
		if task := tasks[place]; task == nil || slices.ContainsFunc(codec.Handles(task.End.Parts), func(id string) bool { return !kept[id] }) {
			tasks[place] = nil
			for _, next := range plan.Steps[place].Next {
				tasks[next] = nil
			}
		}
	}
	return tasks
}

// results returns the ids of the data in the outputs of a workflow's tasks that have no successors.
func (j *Job) results() (ids []string) {
	for _, ended := range j.Array.Ended {
		if len(j.Array.Data) > 0 && len(j.Step(int(ended.Place)).Next) == 0 {
			ids = append(ids, codec.Handles(j.Unpack(ended).End.Parts)...)
		}
	}
	return ids
}

// Spare returns the workflows that have spare data, in no order.
func (t *Jobs) Spare() (jobs []*Job) {
	for id := range t.spare {
		jobs = append(jobs, t.ByID[id])
	}
	return jobs
}

func (t *Jobs) shed(id uint64) {
	if t.spare[id] {
		job := t.ByID[id].copy()
		job.Array.Data, job.Array.Spare, t.ByID[id] = job.results(), false, job
		delete(t.spare, id)
	}
}

// blame names the first tasks of a workflow that failed, and says why.
func (j *Job) blame() string {
	const shown, reasonBytes = 5, 300
	a := j.Array
	text := fmt.Sprintf("%d of %d tasks failed", a.Failed, a.Tasks.Len())
	if a.Cancelled > 0 {
		text += fmt.Sprintf(", which kept %d from running", a.Cancelled)
	}
	var reasons []string
	for _, ended := range a.Ended {
		if ended.Succeeded {
			continue
		}
		if len(reasons) == shown {
			reasons = append(reasons, "and others")
			break
		}
		reason, _, _ := strings.Cut(j.Unpack(ended).End.Message, "\n")
		reasons = append(reasons, fmt.Sprintf("%s (%s)", a.TaskName(int(ended.Place)), wording.Clip(reason, reasonBytes)))
	}
	return text + ": " + strings.Join(reasons, ", ")
}

// Needs returns a test of whether anything can still need a datum that was made for a job. What it
// once denies it denies for good, so it is safe to ask records that lag.
func (t *Jobs) Needs() func(job uint64, id string) bool {
	last, running, kept := t.Last, make(map[uint64]bool), make(map[string]bool)
	for id := range t.courses {
		job := t.ByID[id]
		running[id] = job.End == nil
		for _, datum := range job.Array.Data {
			kept[datum] = true
		}
	}
	return func(job uint64, id string) bool { return job > last || running[job] || kept[id] }
}
