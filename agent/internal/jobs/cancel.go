package jobs

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxCopying bounds the logs that one cancellation holds in memory.
const maxCopying = 32

// Cancel ends a job.
func (s service) Cancel(ctx context.Context, request *pb.CancelRequest) (*pb.CancelResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	found, err := r.look(ctx, request.GetId(), nil, true)
	if err == nil && found.End == nil {
		why := "cancelled by " + transport.CallerOf(ctx).Name
		r.journal.post(append(r.cancelCommands(found.ID, why), r.cancel(found.ID, why)...)...)
		if err = r.journal.sync(ctx); err == nil {
			found, err = r.own(ctx, request.GetId(), nil)
		}
	}
	if err != nil {
		return nil, err
	}
	return &pb.CancelResponse{Job: r.show(found)}, nil
}

func cancelled(why string) records.End {
	return records.End{State: records.Cancelled, Kind: string(fault.Cancelled), Message: why}
}

// cancel returns the changes that cancel a job or an array.
func (r *Runner) cancel(id uint64, why string) []entry {
	if j := r.find(id); j != nil {
		return []entry{j.ending(0, cancelled(why))}
	}
	return append(r.usageChanges(id), r.ending(id, 0, cancelled(why)))
}

// cancelCommands returns the changes that cancel a job's running commands and keep their logs. It
// leaves out those whose logs it cannot get in time.
func (r *Runner) cancelCommands(id uint64, why string) []entry {
	running := slices.DeleteFunc(r.calls(id), func(j *job) bool {
		record := r.record(j.call.ID)
		return !j.isCommand() || record == nil || record.State() != records.Running
	})
	copying, stopCopying := context.WithTimeout(r.term, tailLimit)
	defer stopCopying()
	storing, stopStoring := context.WithTimeout(r.term, 2*tailLimit)
	defer stopStoring()
	changes := make([]entry, len(running))
	var group errgroup.Group
	group.SetLimit(maxCopying)
	for i, j := range running {
		group.Go(func() error {
			log := j.copyLog(copying)
			if log.Stdout.Size+log.Stderr.Size == 0 {
				return nil
			}
			value, err := codec.Encode(command.Result{Version: command.Version, ExitCode: command.ExitFailed, Failure: why, Log: log})
			end := cancelled(why)
			if end.Output.Inline = value.Data; err == nil && !j.inline(value.Data) {
				end.Output, err = storeValue(r.blobs.writer(storing, j.user, nil), value.Data)
			}
			if err == nil {
				changes[i] = j.ending(0, end)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		r.Supervisor.Log.Warn("cannot keep the log of a cancelled command", "job", id, "error", err)
	}
	return slices.DeleteFunc(changes, func(e entry) bool { return e.change == nil })
}
