// Package sed turns a Go program into a SeD, a server daemon that offers functions to a Coppice grid.
//
// A service that calls Restore when it starts and Checkpoint as it goes survives the death of its
// machine: the call resumes on another SeD from its last checkpoint.
package sed

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/internal/doctor/probe"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/tree"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed/internal/cache"
	"github.com/coppice-grid/coppice/sed/internal/depot"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

const (
	tickPeriod = 100 * time.Millisecond
	// A SeD that stops waits this long for its results to be taken, and as long for its services.
	shutdownWait = 3 * time.Second
)

// Server is a SeD.
type Server struct {
	options options

	mu       sync.Mutex
	services map[string]*service
	// err is the first mistake in a registration.
	err     error
	serving bool
	// live is nil until the daemon can be told of changes.
	live *daemon
}

// New returns a SeD with no services. It reads its settings when it starts to serve: an option
// beats a COPPICE_ variable, which beats the configuration file.
func New(opts ...Option) *Server {
	s := &Server{services: make(map[string]*service)}
	for _, opt := range opts {
		opt(&s.options)
	}
	return s
}

// Serve joins the grid and runs calls until ctx ends. It then has its calls save a last checkpoint,
// hands them back to their clients, which go on elsewhere, and returns nil.
//
// The first start needs COPPICE_TOKEN, unless this user is an admin of the grid, as after
// "coppice up". While no master answers, Serve keeps trying.
func (s *Server) Serve(ctx context.Context) error {
	services, err := s.begin()
	if err != nil {
		return err
	}
	defer s.end()
	host, err := node.Open(ctx, identity.SeD, s.options.node)
	if err != nil {
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			return nil
		}
		return err
	}
	defer host.Close()
	d := &daemon{node: host, services: services, work: filepath.Join(host.Dir, "work"), store: &lazyStore{masters: host.Masters, dialer: host.Dialer}}
	d.shared = make(map[sharedKey]*sharedInput)
	d.tickDue, d.paceDue, d.estimatesDue = wake.NewSignal(), wake.NewSignal(), wake.NewSignal()
	d.bedtimeDue, d.waker = wake.NewSignal(), actuator.NewWaker(host.Creds.Name, "")
	d.standing.Store(&standing{heard: time.Now()})
	return d.serve(ctx, s.attach)
}

func (s *Server) begin() (map[string]*service, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return nil, s.err
	case s.serving:
		return nil, fault.New(fault.Conflict, "the SeD already serves; call Serve once at a time")
	}
	s.serving = true
	return maps.Clone(s.services), nil
}

func (s *Server) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving, s.live = false, nil
}

// daemon is a Server while it serves.
type daemon struct {
	pb.UnimplementedCallServiceServer
	node   *node.Node
	tree   *tree.Node
	events *events.Reporter
	// listed is services, for those who do not hold mu.
	listed atomic.Pointer[map[string]*service]
	store  *lazyStore
	data   *cache.Cache
	depots *depot.Depots
	waker  *actuator.Waker
	// machine is nil unless the SeD was to offer commands.
	machine *sandbox.Machine
	// work holds a folder for each attempt that needs one.
	work string
	// attempts waits for the services, and for the removal of their folders.
	attempts    sync.WaitGroup
	standing    atomic.Pointer[standing]
	checkpoints checkpointMeter
	// These end the rest of the periodic duties, so that an idle SeD need not wake for them.
	tickDue, paceDue, estimatesDue, bedtimeDue wake.Signal

	// mu guards the ledger and the shells of its sessions and attempts.
	mu     sync.Mutex
	ledger *ledger.Ledger
	// services is replaced, and never changed.
	services   map[string]*service
	shared     map[sharedKey]*sharedInput
	lastShared int
	meters     map[string]*serviceMeter
	stopping   bool
	// resting says that the ticks have stopped.
	resting bool
}

// step applies one event to the ledger.
func (d *daemon) step(event func(now time.Time)) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	event(now)
	if d.resting && !d.idle() {
		d.resting = false
		d.tickDue.Raise()
		d.paceDue.Raise()
	}
}

// idle needs daemon.mu.
func (d *daemon) idle() bool { return len(d.shared) == 0 && d.ledger.Idle() }

// offered returns the services, which nobody may change.
func (d *daemon) offered() map[string]*service { return *d.listed.Load() }

func (d *daemon) describe() *pb.Member {
	cfg := d.node.Config
	return &pb.Member{Labels: cfg.Labels, Folders: slices.Sorted(maps.Keys(cfg.Folders)), Capacity: capacity(cfg, detect())}
}

func (d *daemon) serve(ctx context.Context, attach func(*daemon) error) error {
	// What an earlier process left belongs to attempts that died with it.
	if err := sandbox.RemoveAll(d.work); err != nil {
		d.node.Log.Warn("cannot clear the work folder", "error", err)
	}
	if err := d.openMachine(ctx); err != nil {
		return err
	}
	var gaps probe.Gaps
	if d.machine != nil {
		defer d.machine.Close()
		gaps = probe.Gaps{Unenforced: d.machine.Unenforced, Unoffered: d.machine.Unoffered}
	}
	for name, local := range d.node.Config.Folders {
		if _, err := os.Stat(local); err != nil {
			d.node.Log.Warn("a folder is not there, so the kernels that are bound to it go elsewhere or wait", "folder", name, "error", err)
		}
	}
	self := d.describe()
	d.tree = tree.NewNode(d.node, tree.Hooks{Obey: d.obey})
	d.events = events.NewReporter(d.tree.Upward())
	d.tree.Update(func(m *pb.Member) { m.Labels, m.Folders = self.GetLabels(), self.GetFolders() })
	self.Peer = &pb.Peer{Name: d.node.Name()}
	d.ledger = ledger.New(host{d}, self, d.node.Config.CallGrace)
	if err := attach(d); err != nil {
		return err
	}
	d.openData()
	d.serveMetrics()
	d.openDepots()
	defer d.depots.Close()
	pb.RegisterProfileServiceServer(d.node.Server.RPC, profileDesk{d: d})
	pb.RegisterCallServiceServer(d.node.Server.RPC, d)
	probe.Register(d.node.Server, d.node.Creds, d.node.Heartbeats, gaps)

	// The port stays open after ctx ends, until the clients have heard.
	open, closePort := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	workers.Go(func() { d.node.Server.Serve(open) })
	workers.Go(func() { d.events.Run(open) })
	workers.Go(func() { wake.While(open, tickPeriod, d.tickDue, d.tick) })
	workers.Go(func() { d.keepPace(open) })
	workers.Go(func() { d.store.prefetch(open) })
	estimated := make(chan struct{})
	workers.Go(func() { d.keepEstimates(open, func() { close(estimated) }) })
	<-estimated
	workers.Go(func() { d.keepData(open) })
	workers.Go(func() { d.keepBedtime(open) })
	workers.Go(func() { d.waker.Run(open, d.events.Report) })
	stopped := d.events.Live(d.node.Creds.Name, d.node.Dir, d.node.Incarnation, d.node.Log)
	err := d.tree.Climb(ctx, d.events)
	stopped()

	d.handOver()
	d.leaveData()
	closePort()
	workers.Wait()
	d.awaitServices()
	return errors.Join(err, sandbox.RemoveAll(d.work))
}

func (d *daemon) tick() (again bool) {
	d.step(func(now time.Time) {
		d.ledger.Tick(now)
		d.evictShared(now)
		d.resting = d.idle()
		again = !d.resting
	})
	return again
}

func (d *daemon) awaitServices() {
	returned := make(chan struct{})
	go func() {
		d.attempts.Wait()
		close(returned)
	}()
	select {
	case <-returned:
	case <-time.After(shutdownWait):
		d.node.Log.Warn("a service ignores the end of its context, and is left running")
	}
}

// host carries out the ledger's decisions. daemon.mu is held in all its methods.
type host struct{ *daemon }

func (h host) Publish(capacity *pb.Capacity, leases []*pb.Lease, sessions []*pb.Session, lastOrder uint64) {
	h.tree.Update(func(m *pb.Member) {
		m.Capacity, m.Leases, m.Sessions, m.LastOrder = capacity, leases, sessions, lastOrder
	})
}
