package agent

import (
	"context"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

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
