package tree

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// cutOffAfter keeps a short repair from counting as being cut off.
const cutOffAfter = time.Second

// Climb keeps the node attached until ctx ends, and tells reporter what befalls its link. It returns
// an error only if the grid turns the node away for good.
//
// A suspected parent is kept until another answers, so that one that was only frozen finds its
// children still there.
func (n *Node) Climb(ctx context.Context, reporter *events.Reporter) error {
	var current *uplink
	var streams sync.WaitGroup
	defer streams.Wait()
	defer func() { current.close() }()
	defer n.upward.set(nil)
	relaying, stopRelaying := context.WithCancel(ctx)
	defer stopRelaying()
	streams.Go(func() { n.answerSummonses(relaying) })
	isolation := isolation{hook: n.hooks.CutOff}
	defer isolation.end()
	var backoff wake.Backoff
	// lost says why the present link failed, once it has.
	self, complaint, lost := n.host.Creds.Name, "", ""
	for ctx.Err() == nil {
		n.mu.Lock()
		move, eviction := n.move, n.eviction
		n.move = nil
		n.mu.Unlock()
		var next *uplink
		var err error
		switch {
		case eviction != nil:
			return eviction
		case current.failed():
			if current != nil && lost == "" && ctx.Err() == nil {
				if lost = "after its sleep"; !n.sleeps(n.host.Incarnation) {
					lost = current.explain(self, reporter, &n.mishaps)
				}
			}
			isolation.begin()
			next, err = n.search(ctx, current)
		case move != nil:
			next, err = n.moveTo(ctx, move, false)
		default:
			lost = ""
			isolation.end()
			select {
			case <-n.news:
			case <-ctx.Done():
			}
			continue
		}
		if err != nil {
			if current == nil && transport.Final(err) {
				return err
			}
			if ctx.Err() == nil && complaint != err.Error() {
				complaint = err.Error()
				n.host.Log.Warn("cannot attach, and will keep trying", "error", err)
			}
			backoff.Wait(ctx)
			continue
		}
		n.settle(next)
		n.upward.set(next)
		previous := current
		kind, message := events.Attachment, "attached to "+next.conn.Peer.Name
		if previous != nil {
			n.mishaps.reattachments.Add(1)
			kind, message = events.Reattachment, fmt.Sprint(message, " ", cmp.Or(lost, "in place of "+previous.conn.Peer.Name+", at the root's request"))
		}
		streams.Go(func() { next.measure(reporter, kind, self, message) })
		current, complaint, lost, backoff = next, "", "", wake.Backoff{}
		streams.Go(func() { n.converse(ctx, next) })
		if previous.failed() {
			if previous != nil && previous.watch.Status().Suspected && previous.conn.Peer.Name != next.conn.Peer.Name {
				n.pipes.cut(previous.conn.Peer.Name)
			}
			previous.close()
			continue
		}
		// The old branch reports the subtree until the new one has had time to.
		streams.Go(func() {
			defer previous.close()
			select {
			case <-time.After(cutOffAfter):
			case <-next.ended:
			}
		})
	}
	return nil
}

// search attaches to the best candidate that answers.
func (n *Node) search(ctx context.Context, failed *uplink) (*uplink, error) {
	first, suspected := failed == nil, ""
	n.mu.Lock()
	if !first && failed.watch.Status().Suspected {
		suspected = failed.conn.Remote.String()
		if len(n.place.Agents) > 0 {
			suspected = n.place.Agents[0].GetPeer().GetAddress()
		}
	}
	n.place.Masters = n.host.Masters.Addresses()
	candidates := n.place.Candidates(first, suspected)
	n.mu.Unlock()
	u, err := n.greet(ctx, n.host.Dialer, candidates, first, first)
	if err != nil || !first {
		return u, err
	}
	if better := u.acceptance.GetBetterParent(); better != nil {
		if moved, err := n.moveTo(ctx, better, true); err == nil {
			u.close()
			u = moved
		}
	}
	if problem := u.acceptance.GetAddressProblem(); problem != "" {
		if n.host.Config.Advertise != "" {
			u.close()
			return nil, fault.New(fault.Invalid, "%s cannot reach this node at the address that it advertises (%s); "+
				"open that port, set --advertise or COPPICE_ADVERTISE to an address that others can reach, or leave it unset to be reached through the tree",
				u.conn.Peer.Name, problem)
		}
		n.host.Log.Info("takes no connection from its parent, so whoever cannot reach it is relayed through the tree", "reason", problem)
	}
	return u, nil
}

func (n *Node) moveTo(ctx context.Context, parent *pb.Ancestor, first bool) (*uplink, error) {
	n.mu.Lock()
	n.place.Aim(parent)
	n.update(func(m *pb.Member) { m.Rank = n.place.Rank })
	n.tellChildren()
	n.mu.Unlock()
	// The root may have chosen a parent that is behind a firewall.
	return n.greet(ctx, n.host.Dialer.Within(probeTimeout), []*pb.Ancestor{parent}, first, true)
}

// greet asks the candidates in turn. With readdress, the node advertises the address that reaches
// the new parent. A repair keeps the old one, on which clients rely.
func (n *Node) greet(ctx context.Context, dialer transport.Dialer, candidates []*pb.Ancestor, first, readdress bool) (*uplink, error) {
	targets := make([]transport.Target, len(candidates))
	for i, c := range candidates {
		targets[i] = transport.TargetOf(c.GetPeer(), identity.Master, identity.Agent)
	}
	// Pipes run along attachments, so no attachment runs through a pipe.
	_, u, err := transport.First(ctx, dialer.Direct(), targets, func(ctx context.Context, conn *transport.Conn) (*uplink, error) {
		n.mu.Lock()
		self := proto.CloneOf(n.self)
		n.mu.Unlock()
		if readdress {
			self.Peer.Address = n.host.AddressVia(conn.LocalIP)
		}
		return n.open(ctx, conn, &pb.Greeting{Member: self, First: first, Guessed: n.host.Config.Advertise == ""})
	})
	return u, err
}

func (n *Node) open(ctx context.Context, conn *transport.Conn, greeting *pb.Greeting) (*uplink, error) {
	stream, err := pb.NewTreeServiceClient(conn).Attach(ctx)
	if err != nil {
		return nil, err
	}
	u := &uplink{conn: conn, stream: stream, address: greeting.GetMember().GetPeer().GetAddress(), ended: make(chan struct{})}
	u.watch = n.host.Watch(conn.Remote, conn.Peer.Name, func(fd.Status) { n.news.Raise() })
	context.AfterFunc(stream.Context(), u.watch.Stop)
	conn.Carry(u.watch)
	greeting.HeartbeatTicket = u.watch.Ticket()
	_ = stream.Send(&pb.AttachRequest{Body: &pb.AttachRequest_Greeting{Greeting: greeting}}) // Recv gives the reason
	response, err := stream.Recv()
	if err != nil {
		n.host.Masters.Heed(err)
		return nil, err
	}
	u.acceptance = response.GetAcceptance()
	if u.beacon, err = u.watch.Beat(u.acceptance.GetHeartbeatTicket()); err != nil {
		return nil, err
	}
	context.AfterFunc(stream.Context(), u.beacon.Stop)
	return u, nil
}

func (n *Node) settle(u *uplink) {
	parent, plug := u.conn.Peer.Name, n.plug(u.address)
	n.Update(func(m *pb.Member) { m.Parent, m.Peer.Address, m.Plug = parent, u.address, plug })
	n.setLineage(u.acceptance.GetLineage())
	if home := n.host.Config.Parent; home != "" && home != parent {
		n.host.Log.Info("attached, until the configured parent is there", "parent", parent, "configured", home, "address", u.address)
	} else {
		n.host.Log.Info("attached", "parent", parent, "address", u.address)
	}
}

// converse sends summaries and takes orders until the stream ends.
func (n *Node) converse(ctx context.Context, u *uplink) {
	defer n.news.Raise()
	defer close(u.ended)
	defer u.conn.Close()
	u.cause = transport.Duplex(ctx, func() error {
		return transport.Each(u.stream, func(response *pb.AttachResponse) error {
			if order := response.GetOrder(); order != nil {
				n.Send(order)
			} else if summons := response.GetSummons(); summons != nil {
				select {
				case n.summonses <- summoned{summons, u.conn}:
				case <-u.ended:
				}
			} else if lineage := response.GetLineage(); lineage != nil && n.parentIs(u.conn.Peer.Name) {
				n.setLineage(lineage)
			}
			return nil
		})
	}, func(ctx context.Context) error {
		return n.Follow(ctx, func(s *pb.Summary) error {
			return u.stream.Send(&pb.AttachRequest{Body: &pb.AttachRequest_Summary{Summary: s}})
		})
	})
	n.host.Log.Debug("an attachment ended", "parent", u.conn.Peer.Name, "error", u.cause)
}

func (n *Node) parentIs(name string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.self.GetParent() == name
}

// isolation calls hook with true once a search has lasted, and with false when that search ends.
type isolation struct {
	hook  func(bool)
	timer *time.Timer
	told  chan struct{}
}

func (i *isolation) begin() {
	if i.timer == nil && i.hook != nil {
		told := make(chan struct{})
		i.told, i.timer = told, time.AfterFunc(cutOffAfter, func() {
			i.hook(true)
			close(told)
		})
	}
}

func (i *isolation) end() {
	if i.timer != nil && !i.timer.Stop() {
		<-i.told
		i.hook(false)
	}
	i.timer = nil
}
