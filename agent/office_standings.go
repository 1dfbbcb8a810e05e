package agent

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/warden"
	pb "github.com/coppice-grid/coppice/proto"
)

// standingPeriod is how often the leader compares what SeDs know of themselves with its records.
const standingPeriod = 250 * time.Millisecond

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
