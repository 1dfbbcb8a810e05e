package jobs

import (
	"maps"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
)

// Census counts all users' jobs, by state. An array or a workflow is one job.
type Census struct {
	// Jobs and Tasks have not ended. Ended did so in this term.
	Jobs, Tasks, Ended map[string]int
	// LongestWait is that of a job that is queued.
	LongestWait time.Duration
}

// Census takes a time that does not grow with the history.
func (r *Runner) Census(now time.Time) Census {
	c := Census{Jobs: make(map[string]int), Tasks: make(map[string]int)}
	r.mu.Lock()
	c.Ended = maps.Clone(r.ended)
	ids := make([]uint64, 0, len(r.live)+len(r.arrays))
	for id, j := range r.live {
		if j.array == nil {
			ids = append(ids, id)
		}
	}
	for id := range r.arrays {
		ids = append(ids, id)
	}
	r.mu.Unlock()
	r.Replica.View(func(all *records.Records) {
		for _, id := range ids {
			if record := all.Jobs.ByID[id]; record != nil && record.End == nil {
				c.add(now, record)
			}
		}
	})
	return c
}

func (c *Census) add(now time.Time, record *records.Job) {
	state := record.State()
	if c.Jobs[state]++; state == records.Queued {
		c.LongestWait = max(c.LongestWait, now.Sub(time.Unix(0, queuedSince(record))))
	}
	if a := record.Array; a != nil {
		c.Tasks[records.Running] += a.Running
		c.Tasks[records.Queued] += a.Unfinished() - a.Running
	}
}

// queuedSince returns when a job last ran, or else when it was submitted.
func queuedSince(record *records.Job) int64 {
	since := record.Submitted
	if n := len(record.Attempts); n > 0 {
		since = max(since, record.Attempts[n-1].Ended)
	}
	if a := record.Array; a != nil && len(a.Ended) > 0 {
		since = max(since, record.Unpack(a.Ended[len(a.Ended)-1]).End.At)
	}
	return since
}

// countEnd takes a job that the runner lets go of. A task has no record by then.
func (r *Runner) countEnd(id uint64) {
	if record := r.record(id); record != nil && record.End != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.ended == nil {
			r.ended = make(map[string]int)
		}
		r.ended[record.End.State]++
	}
}
