package agent

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/warden"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

// standingPeriod is how often the leader compares what SeDs know of themselves with its records.
const standingPeriod = 250 * time.Millisecond

// DrainNode records that a SeD is to get no work, which lasts through its restarts, or undoes that.
func (p peers) DrainNode(_ context.Context, request *pb.DrainNodeRequest) (*pb.DrainNodeResponse, error) {
	o, err := p.leading()
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	peer, err := p.findSeD(request.GetName(), "runs no calls, so it can be stopped at any time")
	if err != nil {
		return nil, err
	}
	peer.Drained = !request.GetResume()
	if err := p.amend(o, &records.RosterChange{Admit: []records.Peer{peer}}); err != nil {
		return nil, err
	}
	if r := p.desk.root.Load(); r != nil {
		p.tellStandings(r)
	}
	p.host.Log.Info("changed whether a SeD takes work", "name", peer.Name, "drained", peer.Drained)
	return &pb.DrainNodeResponse{}, nil
}

// findSeD returns the record of a SeD. unfit says why another kind of node will not do.
func (m *master) findSeD(name, unfit string) (peer records.Peer, err error) {
	m.replica.View(func(r *records.Records) { peer, err = find(r.Roster.Nodes, "node", name, "status") })
	switch {
	case err != nil:
	case peer.Revoked:
		err = fault.New(fault.NotFound, "%s was removed from the grid; list its nodes with: coppice status", peer.Name)
	case peer.Role != identity.SeD:
		err = fault.New(fault.Invalid, "the %s %s %s; name a SeD", peer.Role, peer.Name, unfit)
	}
	return peer, err
}

// tellStandings corrects the broker, and each SeD whose summary differs from the records.
func (m *master) tellStandings(r *root) {
	members := m.tree.Members()
	r.step(func(time.Time) {
		var orders []*pb.Order
		r.broker.Drained, r.broker.Asleep = make(map[string]bool), nil
		m.replica.View(func(all *records.Records) {
			for name, peer := range all.Roster.Nodes {
				if peer.Drained {
					r.broker.Drained[name] = true
				}
			}
			for name, sleeper := range all.Power.Sleepers {
				if sleeper.Phase >= records.Draining {
					r.broker.Drained[name] = true
					if sleeper.Phase != records.Unwoken {
						r.broker.Asleep = append(r.broker.Asleep, sleeper.Offer.Member)
					}
				}
			}
			for _, member := range members {
				name, known := member.GetPeer().GetName(), member.GetStanding()
				life := all.Events.Lives[name]
				standing := &pb.Standing{Drained: all.Roster.Nodes[name].Drained, Failures: life.Failures, Lived: int64(life.Lived(all.Events.Watched))}
				warden.Instruct(standing, all.Power.Sleepers[name], member)
				if member.GetCapacity() != nil && (known == nil || known.GetDrained() != standing.Drained || known.GetFailures() != life.Failures ||
					!proto.Equal(known.GetBedtime(), standing.Bedtime)) {
					orders = append(orders, &pb.Order{Incarnation: member.GetPeer().GetIncarnation(), Body: &pb.Order_Standing{Standing: standing}})
				}
			}
		})
		for _, order := range orders {
			r.Order(order)
		}
	})
}

// stateOf gives the state of a member of the tree.
func stateOf(m *pb.Member, drained bool) string {
	switch {
	case !drained && !m.GetStanding().GetDrained():
		return "running"
	case drained && m.GetStanding().GetDrained() && m.GetCapacity().GetBusy() == 0:
		return "drained"
	}
	return "draining"
}
