package kernel

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/wake"
)

// engine runs some kernels, its tops, and their descendants, in one process. On a grid each attempt
// has one, and a spreader that sends part of its tree elsewhere.
type engine struct {
	kinds kinds
	// locate returns where a path is on this machine. It may return nothing for one that is elsewhere.
	locate  func(path string) (string, error)
	running sync.WaitGroup
	// done is closed when over is set. attention wakes the spreader.
	done      chan struct{}
	attention wake.Signal

	// mu comes after a supervisor's lock.
	mu   sync.Mutex
	tops []*node
	// unreturned counts tops.
	unreturned int
	queues
	workers []*worker
	// seated says that the engine has a slot, which compute and disk work need. paused stops every queue.
	seated, paused bool
	over           bool
	err            error
	// abandoned holds the errands of cancelled nodes, for the spreader.
	abandoned []*errand
	camera
}

func newEngine(kinds kinds, locate func(string) (string, error)) *engine {
	e := &engine{kinds: kinds, locate: locate, done: make(chan struct{}), attention: wake.NewSignal(), seated: true}
	e.init(&e.mu)
	return e
}

// wait returns once the tops have, or a step has failed, or ctx has ended, and no step runs.
func (e *engine) wait(ctx context.Context) error {
	select {
	case <-e.done:
	case <-ctx.Done():
		e.fail(ctx.Err())
	}
	e.running.Wait()
	return e.err
}

func (e *engine) fail(err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.end(err)
}

// The methods below need engine.mu.

func (e *engine) end(err error) {
	if !e.over {
		e.over, e.err = true, err
		e.kill(slices.Clone(e.tops))
		e.wakeAll()
		close(e.done)
	}
}

// kill cancels nodes and their descendants.
func (e *engine) kill(nodes []*node) {
	nodes = withDescendants(nodes)
	for _, n := range nodes {
		if n.dead = true; n.extra != nil && n.extra.timer != nil {
			n.extra.timer.Stop()
		}
		if r := n.errand; r != nil && r.nodes[0] == n {
			e.abandoned = append(e.abandoned, r)
			e.attention.Raise()
		}
	}
	e.sweep(len(nodes))
	for _, w := range e.workers {
		if w.busy && w.ctx.node.dead {
			w.cancel()
		}
	}
}

// schedule has a node's Act run after a delay.
func (e *engine) schedule(n *node, delay time.Duration) {
	if delay <= 0 {
		e.enqueue(n)
		return
	}
	n.extra.due = time.Now().Add(delay)
	n.extra.timer = time.AfterFunc(delay, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if n.extra.timer = nil; !n.dead {
			e.enqueue(n)
			e.rouse()
		}
	})
}

// settle carries out what a step has asked for.
func (e *engine) settle(s *step, err error) {
	n := s.node
	if n.busy, n.image = false, nil; n.dead {
		return
	}
	if err = cmp.Or(s.err, err); err != nil {
		e.end(n.blame(err))
		return
	}
	n.stage, e.changed = acted, true
	fed := n.terms().disk
	if s.child != nil {
		fed = s.child.terms().disk
		n.disown(s.child)
	}
	if s.cancelled {
		e.cancelChildren(n)
	}
	if s.repeat {
		e.repeat(n, s.child)
	}
	for _, child := range s.sent {
		n.adopt(child)
	}
	// The queues are stacks, so the first child to be sent runs first.
	for _, child := range slices.Backward(s.sent) {
		child.fed = fed
		e.schedule(child, child.terms().after)
	}
	if len(n.backlog) > 0 {
		e.pushReturned(n.backlog[0])
		n.backlog[0], n.backlog = nil, n.backlog[1:]
	}
	if n.children == 0 {
		e.returnNode(n)
	}
}

func (e *engine) cancelChildren(n *node) {
	var children []*node
	for n.first != nil {
		children = append(children, n.first)
		n.disown(n.first)
	}
	n.backlog = nil
	e.kill(children)
}

// repeat keeps to the first period's phase, as far as this machine knows it.
func (e *engine) repeat(parent, child *node) {
	x := child.extra
	delay := x.every
	if !x.due.IsZero() {
		delay -= time.Since(x.due) % x.every
	}
	child.stage = unacted
	parent.adopt(child)
	e.schedule(child, delay)
}

// returnNode says that a kernel has its result.
func (e *engine) returnNode(n *node) {
	if n.stage = returned; n.parent != nil {
		e.pushReturned(n)
	} else if e.unreturned--; e.unreturned == 0 {
		e.end(nil)
	}
}
