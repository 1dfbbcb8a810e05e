package kernel

import (
	"slices"
	"sync"
)

// readAhead is how much that came of disk work may wait in the queues before that work pauses.
const readAhead = 8

// lane is a queue of Acts. Workers take the newest, which keeps the tree narrow, and other nodes get
// the oldest, which stand for the most work. The clock takes the oldest too, or periodic kernels
// that keep it busy would hold a delayed one back for ever.
type lane struct {
	nodes []*node
	// offers are the errands from this lane that no SeD has taken, oldest first.
	offers []*errand
	// crew is nil if nobody here can run these.
	crew *crew
}

// crew is the workers for one device.
type crew struct {
	sync.Cond
	// asleep counts those that wait and have not been signalled.
	asleep int
	lanes  []*lane
}

// queues holds the steps that can run. The engine's lock guards it.
type queues struct {
	// bound is for computing that is bound to a file here, and away for all that is bound to one elsewhere.
	compute, bound, disk, timed, away lane
	cores, disks, clock               crew
	// returns holds the nodes whose parents are to react. Any worker takes these first.
	returns []*node
	// hunger counts the nodes in returns, compute and bound that came of disk work.
	hunger int
	// cancelled counts the nodes that have died since the last sweep, queued or not.
	cancelled int
}

func (q *queues) init(lock sync.Locker) {
	q.cores.lanes, q.disks.lanes, q.clock.lanes = []*lane{&q.compute, &q.bound}, []*lane{&q.disk}, []*lane{&q.timed}
	for _, c := range q.crews() {
		c.L = lock
		for _, l := range c.lanes {
			l.crew = c
		}
	}
}

func (q *queues) crews() [3]*crew { return [3]*crew{&q.cores, &q.disks, &q.clock} }

func (q *queues) laneOf(n *node) *lane {
	switch x := n.extra; {
	case x == nil:
		return &q.compute
	case x.path != "" && x.local == "":
		return &q.away
	case x.disk:
		return &q.disk
	case x.after > 0:
		return &q.timed
	case x.path != "":
		return &q.bound
	}
	return &q.compute
}

// take removes the newest or the oldest node that lives from a list, or returns nil.
func (q *queues) take(list *[]*node, oldest bool) *node {
	for len(*list) > 0 {
		nodes := *list
		var n *node
		if last := len(nodes) - 1; oldest {
			n, nodes[0], *list = nodes[0], nil, nodes[1:]
		} else {
			n, nodes[last], *list = nodes[last], nil, nodes[:last]
		}
		if q.leave(n); !n.dead {
			return n
		}
	}
	return nil
}

func (q *queues) leave(n *node) {
	if n.fed {
		n.fed = false
		q.hunger--
	}
}

// sweep notes that nodes have died, and drops the dead once they may be half of all that wait. A
// stack that never runs empty would else keep them for ever.
func (q *queues) sweep(died int) {
	lists, waiting := [...]*[]*node{&q.compute.nodes, &q.bound.nodes, &q.disk.nodes, &q.timed.nodes, &q.away.nodes, &q.returns}, 0
	for _, list := range lists {
		waiting += len(*list)
	}
	if q.cancelled += died; 2*q.cancelled < waiting {
		return
	}
	q.cancelled = 0
	for _, list := range lists {
		*list = slices.DeleteFunc(*list, func(n *node) bool {
			if n.dead {
				q.leave(n)
			}
			return n.dead
		})
	}
}

func (q *queues) pushReturned(n *node) {
	if n.fed = n.terms().disk; n.fed {
		q.hunger++
	}
	q.returns = append(q.returns, n)
}

// sated reports whether disk work is to pause.
func (q *queues) sated() bool { return q.hunger >= readAhead }

func (q *queues) wakeAll() {
	for _, c := range q.crews() {
		c.asleep = 0
		c.Broadcast()
	}
}

// wake signals up to n workers, and returns how many it lacked.
func (c *crew) wake(n int) int {
	for ; n > 0 && c.asleep > 0; n-- {
		c.asleep--
		c.Signal()
	}
	return max(n, 0)
}

// ready returns how many Acts wait for the crew, the cancelled ones included.
func (c *crew) ready() (n int) {
	for _, l := range c.lanes {
		n += len(l.nodes)
	}
	return n
}

// open reports whether a crew may begin an Act. It needs engine.mu, as do the methods below.
func (e *engine) open(c *crew) bool {
	return c == &e.clock || e.seated && (c != &e.disks || !e.sated())
}

func (e *engine) enqueue(n *node) {
	l := e.laneOf(n)
	if n.fed = n.fed && l.crew == &e.cores; n.fed {
		e.hunger++
	}
	if l.nodes = append(l.nodes, n); l.crew == nil || !e.seated {
		e.attention.Raise()
	}
}

// rouse wakes the workers that there is work for.
func (e *engine) rouse() {
	if len(e.returns) > 0 && e.cores.wake(1) > 0 {
		e.clock.wake(1)
	}
	for _, c := range e.crews() {
		if c.asleep > 0 && e.open(c) {
			c.wake(c.ready())
		}
	}
}

// next picks a step for one of a crew's workers. Its node is nil if there is none.
func (e *engine) next(c *crew) (n, child *node) {
	if e.paused {
		return nil, nil
	}
	for child = e.take(&e.returns, false); child != nil; child = e.take(&e.returns, false) {
		if !child.parent.busy {
			return child.parent, child
		}
		child.parent.backlog = append(child.parent.backlog, child)
	}
	if e.open(c) {
		for _, l := range c.lanes {
			if n = e.take(&l.nodes, c == &e.clock); n != nil {
				return n, nil
			}
		}
	}
	return nil, nil
}
