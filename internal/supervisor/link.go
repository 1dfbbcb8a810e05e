package supervisor

import (
	"context"
	"errors"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// link is the shell of a calls.Link.
type link struct {
	*calls.Link
	s     *Supervisor
	stop  context.CancelFunc
	ended chan struct{}

	// Supervisor.mu guards the rest. conn and due belong to the present stream, and watch starts
	// with the first connection, which tells where the SeD is.
	conn  *transport.Conn
	due   wake.Signal
	watch *fd.Watch
	// relayed is about the last connection. acquit ends a doubt.
	relayed bool
	acquit  context.CancelFunc
}

func (l *link) target() transport.Target { return transport.TargetOf(l.Peer, identity.SeD) }

func (h host) Connect(cl *calls.Link) {
	ctx, stop := context.WithCancel(h.ctx)
	l := &link{Link: cl, s: h.Supervisor, stop: stop, ended: make(chan struct{})}
	cl.Shell = l
	h.workers.Go(func() { l.keepOpen(ctx) })
}

func (h host) Disconnect(l *calls.Link) { l.Shell.(*link).stop() }
func (h host) Flush(l *calls.Link)      { l.Shell.(*link).due.Raise() }

// keepOpen dials the SeD again whenever the stream breaks.
func (l *link) keepOpen(ctx context.Context) {
	s := l.s
	defer close(l.ended)
	unreached := time.AfterFunc(transport.DetectionTime(s.QoS), func() {
		s.step(func(now time.Time) {
			if l.watch == nil {
				s.machine.Suspect(now, l.Link)
			}
		})
	})
	defer unreached.Stop()
	defer s.step(func(time.Time) {
		if l.stop(); l.watch != nil {
			l.watch.Stop()
		}
	})
	var backoff wake.Backoff
	for warned := false; ; {
		began := time.Now()
		err := l.exchange(ctx)
		s.framework.heed(err)
		replaced := errors.Is(err, fault.NotFound)
		s.step(func(now time.Time) {
			l.conn = nil
			s.machine.Broken(l.Link)
			if errors.Is(err, fault.Denied) {
				s.machine.Denied(l.Link, err)
			}
			if replaced || transport.Refused(err) {
				l.report("its process is gone", 0)
				s.machine.Crashed(now, l.Link)
				if l.watch != nil {
					l.watch.Refused()
				}
			}
		})
		if replaced || s.Closed() {
			return
		}
		if transport.Final(err) && !warned && (s.framework == nil || !errors.Is(err, fault.Conflict)) {
			warned = true
			s.Log.Warn("cannot use a SeD", "node", l.Peer.GetName(), "error", err)
		}
		if time.Since(began) > time.Second {
			backoff = wake.Backoff{}
		}
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// report logs a suspicion that is new and costs attempts. It needs Supervisor.mu.
func (l *link) report(evidence string, loss float64) {
	if l.AtStake() {
		l.s.Events.Report(events.Event{
			Kind: events.Suspicion, Node: l.Peer.GetName(), User: l.s.tenure.User, Delay: l.RoundTrip(), Loss: loss,
			Message: "a supervisor gives up its attempts there: " + evidence,
		})
	}
}

// onStatus takes the link's context. Until that ends, keepOpen is among the workers, so more may be added.
func (l *link) onStatus(ctx context.Context, status fd.Status) {
	s := l.s
	s.step(func(now time.Time) {
		switch {
		case ctx.Err() != nil:
		case !status.Suspected:
			if l.acquit != nil {
				l.acquit()
				l.acquit = nil
			}
			s.machine.Trust(now, l.Link)
		case !l.relayed:
			l.suspect(now, status.Loss)
		case l.acquit == nil:
			doubting, acquit := context.WithCancel(ctx)
			l.acquit = acquit
			s.workers.Go(func() { l.doubt(doubting, status.Loss) })
		}
	})
	if status.Unmet {
		s.news.post(func() {
			s.Log.Warn(transport.UnmetWarning, "peer", l.Peer.GetName(), "loss", status.Loss, "jitter", status.Jitter)
		}, true)
	}
}

// exchange runs one stream, and returns why it ended.
func (l *link) exchange(ctx context.Context) error {
	s := l.s
	conn, err := s.Dialer.Dial(ctx, l.target())
	if err != nil {
		return err
	}
	defer conn.Close()
	s.step(func(now time.Time) {
		if l.relayed = conn.Via != ""; l.watch == nil {
			l.watch = s.Heartbeats.Watch(conn.UDP(), s.QoS, func(status fd.Status) { l.onStatus(ctx, status) })
			s.machine.Trust(now, l.Link)
		}
	})
	conn.Carry(l.watch)
	stream, err := pb.NewCallServiceClient(conn).Exchange(ctx)
	if err != nil {
		return err
	}
	sent := time.Now()
	hello := &pb.Hello{
		Session: s.session, HeartbeatTicket: l.watch.Ticket(), Incarnation: l.Peer.GetIncarnation(),
		User: s.tenure.User, Epoch: s.tenure.Epoch,
	}
	_ = stream.Send(&pb.ExchangeRequest{Hello: hello}) // Recv gives the reason
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	due := wake.NewSignal()
	s.step(func(now time.Time) {
		l.conn, l.due = conn, due
		s.machine.Welcome(l.Link, first.GetWelcome(), now.Sub(sent))
		s.machine.FromSeD(now, l.Link, first)
	})
	return transport.Duplex(ctx, func() error {
		return transport.Each(stream, func(batch *pb.ExchangeResponse) error {
			s.step(func(now time.Time) {
				if l.conn == conn {
					s.machine.FromSeD(now, l.Link, batch)
				}
			})
			return nil
		})
	}, func(ctx context.Context) error {
		return wake.Pump(ctx, due, func() *pb.ExchangeRequest {
			s.mu.Lock()
			defer s.mu.Unlock()
			if l.conn != conn {
				return nil
			}
			return l.Take()
		}, func(batch *pb.ExchangeRequest) error {
			// A drop waits too, or a leader that is cut off could stop what its successor is to adopt.
			if s.tenure.Sync != nil && len(batch.GetStarts())+len(batch.GetDrops()) > 0 {
				if err := s.tenure.Sync(ctx); err != nil {
					return err
				}
			}
			return stream.Send(batch)
		})
	})
}
