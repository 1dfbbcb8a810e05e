package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/metrics"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// scrapeTimeout is within Prometheus's default, so that it is told the cause.
	scrapeTimeout = 5 * time.Second
	// strayTimeout is for a node that has left the tree, and may still answer on a connection that is kept.
	// It is short so that the scrapes of a site that has gone dark do not crowd out the others.
	strayTimeout = 500 * time.Millisecond
)

// metricsDesk gives the metrics of any node, and serves MetricsService. Only the leader knows where
// the agents and SeDs are, so it alone keeps connections to them, and the other masters ask it.
type metricsDesk struct {
	pb.UnimplementedMetricsServiceServer
	*master
	own     *metrics.Registry
	scraper *metrics.Scraper
}

// serve registers the desk, and returns the duty that goes with it.
func (d *metricsDesk) serve(site metrics.Source) func(context.Context) {
	m := d.master
	d.own = metrics.New(site, metrics.Node(m.host.Creds, m.tree), m.writeRaft, d.writeConnections,
		m.whileLeading(m.writeNodes), m.whileLeading(writeJobs), m.whileLeading(m.writeStore), m.whileLeading(writePower))
	pb.RegisterMetricsServiceServer(m.host.Server.RPC, d)
	return d.scraper.Run
}

func (d *metricsDesk) writeConnections(s metrics.Sheet) {
	s.Gauge("scrape_connections", "Connections that this master keeps open to scrape other nodes.", float64(d.scraper.Kept()))
}

// Scrape answers another master.
func (d *metricsDesk) Scrape(ctx context.Context, request *pb.ScrapeRequest) (*pb.ScrapeResponse, error) {
	if request.GetNode() == "" {
		return d.own.Scrape(ctx, request)
	}
	if _, err := d.leading(); err != nil {
		return nil, err
	}
	text, err := d.Text(ctx, request.GetNode())
	if err != nil {
		return &pb.ScrapeResponse{Error: transport.ToWire(err)}, nil
	}
	return &pb.ScrapeResponse{Text: text}, nil
}

// sleeps reports whether a SeD's silence was ordered. One that has failed to wake is down.
func sleeps(r *records.Records, name string) bool {
	phase := r.Power.Sleepers[name].Phase
	return phase >= records.Commanded && phase != records.Unwoken
}

// Text returns the metrics of a node, or with no name those of this master.
func (d *metricsDesk) Text(ctx context.Context, name string) ([]byte, error) {
	if name == "" || name == d.host.Creds.Name {
		return d.own.Text()
	}
	var peer records.Peer
	var asleep bool
	d.replica.View(func(r *records.Records) { peer, asleep = r.Roster.Nodes[name], sleeps(r, name) })
	switch {
	case peer.Name == "" || peer.Revoked:
		return nil, fault.New(fault.NotFound, "the grid has no node %.80q; list them with: coppice status", name)
	case asleep:
		// Prometheus's list of targets lags, and a SeD that sleeps is not to show as down meanwhile.
		return []byte("# The SeD sleeps.\n"), nil
	}
	ctx, cancel := context.WithTimeout(ctx, scrapeTimeout)
	defer cancel()
	text, err := d.fetch(ctx, peer)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return nil, fault.New(fault.Unavailable, "%s gave no metrics within %s; check the grid with: coppice doctor", name, scrapeTimeout)
	}
	return text, err
}

func (d *metricsDesk) fetch(ctx context.Context, peer records.Peer) ([]byte, error) {
	o, err := d.leading()
	if err != nil && peer.Role != identity.Master {
		return d.askLeader(ctx, peer.Name)
	}
	target := transport.Target{Name: peer.Name, Roles: []identity.Role{peer.Role}}
	if peer.Role == identity.Master {
		target.Address = seatOf(d.replica.Seats(), peer.Name).GetAddress()
	} else {
		target.Address = d.recentNodes(o)[peer.Name].GetAddress()
	}
	if target.Address == "" {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, strayTimeout)
		defer cancel()
	}
	text, err := d.scraper.Scrape(ctx, target)
	switch {
	case err != nil && target.Address == "":
		return nil, fault.New(fault.Unavailable, "cannot scrape %s: it is down; see why with: coppice events", peer.Name)
	case err != nil:
		return nil, fault.New(fault.Unavailable, "cannot scrape %s: %s", peer.Name, err.Error())
	}
	return text, nil
}

func seatOf(seats []*pb.Seat, name string) *pb.Seat {
	if i := slices.IndexFunc(seats, func(seat *pb.Seat) bool { return seat.GetName() == name }); i >= 0 {
		return seats[i]
	}
	return nil
}

// askLeader does not wait for an election, or the scrapes of a whole grid would pile up.
func (d *metricsDesk) askLeader(ctx context.Context, name string) ([]byte, error) {
	if d.replica.Standing().Leader == "" {
		return nil, d.replica.NotLeader()
	}
	response, err := transport.Ask(ctx, d.host.Masters, pb.NewMetricsServiceClient, pb.MetricsServiceClient.Scrape, &pb.ScrapeRequest{Node: name})
	if response.GetError() != nil {
		err = transport.FromWire(response.GetError())
	}
	return response.GetText(), err
}

// Targets lists the nodes that should answer, from this master's own records. Every master gives
// the same list, so Prometheus may ask them all and still scrapes each node once.
func (d *metricsDesk) Targets() (targets []metrics.Target, err error) {
	seats := d.replica.Seats()
	if len(seats) == 0 {
		return nil, fmt.Errorf("this master has yet to get the grid's records: %w", d.replica.NotLeader())
	}
	d.replica.View(func(r *records.Records) {
		for name, peer := range r.Roster.Nodes {
			if peer.Revoked || sleeps(r, name) {
				continue
			}
			via := seatOf(seats, name)
			if via == nil {
				via = seats[0]
			}
			targets = append(targets, metrics.Target{Node: name, Role: string(peer.Role), Via: via.GetName(), Address: via.GetAddress()})
		}
	})
	slices.SortFunc(targets, func(a, b metrics.Target) int { return strings.Compare(a.Node, b.Node) })
	return targets, nil
}
