package tree

import (
	"context"
	"os"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// Hooks connect a Node to the rest of its process. Each may be nil, and is called with no lock held.
type Hooks struct {
	// Obey carries out an order that is not about the tree.
	Obey func(*pb.Order)
	// Better names the parent that a newcomer should prefer.
	Better func(*pb.Member) *pb.Ancestor
	// CutOff says that no ancestor answers, or that one does again.
	CutOff func(bool)
}

// Node is one node's part of the tree.
type Node struct {
	pb.UnimplementedTreeServiceServer
	host  *node.Node
	hooks Hooks
	// news wakes Climb.
	news      wake.Signal
	pipes     *pipes
	summonses chan summoned
	upward    *Upward
	mishaps   mishaps

	mu         sync.Mutex
	self       *pb.Member
	place      Place
	table      *Table
	children   map[Branch]*child
	lastBranch Branch
	// refusal is why the node takes no children now.
	refusal  func() error
	move     *pb.Ancestor
	eviction error

	departures *departures
	awaited    map[uint64]awaited
	stores     []string
}

// NewNode returns a node that is not yet attached.
func NewNode(host *node.Node, hooks Hooks) *Node {
	n := &Node{host: host, hooks: hooks, news: wake.NewSignal(), table: NewTable(), children: make(map[Branch]*child)}
	n.pipes, n.summonses, n.awaited = newPipes(), make(chan summoned), make(map[uint64]awaited)
	n.upward = &Upward{masters: host.Masters, changed: make(chan struct{})}
	n.departures = newDepartures(transport.DetectionTime(host.Config.Detector) + cutOffAfter)
	n.place.Rank, n.place.Agents = host.Remembered()
	n.place.Masters = host.Masters.Addresses()
	switch host.Creds.Role {
	case identity.SeD:
		n.place.Rank = leafRank
	case identity.Agent:
		n.place.Rank = max(n.place.Rank, masterRank+1)
	}
	n.self = &pb.Member{
		Peer:        &pb.Peer{Name: host.Creds.Name, Address: host.Address, Incarnation: host.Incarnation},
		Role:        string(host.Creds.Role),
		Home:        host.Config.Parent,
		Rank:        n.place.Rank,
		MaxChildren: uint32(host.Config.MaxChildren),
		Pid:         int64(os.Getpid()),
		Build:       transport.Build(),
	}
	plug := n.plug(host.Address)
	n.Update(func(m *pb.Member) { m.Plug = plug })
	n.place.Rulings = host.Server.Docket.Rulings()
	host.Server.Relay = n.accept
	host.Dialer.RouteBy(func(ctx context.Context, request *pb.PipeRequest) (*transport.Pipe, error) {
		return n.route(ctx, request, fromBelow)
	})
	context.AfterFunc(host.Dismissed, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.eviction = context.Cause(host.Dismissed)
		n.news.Raise()
	})
	return n
}

func (n *Node) plug(address string) *pb.Plug {
	return actuator.Describe(n.host.Config, n.host.Creds.Role == identity.SeD, address)
}

// sleeps reports whether a member has been told to sleep, so that a broken link to it is no news.
func (n *Node) sleeps(incarnation uint64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m, _ := n.table.Find(incarnation)
	return m.GetStanding().GetBedtime().GetNow()
}

// Update changes a copy of the node's own summary, and sends that up.
func (n *Node) Update(change func(*pb.Member)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.update(change)
}

func (n *Node) update(change func(*pb.Member)) {
	n.self = proto.CloneOf(n.self)
	change(n.self)
	n.self.Version++
	n.table.Apply(Own, &pb.Summary{Changed: []*pb.Member{n.self}})
}

// Members returns this node and all below it.
func (n *Node) Members() []*pb.Member {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.table.Members()
}

// Follow passes every member to send, and then every change, until ctx ends or send fails.
func (n *Node) Follow(ctx context.Context, send func(*pb.Summary) error) error {
	changed := wake.NewSignal()
	n.mu.Lock()
	feed := n.table.Follow(changed.Raise)
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.table.Unfollow(feed)
	}()
	return wake.Pump(ctx, changed, func() *pb.Summary {
		n.mu.Lock()
		defer n.mu.Unlock()
		s := n.table.Take(feed)
		n.departures.annotate(s)
		return s
	}, send)
}

// Send passes an order on toward its node. It may be lost: the root sees that, and orders again.
func (n *Node) Send(order *pb.Order) {
	n.mu.Lock()
	if order.GetIncarnation() != n.host.Incarnation {
		if _, branch := n.table.Find(order.GetIncarnation()); n.children[branch] != nil {
			n.children[branch].enqueue(order)
		}
		n.mu.Unlock()
		return
	}
	switch body := order.GetBody().(type) {
	case *pb.Order_Move:
		n.move = body.Move
	case *pb.Order_Evict:
		n.eviction = transport.FromWire(body.Evict)
	default:
		n.mu.Unlock()
		if n.hooks.Obey != nil {
			n.hooks.Obey(order)
		}
		return
	}
	n.mu.Unlock()
	n.news.Raise()
}

// Refuse turns away present and future children with reason, until it is called with nil.
func (n *Node) Refuse(reason func() error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refusal = reason; reason != nil {
		for _, c := range n.children {
			c.end(reason())
		}
	} else {
		n.departures.rooted = time.Now()
	}
}

// SetMasters tells a master's children where all the masters are.
func (n *Node) SetMasters(addresses []string) { n.setLineage(&pb.Lineage{Masters: addresses}) }

// setLineage records the node's ancestors, and tells its children.
func (n *Node) setLineage(l *pb.Lineage) {
	n.mu.Lock()
	before := n.place.Lineage(nil)
	if n.place.Follow(l); differ(before, n.place.Lineage(nil)) {
		n.tellChildren()
	} else if !slices.Equal(before.GetMasters(), n.place.Masters) {
		n.hintChildren()
	}
	place := n.place
	n.mu.Unlock()
	n.host.Remember(place.Rank, place.Agents, place.Masters)
	n.host.Enforce(place.Rulings)
}

// SetRulings enforces a master's rulings, and passes them down the tree.
func (n *Node) SetRulings(r identity.Rulings) {
	n.mu.Lock()
	if r.After(n.place.Rulings) {
		n.place.Rulings = r
		n.tellChildren()
	}
	n.mu.Unlock()
	n.host.Enforce(r)
}

// differ reports whether two lineages differ in more than the order of their masters.
func differ(a, b *pb.Lineage) bool {
	sorted := func(l *pb.Lineage) *pb.Lineage {
		return &pb.Lineage{Agents: l.GetAgents(), Rulings: l.GetRulings(), Masters: slices.Sorted(slices.Values(l.GetMasters()))}
	}
	return !proto.Equal(sorted(a), sorted(b))
}

// hintChildren tells one child after another which master leads. That only saves them a redirection,
// and all at once they would hold up each other's heartbeats.
func (n *Node) hintChildren() {
	const spacing = 10 * time.Millisecond
	var delay time.Duration
	for _, c := range n.children {
		time.AfterFunc(delay, func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			c.lineageDue = true
			c.due.Raise()
		})
		delay += spacing
	}
}

func (n *Node) tellChildren() {
	for _, c := range n.children {
		if !n.place.Admits(c.rank) {
			c.end(errRank)
		}
		c.lineageDue = true
		c.due.Raise()
	}
}
