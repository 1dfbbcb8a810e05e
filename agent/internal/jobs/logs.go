package jobs

import (
	"context"
	"errors"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// tailLimit is how long a SeD has to give a log, where nobody follows it.
const tailLimit = 2 * time.Second

// Logs sends what a command has printed.
func (s service) Logs(request *pb.LogsRequest, stream pb.JobService_LogsServer) error {
	r, ctx, release, err := s.within(stream.Context())
	if err != nil {
		return err
	}
	defer release()
	from := request.GetFrom()
	send := func(piece *pb.LogPiece) error {
		from = piece.GetNext()
		return stream.Send(&pb.LogsResponse{Piece: piece})
	}
	for began, waits := time.Now(), request.GetFollow(); ; waits = true {
		found, err := r.look(ctx, request.GetId(), request.Task, waits)
		if err == nil {
			err = found.ref().CheckLog(&pb.Job{Service: found.Service, Workflow: found.IsWorkflow()})
		}
		switch {
		case err != nil:
			return err
		case found.Array != nil:
			return found.single()
		case found.End != nil:
			return r.sendStoredLog(ctx, found.End.Output, from, send)
		case found.State() == records.Queued && !request.GetFollow():
			return nil
		}
		if j := r.find(found.ID); j != nil && found.State() == records.Running {
			err := j.tail(ctx, from, request.GetFollow(), send)
			// An attempt is not found just before it starts, and from its end until that is recorded.
			absent := errors.Is(err, fault.NotFound)
			switch {
			case ctx.Err() != nil, j.ctx.Err() != nil:
			case !absent && err != nil && transport.Final(err):
				return err
			case request.GetFollow(), err != nil && time.Since(began) < tailLimit:
			case err == nil, absent:
				return nil
			default:
				return fault.New(fault.Unavailable, "the SeD that runs job %d does not give its log just now (%v); try again", request.GetId(), err)
			}
		}
		if err := r.pause(ctx, found.ID, true); err != nil {
			return err
		}
	}
}

// tail passes on the log of the present attempt, and stops if the job ends.
func (j *job) tail(ctx context.Context, from *pb.LogCursor, follow bool, send func(*pb.LogPiece) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(j.ctx, cancel)()
	return j.supervisor().Tail(ctx, &j.call, from, follow, send)
}

func (r *Runner) sendStoredLog(ctx context.Context, output records.Value, from *pb.LogCursor, send func(*pb.LogPiece) error) error {
	if output.Size() == 0 {
		return nil
	}
	var result struct {
		Log command.Log `cbor:"log"`
	}
	if err := r.readCommand(ctx, output, nil, &result); err != nil {
		return err
	}
	_, err := result.Log.Send(from, send)
	return err
}

// copyLog returns as much of the present attempt's log as comes before ctx ends.
func (j *job) copyLog(ctx context.Context) (log command.Log) {
	_ = j.tail(ctx, nil, false, func(piece *pb.LogPiece) error { // a part is better than nothing
		log.Attempt = piece.GetNext().GetAttempt()
		extend(&log.Stdout, piece.GetStdout(), piece.GetNext().GetStdout())
		extend(&log.Stderr, piece.GetStderr(), piece.GetNext().GetStderr())
		return nil
	})
	return log
}

// extend adds a piece that ends at an offset. The copy keeps the offsets of the original, so that
// those who follow that can go on in it.
func extend(s *command.Stream, piece []byte, offset int64) {
	if s.Size+int64(len(piece)) == offset {
		s.Append(piece)
	} else if offset > s.Size {
		// The piece is only a note of what is left out.
		s.Tail, s.Size = nil, offset
	}
}
