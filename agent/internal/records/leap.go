package records

import (
	"time"

	"github.com/coppice-grid/coppice/internal/identity"
)

const leastJump = 1_000_000

// Leap prepares records that may lack the grid's last changes, as after a restore. SeDs and the
// store may know numbers that these records would give out again, so the numbers jump ahead.
func (r *Records) Leap(now time.Time) {
	r.Epoch = max(r.Epoch+leastJump, uint64(now.UnixMilli()))
	r.Events.Last += leastJump
	r.Jobs.leap(max(r.Jobs.Last+leastJump, uint64(now.UnixMilli())))
	// A revoked name may have been given out again since.
	for _, peers := range []map[string]Peer{r.Roster.Users, r.Roster.Nodes} {
		for _, peer := range peers {
			if peer.Revoked && peer.Role != identity.Master {
				r.Roster.put(r.Roster.voidLost(peer, now))
			}
		}
	}
}

// voidLost is Void for certificates that the roster has forgotten. A token that could give the name still can.
func (r *Roster) voidLost(p Peer, now time.Time) Peer {
	voided := r.Void(p, now)
	voided.Overruled = p.Overruled
	return voided
}

// Leapt reports whether the records have ever been through Leap.
func (r *Records) Leapt() bool { return r.Epoch >= leastJump }

// Stray returns the record that overrules a certificate which these records cannot have issued, or nil.
// Masters are left out: each holds the authority's key, and meets its own check of generations.
func (r *Records) Stray(p identity.Principal, now time.Time) *Peer {
	if !r.Leapt() || p.Role == identity.Master {
		return nil
	}
	peer, known := r.Roster.Peers(p.Role)[p.Name]
	switch {
	case !known:
		peer = Peer{Name: p.Name, Role: p.Role, Revoked: true}
		fallthrough
	// Leap has passed over a removed master, whose name may since have gone to another kind of node.
	case peer.Revoked && (p.Generation >= peer.Generation || peer.Role == identity.Master):
		peer.Role, peer.Generation = p.Role, max(p.Generation, peer.Generation)
		peer = r.Roster.voidLost(peer, now)
	case !p.Role.IsNode() && p.Role != peer.Role && peer.Until < now.UnixNano():
		peer = r.Roster.Overrule(peer, now)
	default:
		return nil
	}
	return &peer
}
