package tree

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	probeTimeout = 3 * time.Second
	// glanceTimeout is for an address on which nothing depends.
	glanceTimeout = 300 * time.Millisecond
	// maxOrders bounds what waits for a child that reads nothing.
	maxOrders = 1 << 14
)

var (
	errRank   = fault.New(fault.Unavailable, "the parent does not rank above the child")
	errSilent = fault.New(fault.Unavailable, "its heartbeats stopped")
)

// child is the parent's end of an attachment. Node.mu guards it.
type child struct {
	transport.Caller
	incarnation uint64
	rank        uint32
	end         context.CancelCauseFunc
	// present ends once the child is out of the table.
	present context.Context

	summonses  []*pb.Summons
	orders     []*pb.Order
	lineageDue bool
	due        wake.Signal
}

func (c *child) isGone() bool { return c.present.Err() != nil }

func (c *child) enqueue(order *pb.Order) {
	if len(c.orders) < maxOrders {
		c.orders = append(c.orders, order)
		c.due.Raise()
	}
}

// mayReport keeps a SeD from speaking for others.
func (c *child) mayReport(m *pb.Member) bool {
	if m.GetPeer().GetIncarnation() != c.incarnation {
		return c.Role == identity.Agent
	}
	return m.GetPeer().GetName() == c.Name && m.GetRole() == string(c.Role) && (c.Role == identity.SeD) == (m.GetRank() == leafRank)
}

// Attach serves one child for as long as it stays.
func (n *Node) Attach(stream pb.TreeService_AttachServer) error {
	request, err := stream.Recv()
	if err != nil {
		return err
	}
	greeting := request.GetGreeting()
	member := greeting.GetMember()
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	present, gone := context.WithCancel(context.Background())
	defer gone()
	c := &child{
		Caller: *transport.CallerOf(ctx), incarnation: member.GetPeer().GetIncarnation(), rank: member.GetRank(),
		end: end, present: present, due: wake.NewSignal(),
	}
	if !c.mayReport(member) {
		return fault.New(fault.Invalid, "the greeting does not describe the %s %s", c.Role, c.Name)
	}
	branch, lineage, err := n.adopt(c)
	if err != nil {
		return err
	}
	defer func() { n.release(branch, c, context.Cause(ctx)) }()

	// Both directions learn the child's UDP address from its packets, which also passes a NAT.
	beacon, err := n.host.Heartbeats.Beat(greeting.GetHeartbeatTicket(), netip.AddrPort{})
	if err != nil {
		return fault.New(fault.Invalid, "%w", err)
	}
	defer beacon.Stop()
	acceptance := &pb.Acceptance{Lineage: lineage}
	if greeting.GetFirst() {
		acceptance.AddressProblem = n.probe(ctx, c, greeting)
		if n.hooks.Better != nil {
			acceptance.BetterParent = n.hooks.Better(member)
		}
	}
	watch := n.host.Watch(netip.AddrPort{}, c.Name, func(s fd.Status) {
		if s.Suspected {
			if !n.sleeps(c.incarnation) {
				n.mishaps.childSuspicions.Add(1)
				n.host.Log.Warn("suspects a child: its heartbeats stopped", "child", c.Name)
			}
			end(errSilent)
		}
	})
	defer watch.Stop()
	acceptance.HeartbeatTicket = watch.Ticket()
	if err := stream.Send(&pb.AttachResponse{Body: &pb.AttachResponse_Acceptance{Acceptance: acceptance}}); err != nil {
		return err
	}
	return transport.Duplex(ctx,
		func() error { return n.readSummaries(stream, branch, c) },
		func(ctx context.Context) error {
			return wake.Pump(ctx, c.due, func() *pb.AttachResponse { return n.nextFor(c) }, stream.Send)
		})
}

func (n *Node) adopt(c *child) (Branch, *pb.Lineage, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refusal != nil {
		return 0, nil, n.refusal()
	}
	if !n.place.Admits(c.rank) {
		return 0, nil, errRank
	}
	n.lastBranch++
	n.children[n.lastBranch] = c
	return n.lastBranch, n.place.Lineage(n.self.GetPeer()), nil
}

// release takes a child out. cause is nil or context.Canceled unless this node sent the child away.
func (n *Node) release(b Branch, c *child, cause error) {
	how := transport.Repairing
	if errors.Is(cause, errSilent) {
		how = transport.Silent
		defer n.pipes.cut(c.Name)
	} else if (cause == nil || errors.Is(cause, context.Canceled)) && !n.host.Server.Stopping() {
		how = transport.Left
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.children, b)
	n.departures.drop(time.Now(), n.table, b, c.incarnation, how)
}

// probe returns why the advertised address does not lead to the child, or nothing.
func (n *Node) probe(ctx context.Context, c *child, greeting *pb.Greeting) string {
	limit := probeTimeout
	if greeting.GetGuessed() {
		limit = glanceTimeout
	}
	conn, err := n.host.Dialer.Direct().Within(limit).Dial(ctx, transport.TargetOf(greeting.GetMember().GetPeer(), c.Role))
	if err != nil {
		return transport.ToWire(err).GetMessage()
	}
	conn.Close()
	return ""
}

func (n *Node) readSummaries(stream pb.TreeService_AttachServer, b Branch, c *child) error {
	return transport.Each(stream, func(request *pb.AttachRequest) error {
		for _, m := range request.GetSummary().GetChanged() {
			if !c.mayReport(m) {
				return fault.New(fault.Denied, "the %s %s may report only itself", c.Role, c.Name)
			}
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.children[b] == c {
			n.departures.apply(time.Now(), n.table, b, request.GetSummary())
		}
		return nil
	})
}

func (n *Node) nextFor(c *child) *pb.AttachResponse {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.lineageDue {
		c.lineageDue = false
		return &pb.AttachResponse{Body: &pb.AttachResponse_Lineage{Lineage: n.place.Lineage(n.self.GetPeer())}}
	}
	if len(c.orders) == 0 && len(c.summonses) > 0 {
		summons := c.summonses[0]
		c.summonses = c.summonses[1:]
		return &pb.AttachResponse{Body: &pb.AttachResponse_Summons{Summons: summons}}
	}
	if len(c.orders) == 0 {
		return nil
	}
	order := c.orders[0]
	c.orders = c.orders[1:]
	return &pb.AttachResponse{Body: &pb.AttachResponse_Order{Order: order}}
}
