package identity

import (
	"cmp"
	"slices"
	"sync"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Removed follows a node's name in the error with which a removed node stops. Whoever started that
// node has only its log to tell by.
const Removed = "was removed from the grid"

// Ruling overrules every certificate of one user or node.
type Ruling struct {
	Name string `json:"name"`
	// Role is the one that they now give.
	Role Role `json:"role"`
	// Generation is the earliest that is not void.
	Generation uint64 `json:"generation,omitempty"`
	// Revoked says that nobody holds the name now.
	Revoked bool `json:"revoked,omitempty"`
}

// Judge returns who the holder of a certificate is now, or why the certificate is void.
func (r Ruling) Judge(p Principal) (Principal, error) {
	switch {
	case p.Generation >= r.Generation:
		if !p.Role.IsNode() {
			p.Role = cmp.Or(r.Role, p.Role)
		}
		return p, nil
	case !p.Role.IsNode():
		return p, fault.New(fault.Denied, "an admin revoked this certificate of the user %s, or restored a backup from before it; %s", p.Name, p.wayBack())
	case r.Revoked:
		return p, fault.New(fault.Denied, "the %s %s %s, or joined after its backup; %s", p.Role, p.Name, Removed, p.wayBack())
	}
	return p, fault.New(fault.Denied,
		"another node has joined as %s, so this %s's certificate is void; give it its own name, an empty state directory and a token", p.Name, p.Role)
}

// Rulings are all those in force at one revision of the roster.
type Rulings struct {
	// Epoch counts before Revision, which falls when the masters are restored from a backup.
	Epoch    uint64   `json:"epoch"`
	Revision uint64   `json:"revision"`
	List     []Ruling `json:"list"`
}

// After reports whether r replaces other.
func (r Rulings) After(other Rulings) bool {
	return cmp.Or(cmp.Compare(r.Epoch, other.Epoch), cmp.Compare(r.Revision, other.Revision)) > 0
}

// holder keeps the names of users apart from those of nodes.
type holder struct {
	name string
	node bool
}

// Docket holds the latest rulings that a node knows. It is safe for concurrent use.
type Docket struct {
	mu      sync.RWMutex
	rulings Rulings
	index   map[holder]Ruling
	changed chan struct{}
}

// NewDocket returns a docket that overrules nothing.
func NewDocket() *Docket { return &Docket{changed: make(chan struct{})} }

// Adopt takes rulings unless it has later ones. It reports whether the list changed.
func (d *Docket) Adopt(r Rulings) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !r.After(d.rulings) {
		return false
	}
	same := slices.Equal(r.List, d.rulings.List)
	if d.rulings = r; same {
		return false
	}
	d.index = make(map[holder]Ruling, len(r.List))
	for _, ruling := range r.List {
		d.index[holder{ruling.Name, ruling.Role.IsNode()}] = ruling
	}
	close(d.changed)
	d.changed = make(chan struct{})
	return true
}

// Rulings returns the latest, whose list nobody may change.
func (d *Docket) Rulings() Rulings {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.rulings
}

// Changed is closed when the list next changes.
func (d *Docket) Changed() <-chan struct{} {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.changed
}

// Judge applies the ruling about p, if there is one.
func (d *Docket) Judge(p Principal) (Principal, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.index[holder{p.Name, p.Role.IsNode()}].Judge(p)
}

// Revoked reports whether a user is shut out.
func (d *Docket) Revoked(user string) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.index[holder{name: user}].Revoked
}
