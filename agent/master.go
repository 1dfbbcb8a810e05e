package agent

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/jobs"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/agent/internal/streams"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/metrics"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/tree"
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
	strays  jobs.Strays
	// own is the store in the master's directory.
	own storage.Store
	// office is nil unless this master leads.
	office atomic.Pointer[office]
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
	if m.own, err = openOwnStore(host.Dir); err != nil {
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

// Leader succeeds only on the master that leads.
func (m *master) Leader(context.Context, *pb.LeaderRequest) (*pb.LeaderResponse, error) {
	_, err := m.leading()
	return &pb.LeaderResponse{Masters: m.replica.Addresses()}, err
}
