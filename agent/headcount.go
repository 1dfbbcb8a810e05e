package agent

import (
	"sync"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
)

// maxClients bounds those of one user, each of which costs the root a connection and heartbeats.
const maxClients = 10_000

// headcount counts each user's clients at a root. The zero value is ready.
type headcount struct {
	mu     sync.Mutex
	byUser map[string]int
}

// admit counts a client until leave is called. Nodes do not count: they supervise jobs and the calls
// of calls, which the grid has accepted already.
func (h *headcount) admit(who identity.Principal) (leave func(), err error) {
	if who.Role.IsNode() {
		return func() {}, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byUser[who.Name] >= maxClients {
		return nil, fault.New(fault.TooLarge, "%s has %d clients connected, which is the limit; close some, share one between calls, or submit jobs", who.Name, maxClients)
	}
	if h.byUser == nil {
		h.byUser = make(map[string]int)
	}
	h.byUser[who.Name]++
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.byUser[who.Name]--; h.byUser[who.Name] == 0 {
			delete(h.byUser, who.Name)
		}
	}, nil
}
