package jobs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/suggest"
	pb "github.com/coppice-grid/coppice/proto"
)

// Migrate moves a running job.
func (s service) Migrate(ctx context.Context, request *pb.MigrateRequest) (*pb.MigrateResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	found, err := r.own(ctx, request.GetId(), request.Task)
	if err == nil {
		err = r.move(ctx, found, request.GetTo())
	}
	if err == nil {
		found, err = r.own(ctx, request.GetId(), request.Task)
	}
	if err != nil {
		return nil, err
	}
	return &pb.MigrateResponse{Job: r.show(found)}, nil
}

func (r *Runner) move(ctx context.Context, s subject, to string) error {
	if err := s.single(); err != nil {
		return err
	}
	var seds []string
	for _, member := range r.Members() {
		if member.GetRole() == string(identity.SeD) {
			seds = append(seds, member.GetPeer().GetName())
		}
	}
	if to != "" && !slices.Contains(seds, to) {
		return fault.New(fault.NotFound, "no SeD named %.64q is running%s; list them with: coppice status", to, suggest.Hint(to, seds))
	}
	drained := false
	if r.Replica.View(func(all *records.Records) { drained = all.Roster.Nodes[to].Drained }); drained {
		return fault.New(fault.Conflict, "%s is drained; choose another SeD, or have an admin undo that with: coppice node resume %[1]s", to)
	}
	j := r.find(s.ID)
	if j == nil || s.State() != records.Running {
		return fault.New(fault.Invalid, "only what runs can move, and the state of %s is %s; see it with: coppice job show %s", s.ref(), s.State(), s.ref().Arguments())
	}
	err := j.supervisor().Move(ctx, &j.call, to)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if err != nil {
		return err
	}
	return r.journal.sync(ctx)
}

// SetJob changes a job, and all its tasks that have not ended.
func (s service) SetJob(ctx context.Context, request *pb.SetJobRequest) (*pb.SetJobResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	id := request.GetId()
	found, err := r.own(ctx, id, nil)
	switch {
	case err != nil:
	case found.End != nil:
		err = fault.New(fault.Invalid, "job %d has ended, so it cannot be changed; see it with: coppice job show %[1]d", id)
	case request.GetCheckpointEvery() >= 0 && unsaved(found.Job):
		err = fault.New(fault.Invalid, "job %d was run without --checkpoint, so it can save none; submit it again with --checkpoint files or process", id)
	case request.CheckpointEvery != nil:
		err = r.journal.commit(ctx, entry{change: &records.JobChange{ID: id, CheckpointEvery: request.CheckpointEvery}, then: func() {
			for _, j := range r.calls(id) {
				j.supervisor().SetInterval(&j.call, time.Duration(request.GetCheckpointEvery()))
			}
		}})
	}
	if err == nil {
		found, err = r.own(ctx, id, nil)
	}
	if err != nil {
		return nil, err
	}
	return &pb.SetJobResponse{Job: r.show(found)}, nil
}

// unsaved reports whether a job is known to be a command without checkpoints.
func unsaved(job *records.Job) bool {
	if job.Service != command.Service {
		return false
	}
	value := job.Order.Input.Inline
	if bulk := bulkOf(job.Order.Input); bulk != nil {
		value = bulk.GetInline()
	}
	var spec struct {
		Checkpoints command.Checkpoints `cbor:"checkpoints"`
	}
	return cbor.Unmarshal(value, &spec) == nil && cmp.Or(spec.Checkpoints, command.Off) == command.Off
}

// ForgetJob takes a job that has ended out of the history. The sweep then removes its files.
func (s service) ForgetJob(ctx context.Context, request *pb.ForgetJobRequest) (*pb.ForgetJobResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	found, err := r.own(ctx, request.GetId(), nil)
	if err != nil {
		return nil, err
	}
	if found.End == nil {
		return nil, fault.New(fault.Conflict, "job %d has not ended; wait for it, or first use: coppice job cancel %[1]d", found.ID)
	}
	defer r.Catalog.SweepSoon()
	defer r.files.outdate()
	return &pb.ForgetJobResponse{}, r.journal.commit(ctx, entry{change: &records.JobChange{ID: found.ID, Forget: true}})
}
