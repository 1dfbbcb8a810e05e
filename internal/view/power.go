package view

import (
	"time"

	"github.com/coppice-grid/coppice/internal/config"
	pb "github.com/coppice-grid/coppice/proto"
)

const joulesPerKWh = 3.6e6

// NodePower is one SeD.
type NodePower struct {
	Name   string   `json:"name"`
	Kind   string   `json:"kind,omitempty"`
	State  string   `json:"state"`
	Slots  uint32   `json:"slots"`
	Busy   uint32   `json:"busy"`
	Watts  *float64 `json:"watts,omitempty"`
	Reason string   `json:"reason,omitempty"`
	ByHand bool     `json:"by_hand,omitempty"`
}

// NodePowerOf converts a SeD.
func NodePowerOf(n *pb.NodePower) NodePower {
	p := NodePower{n.GetName(), "", n.GetState(), n.GetSlots(), n.GetBusy(), n.Watts, n.GetReason(), n.GetByHand()}
	if n.GetBoard() {
		p.Kind = config.Board
	} else if p.Slots > 0 {
		p.Kind = config.Server
	}
	return p
}

// PowerSettings are an admin's choices.
type PowerSettings struct {
	On       bool    `json:"on"`
	Idle     float64 `json:"idle_seconds"`
	Reserve  int32   `json:"reserve"`
	Forecast bool    `json:"forecast"`
	WakeTime float64 `json:"wake_time_seconds"`
	Prefer   string  `json:"prefer"`
	Protect  string  `json:"protect"`
	Zone     string  `json:"zone"`
}

// PowerSettingsOf converts the settings.
func PowerSettingsOf(s *pb.PowerSettings) PowerSettings {
	return PowerSettings{
		s.GetOn(), time.Duration(s.GetIdle()).Seconds(), s.GetReserve(), s.GetForecast(), time.Duration(s.GetWakeTime()).Seconds(),
		s.GetPrefer(), s.GetProtect(), s.GetZone(),
	}
}

// Power is the state of power management.
type Power struct {
	PowerSettings
	Mode      string `json:"mode"`
	Protected bool   `json:"protected"`
	Load      uint64 `json:"load"`
	Target    uint64 `json:"target"`
	// The energies are absent until some SeD has had watts.
	Used  *float64    `json:"estimated_used_kwh,omitempty"`
	Saved *float64    `json:"estimated_saved_kwh,omitempty"`
	Since time.Time   `json:"since,omitzero"`
	Nodes []NodePower `json:"nodes"`
}

// PowerOf converts the grid and some of its SeDs.
func PowerOf(g *pb.GridPower, nodes []*pb.NodePower) Power {
	p := Power{PowerSettings: PowerSettingsOf(g.GetSettings()), Mode: g.GetMode(), Protected: g.GetProtected(), Load: g.GetLoad(), Target: g.GetTarget(), Nodes: All(nodes, NodePowerOf)}
	if g.GetSince() != 0 {
		p.Used, p.Saved, p.Since = new(g.GetUsedJoules()/joulesPerKWh), new(g.GetSavedJoules()/joulesPerKWh), Time(g.GetSince())
	}
	return p
}
