package tree

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxPipes bounds what a node relays at once. A pipe holds two sockets and two buffers of 32 KiB.
	// Half is the most for one user or SeD.
	maxPipes = 4096
	// maxHops ends a request that stale lineages pass in a circle.
	maxHops = 64
)

// source is where a request for a pipe came from, which limits where it may go.
type source int

const (
	fromBelow source = iota
	fromParent
	fromMaster
)

// SetStores names the HOST:PORT of each store to which this master relays SeDs.
func (n *Node) SetStores(endpoints []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stores = endpoints
}

// accept serves a pipe that a peer has opened.
func (n *Node) accept(ctx context.Context, caller *transport.Caller, pipe *transport.Pipe, request *pb.PipeRequest) {
	switch {
	case request.GetAnswer() != 0:
		n.answered(caller, pipe, request.GetAnswer())
	case n.host.Creds.Role == identity.SeD, request.GetStore() != "" && caller.Role != identity.SeD:
		pipe.Reply(transport.Unknown)
	case caller.Role == identity.Master:
		n.relay(ctx, caller.Principal, pipe, request, fromMaster)
	default:
		n.relay(ctx, caller.Principal, pipe, request, fromBelow)
	}
}

// relay ends a pipe here, or joins it to the next hop until it closes.
func (n *Node) relay(ctx context.Context, neighbour identity.Principal, pipe *transport.Pipe, request *pb.PipeRequest, from source) {
	if n.isFor(request) {
		pipe.Reply(nil)
		n.host.Server.Accept(ctx, pipe)
		return
	}
	if !n.pipes.admit(neighbour) {
		pipe.Reply(transport.Full)
		return
	}
	defer n.pipes.release(neighbour)
	next, err := n.route(ctx, request, from)
	if pipe.Reply(err); err == nil {
		transport.Splice(ctx, pipe, next)
	}
}

func (n *Node) isFor(request *pb.PipeRequest) bool {
	if request.GetName() != "" {
		return request.GetName() == n.host.Creds.Name
	}
	return request.GetMaster() && n.host.Creds.Role == identity.Master && request.GetAddress() == n.host.Address
}

// route opens the next hop. No address in a request is dialled unless it is a master's or a store's.
func (n *Node) route(ctx context.Context, request *pb.PipeRequest, from source) (*transport.Pipe, error) {
	if request.GetHops() >= maxHops {
		return nil, transport.NoWay
	}
	request = proto.CloneOf(request)
	request.Hops++
	master := n.host.Creds.Role == identity.Master
	if request.GetStore() != "" || master && request.GetMaster() {
		return n.leave(ctx, request)
	}
	for {
		n.mu.Lock()
		var c *child
		if !request.GetMaster() {
			c = n.children[n.table.branchTo(request.GetName(), request.GetAddress())]
		}
		root := master && n.refusal == nil
		verdict := n.departures.verdict(time.Now(), request.GetName(), root)
		n.mu.Unlock()
		switch {
		case c != nil:
			// If the child goes meanwhile, the way that it went is the answer.
			if pipe, err := n.summon(ctx, c, request); !c.isGone() || err == nil {
				return pipe, err
			}
		case root, from == fromParent:
			return nil, verdict
		case master && from == fromMaster:
			return nil, transport.NoWay
		default:
			return n.climbWith(ctx, request)
		}
	}
}

// leave opens the last hop to a master or a store, which are not in the tree.
func (n *Node) leave(ctx context.Context, request *pb.PipeRequest) (*transport.Pipe, error) {
	address, allowed := request.GetAddress(), n.host.Masters.Addresses()
	if request.GetStore() != "" {
		n.mu.Lock()
		address, allowed = request.GetStore(), n.stores
		n.mu.Unlock()
	}
	if !slices.Contains(allowed, address) {
		return nil, transport.NoWay
	}
	return transport.DialPlain(ctx, address)
}

// climbWith passes a request to the nearest ancestor that answers, or from a master to the leader.
func (n *Node) climbWith(ctx context.Context, request *pb.PipeRequest) (*transport.Pipe, error) {
	var relays []transport.Target
	n.mu.Lock()
	for _, a := range n.place.Agents {
		relays = append(relays, transport.TargetOf(a.GetPeer(), identity.Agent))
	}
	n.mu.Unlock()
	master := n.host.Creds.Role == identity.Master
	masters := slices.DeleteFunc(n.host.Masters.Addresses(), func(address string) bool {
		// The asker has tried the master that it wants, but no relay above it has.
		return master && address == n.host.Address || request.GetMaster() && request.GetHops() == 1 && address == request.GetAddress()
	})
	pipe, err := n.host.Dialer.AskRelays(ctx, append(relays, transport.Targets(identity.Master, masters)...), request, master)
	if err == nil {
		n.pipes.track(pipe)
	}
	return pipe, err
}
