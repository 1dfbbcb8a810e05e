package replica

import (
	"context"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// caughtUp is how many entries a master may lag by when it gets its vote.
const caughtUp = 256

var errNoLeader = fault.New(fault.Unavailable, "the masters have no leader, and need a majority of them running to elect one; see: coppice doctor")

// Seats returns the masters as this one knows them, the leader first.
func (r *Replica) Seats() []*pb.Seat {
	_, leader := r.raft.LeaderWithID()
	var seats []*pb.Seat
	for _, server := range r.raft.GetConfiguration().Configuration().Servers {
		seat := &pb.Seat{Name: string(server.ID), Address: string(server.Address), Voter: server.Suffrage == raft.Voter}
		if seat.Name == r.host.Creds.Name {
			seat.Address = r.host.Address
		}
		if server.ID == leader {
			seats = slices.Insert(seats, 0, seat)
		} else {
			seats = append(seats, seat)
		}
	}
	return seats
}

// Addresses returns those of Seats.
func (r *Replica) Addresses() (addresses []string) {
	for _, seat := range r.Seats() {
		addresses = append(addresses, seat.GetAddress())
	}
	return addresses
}

// HasLeader reports whether this master leads, or hears from one that does.
func (r *Replica) HasLeader() bool {
	_, leader := r.raft.LeaderWithID()
	return leader != ""
}

// NotLeader is the answer to a request that belongs with the leader.
func (r *Replica) NotLeader() error {
	return transport.Redirect(errNoLeader, transport.Merge(r.Addresses(), r.host.Masters.Addresses()))
}

// Applied returns the last entry that this master has applied.
func (r *Replica) Applied() uint64 { return r.raft.AppliedIndex() }

// Seat gives a master its place or its new address, and its vote once it has caught up. It reports
// whether the master has a vote.
func (r *Replica) Seat(ctx context.Context, name string, request *pb.EnlistRequest) (bool, error) {
	id, address := raft.ServerID(name), raft.ServerAddress(request.GetAddress())
	if name == r.host.Creds.Name && (request.GetEmpty() || request.GetAddress() != r.host.Address) {
		return false, fault.New(fault.Conflict, "the master %s already runs at %s; join with a token and an empty state directory", name, r.host.Address)
	}
	var now raft.Server
	for _, server := range r.raft.GetConfiguration().Configuration().Servers {
		if server.ID == id {
			now = server
		} else if server.Address == address {
			return false, fault.New(fault.Conflict, "%s is the address of the master %s; choose another with --listen, or first run: coppice node remove %[2]s", address, server.ID)
		}
	}
	if request.GetEmpty() && now.ID != "" {
		// Removal also makes the leader forget how much of the log the master once had.
		if err := r.Unseat(ctx, name); err != nil {
			return false, err
		}
		now = raft.Server{}
	}
	voter := now.ID != "" && (now.Suffrage == raft.Voter || request.GetApplied() > 0 && request.GetApplied()+caughtUp >= r.Applied())
	switch {
	case now.Address == address && voter == (now.Suffrage == raft.Voter):
		return voter, nil
	case voter:
		return true, r.await(ctx, r.raft.AddVoter(id, address, 0, 0))
	}
	return false, r.await(ctx, r.raft.AddNonvoter(id, address, 0, 0))
}

// Unseat removes a master from Raft.
func (r *Replica) Unseat(ctx context.Context, name string) error {
	return r.await(ctx, r.raft.RemoveServer(raft.ServerID(name), 0, 0))
}
