package jobs

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// pollPeriod is how often a request that waits looks at what gives no signal.
	pollPeriod = 50 * time.Millisecond

	beingPlaced = "it is being given a slot"
)

// show describes a job, with what only the leader knows if it has not ended.
func (r *Runner) show(s subject) *pb.Job {
	shown := &pb.Job{
		Id: s.job.ID, User: s.User, Service: s.Service, Title: s.job.Title, State: s.State(), Submitted: s.Submitted, Checkpoints: s.Checkpoints,
		Workflow: s.IsWorkflow(), Statistics: r.statistics(s.Job),
	}
	for _, a := range s.Attempts {
		attempt := showAttempt(&a)
		for _, mark := range a.Marks {
			attempt.Marks = append(attempt.Marks, &pb.JobCheckpoint{Time: a.Started + mark.Ran, Size: mark.Size})
		}
		shown.Attempts = append(shown.Attempts, attempt)
	}
	ref := s.ref()
	shown.Task, shown.TaskName = ref.Task, ref.TaskName
	if end := s.End; end != nil {
		shown.Reused = end.Reused
		shown.Ended, shown.Reason, shown.ExitCode, shown.Interval, shown.Warning = end.At, end.Message, end.ExitCode, end.Interval, end.Warning
	} else if j := r.find(s.ID); j != nil {
		if shown.State == records.Queued {
			shown.Reason = j.reason()
		}
		j.mu.Lock()
		shown.Progress, shown.Interval, shown.Warning = j.progress, j.interval, cmp.Or(j.outage, j.warning)
		j.mu.Unlock()
	} else if shown.TaskName != "" {
		_, place := ledger.JobOf(s.ID)
		shown.Reason = r.whyHeld(s.job, place)
	} else if s.IsTask() {
		shown.Reason = "it waits for the tasks before it"
	}
	if s.Array != nil {
		r.showArray(s.Job, shown)
	}
	return shown
}

// showAttempt leaves out the marks.
func showAttempt(a *records.Attempt) *pb.JobAttempt {
	return &pb.JobAttempt{Node: a.Node, Started: a.Started, Ended: a.Ended, Outcome: a.Outcome, Resumed: a.Resumed, Checkpoints: a.Sequence}
}

func (j *job) reason() string { return cmp.Or(j.supervisor().Reason(&j.call), beingPlaced) }

func (r *Runner) showArray(record *records.Job, shown *pb.Job) {
	tasks := record.Array
	shown.Tasks = &pb.TaskCounts{
		Queued: uint32(tasks.Unfinished() - tasks.Running), Running: uint32(tasks.Running),
		Succeeded: uint32(tasks.Succeeded), Failed: uint32(tasks.Failed), Cancelled: uint32(tasks.Cancelled),
	}
	shown.Interval, shown.Warning = tasks.Interval, tasks.Warning
	if record.End != nil {
		if shown.ExitCode = proto.Int32(1); record.End.State == records.Succeeded {
			shown.ExitCode = proto.Int32(0)
		}
		return
	}
	shown.Progress = &pb.Progress{Done: float64(tasks.Tasks.Len() - tasks.Unfinished()), Total: float64(tasks.Tasks.Len())}
	if shown.State == records.Queued {
		shown.Reason = beingPlaced
	}
	a := r.findArray(record.ID)
	if a == nil {
		return
	}
	if shown.State == records.Queued {
		shown.Reason = r.whyQueued(a)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	shown.Interval, shown.Warning = cmp.Or(a.interval, shown.Interval), cmp.Or(a.warning, shown.Warning)
}

// whyQueued says why none of an array's tasks runs.
func (r *Runner) whyQueued(a *array) string {
	switch j := r.anyTask(a); {
	case j != nil && a.flow != nil:
		_, place := ledger.JobOf(j.call.ID)
		return fmt.Sprintf("task %s: %s", a.record.Array.TaskName(place), j.reason())
	case j != nil:
		return j.reason()
	case r.furnishing(a):
		return beingFurnished
	}
	return beingPlaced
}

func (r *Runner) showWithResult(s subject) *pb.ShowResponse {
	response := &pb.ShowResponse{Job: r.show(s)}
	if end := s.End; end != nil {
		if response.Output, response.Bulk = end.Output.Inline, bulkOf(end.Output); end.State != records.Succeeded {
			response.Error = &pb.Error{Kind: end.Kind, Message: end.Message}
		} else if _, place := ledger.JobOf(s.ID); end.Parts != nil {
			response.TaskOutput, response.Last = taskOutput(end), len(s.job.Step(place).Next) == 0
		}
	}
	return response
}

// Show describes a job.
func (s service) Show(ctx context.Context, request *pb.ShowRequest) (*pb.ShowResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	task := request.Task
	if name := request.GetTaskName(); name != "" {
		found, err := r.look(ctx, request.GetId(), nil, true)
		if err == nil && found.IsWorkflow() {
			task, err = indexOf(found.Job, name)
		}
		if err != nil {
			return nil, err
		}
	}
	for {
		found, err := r.look(ctx, request.GetId(), task, request.GetWait())
		if err != nil {
			return nil, err
		}
		if found.End != nil || !request.GetWait() {
			return r.showWithResult(found), nil
		}
		if err := r.pause(ctx, found.ID, false); err != nil {
			return nil, err
		}
	}
}

// pause returns when a job or a task has ended. It returns after pollPeriod too if it is to be
// brief, or if the leader has not taken that job.
func (r *Runner) pause(ctx context.Context, id uint64, brief bool) error {
	var ended <-chan struct{}
	if j := r.find(id); j != nil {
		ended = j.ctx.Done()
	} else if a := r.findArray(id); a != nil {
		ended = a.ctx.Done()
	}
	var tick <-chan time.Time
	if brief || ended == nil {
		tick = time.After(pollPeriod)
	}
	select {
	case <-ended:
	case <-tick:
	case <-ctx.Done():
	}
	if r.term.Err() != nil {
		return r.Replica.NotLeader()
	}
	return context.Cause(ctx)
}
