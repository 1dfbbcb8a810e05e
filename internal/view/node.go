package view

import pb "github.com/coppice-grid/coppice/proto"

// Node is a master, an agent or a SeD.
type Node struct {
	Name      string            `json:"name"`
	Role      string            `json:"role"`
	Parent    string            `json:"parent"`
	State     string            `json:"state"`
	Leader    bool              `json:"leader"`
	Address   string            `json:"address"`
	PID       int64             `json:"pid"`
	Slots     uint32            `json:"slots"`
	Busy      uint32            `json:"busy"`
	Cores     uint32            `json:"cores"`
	Memory    uint64            `json:"memory"`
	Services  []string          `json:"services"`
	Labels    map[string]string `json:"labels,omitempty"`
	Resources map[string]uint32 `json:"resources,omitempty"`
	Version   string            `json:"version,omitempty"`
}

// NodeOf converts a node.
func NodeOf(n *pb.Node) Node {
	c := n.GetCapacity()
	s := Node{
		Name: n.GetName(), Role: n.GetRole(), Parent: n.GetParent(), State: n.GetState(), Leader: n.GetLeader(),
		Address: n.GetAddress(), PID: n.GetPid(), Slots: c.GetSlots(), Busy: c.GetBusy(), Cores: c.GetCores(), Memory: c.GetMemory(),
		Services: []string{}, Labels: n.GetLabels(), Resources: c.GetResources(), Version: n.GetBuild(),
	}
	for _, service := range n.GetServices() {
		s.Services = append(s.Services, service.GetName())
	}
	return s
}
