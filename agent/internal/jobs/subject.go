package jobs

import (
	"context"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/transport"
)

// subject is what a request is about: a job, or one task of the array job.
type subject struct {
	*records.Job
	job *records.Job
}

func whole(job *records.Job) subject { return subject{job, job} }

// own returns a job that the caller may see, or its task with the given index. Another's job looks
// like one that does not exist.
func (r *Runner) own(ctx context.Context, id uint64, task *uint32) (subject, error) {
	return r.look(ctx, id, task, false)
}

// look is own for a caller that may go on to wait, and then needs no proof that the job has not ended.
func (r *Runner) look(ctx context.Context, id uint64, task *uint32, waits bool) (found subject, err error) {
	caller := transport.CallerOf(ctx)
	r.Replica.View(func(all *records.Records) {
		job := all.Jobs.ByID[id]
		switch {
		case job == nil || job.IsTask() || job.User != caller.Name && caller.Role != identity.Admin:
		case task == nil:
			found = whole(job)
		case job.Array == nil:
			err = noArray(id)
		default:
			if place, ok := job.Array.Tasks.Place(*task); ok {
				found = subject{all.Jobs.Task(job, place), job}
			} else {
				err = fault.New(fault.NotFound, "job %d has no task %d; its tasks are %s", id, *task, job.Array.Tasks.Brief())
			}
		}
	})
	if err != nil || found.Job != nil && (found.End != nil || waits) {
		return found, err
	}
	// A later leader may have it, or its end.
	if err := r.Verify(ctx); err != nil || found.Job != nil {
		return found, err
	}
	return found, fault.New(fault.NotFound, "you have no job %d, or it ended so long ago that it is forgotten; see yours with: coppice job list", id)
}

func noArray(id uint64) error {
	return fault.New(fault.Invalid, "job %d is no array, so it has no tasks; see it with: coppice job show %d", id, id)
}

// ref returns the subject as a client names it.
func (s subject) ref() jobclient.Job {
	ref := jobclient.Job{ID: s.job.ID}
	if _, place := ledger.JobOf(s.ID); place >= 0 {
		if ref.Task = new(s.job.Array.Tasks.At(place)); s.job.IsWorkflow() {
			ref.TaskName = s.job.Array.TaskName(place)
		}
	}
	return ref
}

// single returns an error if the subject is a whole array.
func (s subject) single() error {
	if s.Array == nil {
		return nil
	}
	if s.IsWorkflow() {
		return fault.New(fault.Invalid, "job %d is a workflow; name one of its tasks, such as %s", s.ID, s.Array.TaskName(0))
	}
	return fault.New(fault.Invalid, "job %d is an array; name one of its tasks, which are %s", s.ID, s.Array.Tasks.Brief())
}
