package agent

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	leastWeight = 0.001
	mostWeight  = 1_000_000
	// mostQuota leaves sums of quotas room in 63 bits.
	mostQuota = 1 << 60
)

func describeTerms(t records.Terms) *pb.Terms {
	return &pb.Terms{Weight: new(cmp.Or(t.Weight, 1)), Priority: &t.Priority, MaxRunning: &t.MaxRunning, MaxQueued: &t.MaxQueued, MaxStored: &t.MaxStored}
}

func checkTerms(change *pb.Terms) error {
	if w := change.GetWeight(); change != nil && change.Weight != nil && (math.IsNaN(w) || w < leastWeight || w > mostWeight) {
		return fault.New(fault.Invalid, "%v is no weight; choose one from %v to %d, where 1 is the default", w, leastWeight, mostWeight)
	}
	if max(change.GetMaxRunning(), change.GetMaxQueued(), change.GetMaxStored()) > mostQuota {
		return fault.New(fault.Invalid, "a quota can be at most %d; to set none, say off", uint64(mostQuota))
	}
	return nil
}

func changeTerms(t records.Terms, change *pb.Terms) records.Terms {
	if change == nil {
		return t
	}
	return records.Terms{
		Weight: *cmp.Or(change.Weight, &t.Weight), Priority: *cmp.Or(change.Priority, &t.Priority), MaxRunning: *cmp.Or(change.MaxRunning, &t.MaxRunning),
		MaxQueued: *cmp.Or(change.MaxQueued, &t.MaxQueued), MaxStored: *cmp.Or(change.MaxStored, &t.MaxStored),
	}
}

// tellTerms brings the broker up to the records.
func (m *master) tellTerms(r *root) {
	r.step(func(time.Time) {
		r.broker.Terms = make(map[string]broker.Terms)
		m.replica.View(func(all *records.Records) {
			for name, t := range all.Terms {
				r.broker.Terms[name] = broker.Terms{Weight: t.Weight, Priority: t.Priority, MaxSlots: int64(t.MaxRunning)}
			}
		})
	})
}

// shares serves ShareService.
type shares struct {
	pb.UnimplementedShareServiceServer
	*master
}

// Shares sends what every user has.
func (s shares) Shares(_ *pb.SharesRequest, stream pb.ShareService_SharesServer) error {
	o, err := s.leading()
	r := s.desk.root.Load()
	if err != nil || r == nil {
		return s.replica.NotLeader()
	}
	var holdings map[string]broker.Holding
	r.step(func(now time.Time) { holdings = r.broker.Holdings(now) })
	var users []*pb.Share
	s.replica.View(func(all *records.Records) {
		for name, user := range all.Roster.Users {
			if !user.Revoked {
				users = append(users, &pb.Share{Name: name, Terms: describeTerms(all.Terms[name])})
			}
		}
	})
	slices.SortFunc(users, func(a, b *pb.Share) int { return cmp.Compare(a.GetName(), b.GetName()) })
	caller := transport.CallerOf(stream.Context())
	for _, u := range users {
		name := u.GetName()
		h := holdings[name]
		u.DominantShare, u.Dominant, u.Slots, u.Memory = h.Share, h.Dominant, uint64(h.Slots), uint64(h.Memory)
		u.Running, u.Queued = uint64(h.Running), uint64(h.Waiting+max(o.jobs.Unended(name)-h.Jobs, 0))
		if caller.Name == name || caller.Role == identity.Admin {
			u.Stored = new(uint64(o.jobs.FileBytes(name) + o.data.Stored(name)))
		} else {
			u.Terms = &pb.Terms{Weight: u.GetTerms().Weight, Priority: u.GetTerms().Priority}
		}
	}
	for page := range slices.Chunk(users, statusPage) {
		if err := stream.Send(&pb.SharesResponse{Users: page}); err != nil {
			return err
		}
	}
	return nil
}
