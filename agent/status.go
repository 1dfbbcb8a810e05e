package agent

import (
	"maps"
	"slices"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/warden"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

const statusPage = 500

// Status lists every node that has joined and was not removed, by name.
func (m *master) Status(_ *pb.StatusRequest, stream pb.GridService_StatusServer) error {
	if _, err := m.leading(); err != nil {
		return err
	}
	nodes := m.nodes(m.describeMasters(stream.Context()))
	for names := range slices.Chunk(slices.Sorted(maps.Keys(nodes)), statusPage) {
		page := &pb.StatusResponse{}
		for _, name := range names {
			page.Nodes = append(page.Nodes, nodes[name])
		}
		if err := stream.Send(page); err != nil {
			return err
		}
	}
	return nil
}

// nodes describes each node by its name, given the answers of the other masters.
func (m *master) nodes(answers map[string]*pb.DescribeResponse) map[string]*pb.Node {
	nodes := make(map[string]*pb.Node)
	var removed []string
	drained := make(map[string]bool)
	m.replica.View(func(r *records.Records) {
		for name, peer := range r.Roster.Nodes {
			nodes[name] = &pb.Node{Name: name, Role: string(peer.Role), State: "down"}
			if drained[name] = peer.Drained; peer.Revoked {
				removed = append(removed, name)
			}
		}
	})
	for _, seat := range m.replica.Seats() {
		n := &pb.Node{Name: seat.GetName(), Role: string(identity.Master), State: "down", Address: seat.GetAddress()}
		if answer := answers[seat.GetName()]; answer != nil {
			n.State, n.Pid, n.Build = "joining", answer.GetPid(), answer.GetBuild()
			if seat.GetVoter() && !answer.GetFilling() {
				n.State = "running"
			}
		}
		nodes[n.Name] = n
	}
	for _, member := range m.tree.Members() {
		name := member.GetPeer().GetName()
		nodes[name] = &pb.Node{
			Name: name, Role: member.GetRole(), Parent: member.GetParent(), State: stateOf(member, drained[name]), Leader: name == m.host.Creds.Name,
			Address: member.GetPeer().GetAddress(), Pid: member.GetPid(), Build: member.GetBuild(), Home: member.GetHome(),
			Capacity: member.GetCapacity(), Services: member.GetServices(), Labels: member.GetLabels(),
		}
	}
	for name, sleeper := range m.recordedPower().Sleepers {
		n, offer := nodes[name], sleeper.Offer.Member
		if n == nil || sleeper.Phase < records.Draining {
			continue
		}
		if n.Address != "" && sleeper.Phase == records.Unwoken || n.Address == "" && sleeper.Phase == records.Draining {
			continue // the tree knows better, and the records are about to follow
		}
		if n.State = warden.State(sleeper.Phase); n.Address == "" && sleeper.Phase != records.Unwoken {
			n.Parent, n.Capacity, n.Services, n.Labels = offer.GetParent(), offer.GetCapacity(), offer.GetServices(), offer.GetLabels()
		}
	}
	for _, name := range removed {
		delete(nodes, name)
	}
	return nodes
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
