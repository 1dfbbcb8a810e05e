package agent

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/peer"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxNews bounds what waits for a supervisor that reads nothing. It is told afresh when it is back.
	maxNews = 1 << 16
	// fallbackAgents is how many agents a supervisor is told of, for when no master answers.
	fallbackAgents = 8
)

var errReconnect = fault.New(fault.Unavailable, "the root has changed, or has lost touch with this supervisor")

// desk receives supervisors, and passes them to the root if this node is one.
type desk struct {
	pb.UnimplementedBrokerServiceServer
	root atomic.Pointer[root]
	// absent is the answer while it is not.
	absent func() error
}

// lead runs a root until its term ends.
func (d *desk) lead(r *root) {
	d.root.Store(r)
	defer d.root.Store(nil)
	r.run()
}

// session is a supervisor's stream. root.mu guards news.
type session struct {
	news *pb.LeaseResponse
	due  wake.Signal
	end  context.CancelCauseFunc
	// epoch keeps an attempt that was given up from taking the session from its successor.
	epoch uint64
}

// tell adds to the news for a supervisor, if it is connected. It needs root.mu.
func (r *root) tell(key ledger.Key, add func(*pb.LeaseResponse)) {
	s := r.sessions[key]
	if s == nil {
		return
	}
	if s.news == nil {
		s.news = &pb.LeaseResponse{}
	}
	if add(s.news); len(s.news.Lessors)+len(s.news.Delays)+len(s.news.Stored) > maxNews {
		s.end(errReconnect)
	}
	s.due.Raise()
}

// Lease serves one supervisor.
func (d *desk) Lease(stream pb.BrokerService_LeaseServer) error {
	r := d.root.Load()
	if r == nil {
		return d.absent()
	}
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	defer context.AfterFunc(r.term, func() { end(errReconnect) })()
	key, err := transport.SessionOf(ctx, first.GetUser(), first.GetSession())
	if err != nil {
		return err
	}
	leave, err := r.clients.admit(transport.CallerOf(ctx).Principal)
	if err != nil {
		return err
	}
	defer leave()
	beacon, err := r.host.Heartbeats.Beat(first.GetHeartbeatTicket(), netip.AddrPort{})
	if err != nil {
		return fault.New(fault.Invalid, "%w", err)
	}
	defer beacon.Stop()
	watch := r.host.Heartbeats.Watch(netip.AddrPort{}, r.host.Config.Detector, func(s fd.Status) {
		if s.Suspected {
			end(errReconnect)
		}
	})
	defer watch.Stop()
	greeting := &pb.LeaseResponse{Masters: r.host.Masters.Addresses(), HeartbeatTicket: watch.Ticket()}
	r.step(func(time.Time) { greeting.Agents = r.placer.Near(callerAddress(ctx), fallbackAgents) })
	s := &session{due: wake.NewSignal(), end: end, epoch: first.GetEpoch()}
	r.step(func(now time.Time) {
		old := r.sessions[key]
		if first.GetClaim() {
			// The clock orders a framework's instances across roots, which share no state.
			if s.epoch = uint64(now.UnixNano()); old != nil {
				s.epoch = max(s.epoch, old.epoch+1)
			}
		}
		if old != nil {
			if old.epoch > s.epoch {
				err = fault.New(fault.Conflict, "a later attempt has taken these calls over")
				return
			}
			old.end(errReconnect)
			r.broker.Close(key)
		}
		r.sessions[key] = s
		r.broker.Open(key)
	})
	if err != nil {
		return err
	}
	defer r.step(func(time.Time) {
		if end(nil); r.sessions[key] == s {
			delete(r.sessions, key)
			r.broker.Close(key)
		}
	})
	if first.GetClaim() {
		greeting.Epoch, greeting.Lessors = s.epoch, key.Holders(r.tree.Members(), false)
	}
	if err := stream.Send(greeting); err != nil {
		return err
	}
	err = transport.Duplex(ctx, func() error {
		return transport.Each(stream, func(request *pb.LeaseRequest) error {
			r.hear(key, s, request)
			return nil
		})
	}, func(ctx context.Context) error {
		return wake.Pump(ctx, s.due, func() (news *pb.LeaseResponse) {
			r.step(func(time.Time) { news, s.news = s.news, nil })
			return news
		}, stream.Send)
	})
	if errors.Is(err, transport.ErrEnded) && key.ID != ledger.JobSession {
		r.sweeper.sessionEnded(key)
		return nil
	}
	return err
}

func (r *root) hear(key ledger.Key, s *session, request *pb.LeaseRequest) {
	r.step(func(now time.Time) {
		if r.sessions[key] == s {
			for _, demand := range request.GetDemands() {
				r.broker.Demand(now, key, demand)
			}
		}
	})
	r.planDue.Raise()
	if request.GetSearch() {
		for _, sed := range key.Holders(r.tree.Members(), true) {
			r.step(func(time.Time) { r.Introduce(key, sed) })
		}
	}
	for _, call := range request.GetEnded() {
		r.sweeper.callEnded(key, call)
	}
}

func callerAddress(ctx context.Context) string {
	p, _ := peer.FromContext(ctx)
	return p.Addr.String()
}
