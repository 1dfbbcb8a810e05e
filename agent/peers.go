package agent

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// rosterPeriod is how often a master looks for changes that others have made to the roster.
const rosterPeriod = 50 * time.Millisecond

// peers serves PeerService.
type peers struct {
	pb.UnimplementedPeerServiceServer
	*master
}

func (m *master) servePeers() func(context.Context) {
	pb.RegisterPeerServiceServer(m.host.Server.RPC, peers{master: m})
	m.host.Server.Vet = m.overruleStray
	return func(ctx context.Context) {
		var authority *identity.Authority
		var nextLook, nextStrays time.Time
		wake.Every(ctx, rosterPeriod, func() {
			m.enforce()
			if authority == nil {
				authority = m.holdAuthority()
			}
			if o, err := m.leading(); err == nil {
				m.unseatRemoved(o)
				if time.Now().After(nextStrays) {
					nextStrays = time.Now().Add(strayPeriod)
					m.overruleStraysInTree()
				}
			}
			if authority != nil && time.Now().After(nextLook) {
				nextLook = time.Now().Add(min(m.host.CertificateLifetime()/10, time.Hour))
				m.renewFounder(authority)
			}
		})
	}
}

// enforce brings this master's guard, and through the tree every node's, up to its records.
func (m *master) enforce() {
	var rulings identity.Rulings
	known := m.host.Server.Docket.Rulings()
	m.replica.View(func(r *records.Records) {
		if rulings.Epoch, rulings.Revision = r.Epoch, r.Roster.Revision; rulings.After(known) {
			rulings.List = r.Roster.Rulings(time.Now())
		}
	})
	if rulings.After(known) {
		m.tree.SetRulings(rulings)
	}
}

// amend changes the roster, and returns once this master enforces the change. office.mu is held. It
// outlasts the request, whose end must not free office.mu while the change may still take effect.
func (m *master) amend(o *office, change *records.RosterChange) error {
	defer m.enforce()
	return m.replica.Apply(o.term, &records.Command{Roster: change})
}

// find returns the record of a user or a node. command is the one that lists them.
func find(among map[string]records.Peer, what, name, command string) (records.Peer, error) {
	peer, ok := among[name]
	if !ok {
		return peer, fault.New(fault.NotFound, "there is no %s %.64q%s; list them with: coppice %s",
			what, name, suggest.Hint(name, slices.Sorted(maps.Keys(among))), command)
	}
	return peer, nil
}
