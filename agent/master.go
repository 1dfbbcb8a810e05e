package agent

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/jobs"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/agent/internal/streams"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/metrics"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/tree"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

// master is a running master.
type master struct {
	pb.UnimplementedGridServiceServer
	host    *node.Node
	replica *replica.Replica
	tree    *tree.Node
	desk    *desk
	journal *journal
	repairs repairs
	// own is the store in the master's directory.
	own storage.Store
	// office is nil unless this master leads.
	office atomic.Pointer[office]
}

// office is what a master has while it leads.
type office struct {
	// term ends with the leadership.
	term      context.Context
	authority *identity.Authority
	// stores are the URLs from which store was opened.
	stores   []string
	store    *gridstore.Store
	jobs     *jobs.Runner
	data     *catalog.Catalog
	streams  *streams.Desk
	power    *switchboard
	readings readings

	// mu makes changes of membership take turns. Nodes with new names share it, and each holds its
	// name in joining meanwhile. joined holds the time at which each node that has yet to attach did.
	mu              sync.RWMutex
	joining, joined sync.Map
}

// ServeMaster runs a master until ctx ends. Its state directory comes from Found, or else its first
// start needs a join token.
func ServeMaster(ctx context.Context, opts ...Option) (err error) {
	host, err := node.Open(ctx, identity.Master, gather(opts))
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer host.Close()
	m := &master{host: host}
	if m.own, err = storage.OpenDir(filepath.Join(host.Dir, "store")); err != nil {
		return err
	}
	if err := prepareLog(ctx, host); err != nil {
		return unlessStopped(ctx, err)
	}
	if m.replica, err = replica.Open(host, false); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.replica.Close()) }()
	m.desk = &desk{absent: m.replica.NotLeader}
	waker := actuator.NewWaker(host.Creds.Name, host.Config.WakeCommand)
	m.tree = tree.NewNode(host, tree.Hooks{Better: m.better, Obey: waker.Obey})
	m.tree.Refuse(m.replica.NotLeader)
	rpc := host.Server.RPC
	pb.RegisterTreeServiceServer(rpc, m.tree)
	pb.RegisterBrokerServiceServer(rpc, m.desk)
	pb.RegisterGridServiceServer(rpc, m)
	pb.RegisterMasterServiceServer(rpc, seats{master: m})
	pb.RegisterJobServiceServer(rpc, jobs.Serve(m.runner))
	pb.RegisterCatalogServiceServer(rpc, catalog.Serve(m.catalog))
	pb.RegisterStreamServiceServer(rpc, streams.Serve(m.streams))
	pb.RegisterShareServiceServer(rpc, shares{master: m})
	pb.RegisterPowerServiceServer(rpc, powerDesk{master: m})
	pb.RegisterStoreServiceServer(rpc, gridstore.Serve(m.own))
	meters := &metricsDesk{master: m, scraper: metrics.NewScraper(host.Dialer)}
	site, err := m.openWeb(meters)
	if err != nil {
		return err
	}

	// Each part may register services. It returns what then runs for as long as the master does.
	duties := []func(context.Context){host.Server.Serve, m.announceMasters, m.servePeers(), m.serveEvents(), site.Serve}
	duties = append(duties, func(ctx context.Context) { waker.Run(ctx, m.reporter().Report) })
	duties = append(duties, meters.serve(site.WriteMetrics))
	group, running := errgroup.WithContext(ctx)
	for _, duty := range duties {
		group.Go(func() error {
			duty(running)
			return nil
		})
	}
	group.Go(func() error { return m.keepSeat(running) })
	group.Go(func() error { return m.replica.Lead(running, m.lead) })
	return unlessStopped(ctx, group.Wait())
}

func (m *master) better(newcomer *pb.Member) *pb.Ancestor {
	if o := m.office.Load(); o != nil {
		o.attached(newcomer.GetPeer().GetName())
	}
	if r := m.desk.root.Load(); r != nil {
		return r.better(newcomer)
	}
	return nil
}

// lead is one term as the leader.
func (m *master) lead(term context.Context) (err error) {
	var grid *records.Grid
	var epoch uint64
	m.replica.View(func(r *records.Records) { grid, epoch = r.Grid, r.Epoch+1 })
	if grid == nil {
		return fault.New(fault.Damaged, "the log in %s holds no grid; use: coppice master restore", m.host.Dir)
	}
	if m.replica.Apply(term, &records.Command{Epoch: epoch}) != nil {
		return nil //nolint:nilerr // the leadership is lost, which is no failure
	}
	m.tree.SetMasters(m.replica.Addresses())
	o := &office{term: term, stores: grid.Stores}
	if o.authority, err = identity.ParseAuthority(grid.Authority, grid.Key); err != nil {
		return fault.New(fault.Damaged, "the grid's authority is damaged: %w", err)
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	term, resign := context.WithCancel(term)
	defer resign()
	o.store = m.openStore(term, grid.Stores, &workers)
	r := newRoot(term, m.host, m.tree)
	r.sweeper = newSweeper(r, o.store)
	o.data = m.openCatalog(o.store)
	workers.Go(func() { o.data.Run(term) })
	o.streams = m.openStreams(term)
	workers.Go(o.streams.Wait)
	if o.jobs, err = m.openJobs(r, gridstore.Thorough{Store: o.store}, o.data, epoch); err != nil {
		return err
	}
	r.sweeper.jobs = o.jobs
	tell := func() {
		m.tellTerms(r)
		m.tellStandings(r)
	}
	tell()
	workers.Go(func() { wake.Every(term, standingPeriod, tell) })
	workers.Go(o.jobs.Run)
	workers.Go(func() { r.sweeper.run(term) })
	o.power = m.openSwitchboard(r)

	m.enforce()
	m.office.Store(o)
	defer m.office.Store(nil)
	m.tree.Refuse(nil)
	defer m.tree.Refuse(m.replica.NotLeader)
	m.elected(epoch)
	workers.Go(o.power.run)
	m.desk.lead(r)
	return nil
}

// leading returns the office, or the answer of a master that does not lead.
func (m *master) leading() (*office, error) {
	if o := m.office.Load(); o != nil && o.term.Err() == nil {
		return o, nil
	}
	return nil, m.replica.NotLeader()
}

// Leader succeeds only on the master that leads.
func (m *master) Leader(context.Context, *pb.LeaderRequest) (*pb.LeaderResponse, error) {
	_, err := m.leading()
	return &pb.LeaderResponse{Masters: m.replica.Addresses()}, err
}
