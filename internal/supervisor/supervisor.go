// Package supervisor runs calls on a grid and sees them through failures. It is the shell around
// calls.Machine: streams, heartbeats, transfers and the clock.
package supervisor

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
)

// farewell is how long Close waits for SeDs and the root to hear of it.
const farewell = time.Second

var errClosed = fault.New(fault.Closed, "the client is closed")

// Config is what a supervisor needs. All of it stays its caller's to close.
type Config struct {
	Dialer  transport.Dialer
	Masters *transport.Masters
	// Agents are asked for slots while no master answers.
	Agents     []string
	Heartbeats *fd.Endpoint
	QoS        fd.QoS
	Log        *slog.Logger
	// Events may be nil.
	Events *events.Reporter
}

// Supervisor is safe for concurrent use.
type Supervisor struct {
	Config
	session uint64
	// tenure is the zero value for a client's supervisor.
	tenure Tenure
	// framework is nil unless the supervisor is one's.
	framework *Framework
	// ctx ends every goroutine, and workers waits for them.
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	slots   atomic.Int64

	demandsDue wake.Signal
	rootEnded  chan struct{}
	news       *newsroom

	mu      sync.Mutex
	machine *calls.Machine
	closed  bool
	// started counts the calls that Start began and that have not ended.
	started int
	// agents are those that the root named.
	agents []string
	// frameworks were opened through this supervisor, and close with it.
	frameworks []*Framework
}

func newSupervisor(config Config, session uint64) *Supervisor {
	s := &Supervisor{
		Config: config, session: session, agents: config.Agents,
		demandsDue: wake.NewSignal(), rootEnded: make(chan struct{}), news: newNewsroom(),
	}
	s.machine = calls.New(host{s})
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

func (s *Supervisor) run(found chan<- error) {
	s.workers.Go(func() { s.followRoot(found) })
	s.workers.Go(func() { s.news.deliver(s.ctx) })
	s.workers.Go(func() {
		wake.Every(s.ctx, calls.TickPeriod, func() {
			s.step(func(now time.Time) {
				s.machine.Tick(now)
				s.slots.Store(int64(s.machine.Slots()))
			})
		})
	})
}

// Open returns a supervisor once a root has answered it.
func Open(ctx context.Context, config Config) (*Supervisor, error) {
	s := newSupervisor(config, rand.Uint64()|1)
	if err := s.open(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Supervisor) open(ctx context.Context) (err error) {
	found := make(chan error, 1)
	s.run(found)
	select {
	case err = <-found:
	case <-ctx.Done():
		err = transport.NoMaster(ctx.Err())
	}
	if err != nil {
		s.Abandon()
	}
	return err
}

// step applies one event to the machine.
func (s *Supervisor) step(event func(now time.Time)) {
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	event(now)
}

// Slots returns about how many slots the supervisor holds.
func (s *Supervisor) Slots() int { return int(s.slots.Load()) }

// Close ends every call, and tells the grid to forget them.
func (s *Supervisor) Close() {
	var goodbyes []chan struct{}
	var frameworks []*Framework
	s.step(func(time.Time) {
		s.closed, frameworks, s.frameworks = true, s.frameworks, nil
		for _, c := range s.machine.Pending() {
			s.machine.Cancel(c, errClosed)
		}
		for _, l := range s.machine.Goodbye() {
			if l.Up() {
				goodbyes = append(goodbyes, l.Shell.(*link).ended)
			}
		}
	})
	s.demandsDue.Raise()
	for _, f := range frameworks {
		f.Close()
	}
	limit, cancel := context.WithTimeout(s.ctx, farewell)
	defer cancel()
	for _, ended := range append(goodbyes, s.rootEnded) {
		select {
		case <-ended:
		case <-limit.Done():
		}
	}
	s.Abandon()
}

// Abandon stops the supervisor and tells nobody, so that its attempts run on.
func (s *Supervisor) Abandon() {
	s.step(func(time.Time) { s.stop() })
	s.workers.Wait()
}

// KnownAgents returns the agents that the supervisor would turn to if no master answered.
func (s *Supervisor) KnownAgents() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.agents
}

// Closed reports whether Close has been called.
func (s *Supervisor) Closed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

// host carries out the machine's decisions. Supervisor.mu is held in all its methods.
type host struct{ *Supervisor }

func (h host) FlushDemands() { h.demandsDue.Raise() }
