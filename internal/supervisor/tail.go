package supervisor

import (
	"context"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// Tail passes on what the call's present attempt has printed, and with follow what it prints until
// it ends or is given up.
func (s *Supervisor) Tail(ctx context.Context, c *Call, from *pb.LogCursor, follow bool, send func(*pb.LogPiece) error) error {
	var conn *transport.Conn
	place := &pb.Transfer{Session: s.session, User: s.tenure.User}
	present := func() (same bool) {
		s.step(func(time.Time) {
			if l := c.Link(); l != nil && l.Up() && (conn == nil || place.GetAttempt() == c.Attempt) {
				if same = true; conn == nil {
					conn, place.Call, place.Attempt = l.Shell.(*link).conn, c.ID, c.Attempt
				}
			}
		})
		return same
	}
	if !present() || conn == nil {
		return fault.New(fault.Unavailable, "no attempt of the call can be reached just now; try again in a moment")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		// A SeD that is frozen keeps the stream open, long after another has taken over.
		wake.Every(ctx, 5*calls.TickPeriod, func() {
			if !present() {
				cancel(fault.New(fault.Unavailable, "the attempt is over"))
			}
		})
	}()
	stream, err := pb.NewCallServiceClient(conn).Tail(ctx, &pb.TailRequest{Transfer: place, From: from, Follow: follow})
	if err == nil {
		err = transport.Each(stream, func(r *pb.TailResponse) error { return send(r.GetPiece()) })
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	<-watched
	return err
}
