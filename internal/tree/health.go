package tree

import (
	"sync/atomic"
	"time"
)

// mishaps counts what has befallen a node's links since it started.
type mishaps struct{ parentSuspicions, childSuspicions, reattachments atomic.Uint64 }

// Health describes a node's links.
type Health struct {
	Children                                         int
	ParentSuspicions, ChildSuspicions, Reattachments uint64
	// Attached says that the node has a parent which it does not suspect. The rest is about that link.
	Attached      bool
	Delay, Jitter time.Duration
	Loss          float64
}

// Health returns the present state of the node's links.
func (n *Node) Health() Health {
	m := &n.mishaps
	h := Health{ParentSuspicions: m.parentSuspicions.Load(), ChildSuspicions: m.childSuspicions.Load(), Reattachments: m.reattachments.Load()}
	n.mu.Lock()
	h.Children = len(n.children)
	n.mu.Unlock()
	n.upward.mu.Lock()
	link := n.upward.link
	n.upward.mu.Unlock()
	if h.Attached = !link.failed(); h.Attached {
		status := link.watch.Status()
		h.Delay, h.Jitter, h.Loss = time.Duration(link.delay.Load()), status.Jitter, status.Loss
	}
	return h
}
