package planner

import (
	"math"
	"slices"
)

// search is one flow's layout while Best changes it, with what it costs the flow and the others.
//
// A flow's period is the time between two of its items. The cost is the sum of the logarithms of all
// periods, so a change is good if it speeds up this flow by a larger factor than it slows down the others.
type search struct {
	site
	layout
	free []int64
	// own is this flow's load on each resource, and uses how many of its tasks or routes have any.
	own  []float64
	uses []int
	// active lists the resources with uses, and slot is where each stands in that list.
	active, slot []int
	*rivals
	// slowed and slower are scratch for score: the flows whose period grows, and to what.
	slowed []int
	slower []float64
	// home holds each task's former node, or is nil, and moved is how many tasks are elsewhere.
	home  []int
	moved int

	// undoTasks and undoEdges hold what a move has changed.
	undoTasks []taskAt
	undoEdges []edgeOn
	// refused says that the move has tried to put a task on a node that cannot run it.
	refused bool
	// steps counts the work done, and searched is the graph's count at the start.
	steps, searched int
}

type taskAt struct{ task, node int }

type edgeOn struct {
	edge int
	path path
}

func newSearch(at site) *search {
	count := at.g.resources()
	return &search{
		site: at, rivals: newRivals(at.g, at.room), searched: at.g.searched,
		own: make([]float64, count), uses: make([]int, count), slot: make([]int, count), slower: make([]float64, len(at.others)),
	}
}

func (s *search) spent() int { return s.steps + s.g.searched - s.searched }

// reset starts from a layout, and so clears the errors of rounding that moves leave behind.
func (s *search) reset(l layout) {
	for _, r := range s.active {
		s.own[r], s.uses[r] = 0, 0
	}
	s.active, s.layout, s.free, s.moved = s.active[:0], l.clone(), slices.Clone(s.room.memory), 0
	for t := range l.nodes {
		s.countTask(t, 1)
	}
	for e := range l.paths {
		s.countEdge(e, 1)
	}
	s.commit()
}

// count adds a load to a resource, or with the sign -1 takes it off.
func (s *search) count(r int, seconds float64, sign int) {
	if s.steps++; seconds == 0 {
		return
	}
	if s.uses[r] == 0 {
		s.slot[r], s.active = len(s.active), append(s.active, r)
	}
	s.own[r], s.uses[r] = s.own[r]+float64(sign)*seconds, s.uses[r]+sign
	if s.uses[r] == 0 {
		last := s.active[len(s.active)-1]
		s.active[s.slot[r]], s.slot[last], s.own[r] = last, s.slot[r], 0
		s.active = s.active[:len(s.active)-1]
	}
}

func (s *search) countTask(t, sign int) {
	n := s.nodes[t]
	s.count(n, s.time(t, n), sign)
	s.free[n] -= int64(sign) * s.Tasks[t].Memory
	if s.home != nil && s.home[t] != n {
		s.moved += sign
	}
}

func (s *search) countEdge(e, sign int) {
	for _, l := range s.paths[e] {
		s.count(len(s.g.nodes)+l, s.edges[e].size/s.g.links[l].bandwidth, sign)
	}
}

func (s *search) setNode(t, n int) {
	s.countTask(t, -1)
	s.nodes[t] = n
	s.countTask(t, 1)
}

func (s *search) setPath(e int, p path) {
	s.countEdge(e, -1)
	s.paths[e] = p
	s.countEdge(e, 1)
}

func (s *search) commit() { s.undoTasks, s.undoEdges = s.undoTasks[:0], s.undoEdges[:0] }

func (s *search) undo() {
	for _, was := range slices.Backward(s.undoTasks) {
		s.setNode(was.task, was.node)
	}
	for _, was := range slices.Backward(s.undoEdges) {
		s.setPath(was.edge, was.path)
	}
	s.commit()
}

const (
	// tieBreak is the weight, in the cost, of the load that is not the greatest.
	tieBreak = 1e-3
	// movePenalty is the cost of taking a task from its former node.
	movePenalty = 0.01
)

// score returns the cost, and the logarithm of how far the flow's loads together exceed its greatest.
// The latter shows progress where several resources limit the flow at once.
func (s *search) score() (cost, crowding float64) {
	period, sum := 1/maxThroughput, fourth(1/maxThroughput)
	for _, r := range s.active {
		seconds := s.seconds(r, s.own[r])
		if sum += fourth(seconds); seconds > period {
			period = seconds
		}
	}
	for _, r := range s.active {
		s.slow(r, period)
	}
	product := period
	for _, other := range s.slowed {
		if product *= s.slower[other] / s.period[other]; product > 1e100 {
			cost, product = cost+math.Log(product), 1
		}
		s.slower[other] = 0
	}
	s.steps += 2*len(s.active) + len(s.slowed)
	s.slowed = s.slowed[:0]
	crowding = math.Log(sum/fourth(period)) / 4
	return cost + math.Log(product) + tieBreak*crowding + movePenalty*float64(s.moved), crowding
}

func fourth(x float64) float64 { return x * x * (x * x) }

// slow notes the periods to which a resource holds its other users, while this flow has the given one.
func (s *search) slow(r int, period float64) {
	c := &s.crowds[r]
	if len(c.users) == 0 {
		return
	}
	isLink, level := r >= len(s.g.nodes), 0.0
	if isLink {
		if level = c.level(s.own[r] / period); level >= c.most {
			return
		}
	}
	for _, u := range c.users {
		var slower float64
		if isLink {
			slower = s.period[u.flow] * u.part / level
		} else {
			slower = s.load[r] + s.own[r]
		}
		if slower > s.period[u.flow] && slower > s.slower[u.flow] {
			if s.slower[u.flow] == 0 {
				s.slowed = append(s.slowed, u.flow)
			}
			s.slower[u.flow] = slower
		}
	}
	s.steps += len(c.users)
}

// seconds is the least period that a resource allows the flow under a load of its own.
func (s *search) seconds(r int, own float64) float64 {
	if r < len(s.g.nodes) {
		return s.load[r] + own
	}
	return own * s.crowds[r].stretch
}
