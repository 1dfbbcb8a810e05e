package agent

import (
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/identity"
)

// strayPeriod is how often the leader looks for strays in the tree, which need never call it.
const strayPeriod = time.Second

// overruleStray voids a certificate that was issued by a past which a restore or a recovery has lost.
// No list names those, so the leader rules on each as it shows. Another master may only be behind.
func (m *master) overruleStray(p identity.Principal) error {
	var ruling *records.Peer
	look := func(r *records.Records) { ruling = r.Stray(p, time.Now()) }
	if m.replica.View(look); ruling == nil {
		return nil
	}
	o, err := m.leading()
	if err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if m.replica.View(look); ruling == nil {
		return nil
	}
	m.host.Log.Warn("overruled a certificate that the restored or recovered grid does not know", "name", p.Name, "role", p.Role)
	return m.amend(o, &records.RosterChange{Admit: []records.Peer{*ruling}})
}

func (m *master) overruleStraysInTree() {
	leapt := false
	if m.replica.View(func(r *records.Records) { leapt = r.Leapt() }); !leapt {
		return
	}
	for _, member := range m.tree.Members() {
		if m.overruleStray(identity.Principal{Name: member.GetPeer().GetName(), Role: identity.Role(member.GetRole())}) != nil {
			return // the leadership is lost
		}
	}
}
