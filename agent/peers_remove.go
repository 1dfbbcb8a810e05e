package agent

import (
	"context"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// RemoveNode shuts a node out. A master loses its seat before its certificate, since its vote may
// be needed until then.
func (p peers) RemoveNode(ctx context.Context, request *pb.RemoveNodeRequest) (*pb.RemoveNodeResponse, error) {
	o, err := p.leading()
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	var peer records.Peer
	p.replica.View(func(r *records.Records) {
		peer, err = find(r.Roster.Nodes, "node", request.GetName(), "status")
		peer = r.Roster.Void(peer, time.Now())
	})
	if err == nil {
		err = p.unseat(ctx, o, peer.Name)
	}
	if err != nil {
		return nil, err
	}
	if peer.Name == p.host.Creds.Name {
		// Without a seat it leads no more. The caller asks the next leader, which does the rest.
		return nil, p.replica.NotLeader()
	}
	peer.Revoked = true
	if err := p.amend(o, &records.RosterChange{Revise: &peer}); err != nil {
		return nil, err
	}
	o.joined.Delete(peer.Name)
	p.host.Log.Info("removed a node", "name", peer.Name, "role", peer.Role)
	return &pb.RemoveNodeResponse{Role: string(peer.Role)}, nil
}

// unseat takes a node's seat, if it has one and the other masters can work without it.
func (m *master) unseat(ctx context.Context, o *office, name string) error {
	all := m.replica.Seats()
	if !slices.ContainsFunc(all, func(seat *pb.Seat) bool { return seat.GetName() == name }) {
		return nil
	}
	answers := m.describeMasters(ctx)
	var voters int
	var down []string
	for _, seat := range all {
		if other := seat.GetName(); seat.GetVoter() && other != name {
			if voters++; other != m.host.Creds.Name && answers[other] == nil {
				down = append(down, other)
			}
		}
	}
	switch {
	case voters == 0:
		return fault.New(fault.Conflict, "%s is the grid's last master; first add another, with a token from: coppice token create --role master", name)
	case voters-len(down) <= voters/2:
		return fault.New(fault.Conflict, "without %s, only %d of %d masters would run, which is no majority; first start or remove those that are down: %v",
			name, voters-len(down), voters, down)
	}
	if len(o.stores) == 0 && (name == m.host.Creds.Name || answers[name] != nil) {
		// It may hold the only copy of something. Masters that are down excuse a pass that is incomplete.
		o.store.Follow(m.copies(nil))
		if _, err := o.store.Repair(ctx, 0); err != nil && (len(down) == 0 || ctx.Err() != nil) {
			return fault.New(fault.Conflict, "what %s holds of the store is not yet with the other masters (%s); try again", name, err.Error())
		}
	}
	return m.replica.Unseat(ctx, name)
}

// unseatRemoved takes back a seat that a master asked for while it was being removed.
func (m *master) unseatRemoved(o *office) {
	removed := func(name string) (revoked bool) {
		m.replica.View(func(r *records.Records) { revoked = r.Roster.Nodes[name].Revoked })
		return revoked
	}
	for _, seat := range m.replica.Seats() {
		if name := seat.GetName(); removed(name) {
			o.mu.Lock()
			if removed(name) {
				_ = m.replica.Unseat(o.term, name) // the next round, or the next leader, tries again
			}
			o.mu.Unlock()
		}
	}
}
