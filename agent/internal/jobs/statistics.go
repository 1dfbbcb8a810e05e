package jobs

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	pb "github.com/coppice-grid/coppice/proto"
)

// usagePeriod is how often an attempt's usage is recorded if no other news takes it along. A SeD
// repeats it to the next leader, so the records' copy counts only when both die.
const usagePeriod = time.Minute

// hearUsage needs j.mu and the supervisor's lock.
func (j *job) hearUsage() {
	u := j.call.Usage
	if u.Attempt != j.measured {
		j.measured, j.usage = u.Attempt, records.Usage{}
	}
	j.usage.Raise(records.Usage{Ran: int64(u.Ran), CPU: u.GetCpu(), Memory: u.GetPeakMemory(), Paused: u.GetPaused()})
}

// lastUsage returns the last that was heard, and of which attempt. A nil job has none.
func (j *job) lastUsage() (uint64, records.Usage) {
	if j == nil {
		return 0, records.Usage{}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.measured, j.usage
}

// usageChanges returns those that record the usage of an array's open tasks.
func (r *Runner) usageChanges(id uint64) (changes []entry) {
	for _, j := range r.calls(id) {
		if attempt, usage := j.lastUsage(); attempt != 0 {
			changes = append(changes, entry{change: &records.JobChange{ID: j.call.ID, News: records.NewsUsage, Measured: attempt, Usage: usage}})
		}
	}
	return changes
}

// statistics sums up a job, a task, or an array with all its tasks.
func (r *Runner) statistics(record *records.Job) *pb.JobStatistics {
	parts := []*records.Job{record}
	if record.Array != nil && record.End == nil {
		r.Replica.View(func(all *records.Records) {
			// The array and its open tasks must be of one moment, or a task that ends would be missed.
			if now := all.Jobs.ByID[record.ID]; now != nil {
				parts = slices.AppendSeq([]*records.Job{now}, all.Jobs.Begun(record.ID))
			}
		})
	}
	var sum records.Statistics
	now := time.Now().UnixNano()
	for _, part := range parts {
		var live *job
		if part.End == nil {
			live = r.find(part.ID)
		}
		attempt, fresh := live.lastUsage()
		sum = sum.Plus(part.Statistics(now, attempt, fresh))
	}
	waited := now
	if sum.Began != 0 {
		waited = sum.Began
	} else if record.End != nil {
		waited = record.End.At
	}
	return &pb.JobStatistics{
		Wait: max(waited-record.Submitted, 0), Run: sum.Run, Cpu: sum.CPU, PeakMemory: sum.Memory, Paused: sum.Paused, Saved: sum.Saved, Lost: sum.Lost,
	}
}
