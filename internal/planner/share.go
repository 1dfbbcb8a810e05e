package planner

import "math"

// maxThroughput is that of a flow which has neither work nor transfers.
const maxThroughput = 1e9

// unsizedPart is kept on a link for the routes whose size is zero, since that mostly means unknown.
const unsizedPart = 0.01

// A class of routes has one rule for sharing a link. Classes divide a link by their numbers of routes.
type class int

const (
	equal        class = iota // LR, BR and TP
	proportional              // OTFA
	reserved                  // OTFS
	fair                      // Best
	unsized
	classes
)

func classOf(p Policy, size float64) class {
	switch {
	case size == 0:
		return unsized
	case p == Best:
		return fair
	case p == OTFA:
		return proportional
	case p == OTFS:
		return reserved
	}
	return equal
}

// A claim is a route, as the links see it.
type claim struct {
	class class
	path  path
	size  float64
	// reserve is the bandwidth that OTFS has promised it.
	reserve float64
	rate    *float64
}

// demand is what all claims ask of one link.
type demand struct {
	count, size [classes]float64
	reserve     float64
}

func (d *demand) partOf(bandwidth float64, c claim) float64 {
	sized := d.count[equal] + d.count[proportional] + d.count[reserved] + d.count[fair]
	if c.class == unsized {
		return bandwidth * unsizedPart / d.count[unsized]
	}
	if d.count[unsized] > 0 {
		bandwidth *= 1 - unsizedPart
	}
	pool := bandwidth * d.count[c.class] / sized
	switch {
	case c.class == equal:
		return pool / d.count[equal]
	case d.reserve > pool && c.class == reserved:
		return pool * (c.reserve / d.reserve)
	case c.class == reserved:
		pool -= d.reserve
	}
	return c.reserve + pool*(c.size/d.size[c.class])
}

// share sets the bandwidth of every route and the throughput of every flow.
func (p *Planner) share() {
	flows := p.running()
	p.busy = make([]float64, len(p.g.nodes))
	demands := make([]demand, len(p.g.links))
	claims := make([][]claim, len(flows))
	for f, t := range flows {
		for task, n := range t.nodes {
			p.busy[n] += t.shape.time(task, n)
		}
		claims[f] = t.claims()
		for _, c := range claims[f] {
			for _, l := range c.path {
				d := &demands[l]
				d.count[c.class], d.size[c.class], d.reserve = d.count[c.class]+1, d.size[c.class]+c.size, d.reserve+c.reserve
			}
		}
	}
	left := p.g.bandwidths()
	var fairFlows, spare []taker
	for f, t := range flows {
		var fairs []claim
		for _, c := range claims[f] {
			if c.class == fair || c.class == unsized {
				spare = append(spare, routeTaker(c))
			}
			if c.class == fair {
				fairs = append(fairs, c)
				continue
			}
			rate := math.Inf(1)
			for _, l := range c.path {
				rate = min(rate, demands[l].partOf(p.g.links[l].bandwidth, c))
			}
			*c.rate = rate
			for _, l := range c.path {
				left[l] = max(0, left[l]-rate)
			}
		}
		if fairs != nil {
			limit, _ := p.computeLimit(t)
			fairFlows = append(fairFlows, flowTaker(fairs, limit))
		}
	}
	fill(fairFlows, left)
	// What no flow needs lets a transfer that is held to its bandwidth catch up after a pause, or
	// carry an item that is larger than planned.
	fill(spare, left)
	p.given, p.crossing = make([]float64, len(left)), make([]int, len(left))
	for f, t := range flows {
		for _, c := range claims[f] {
			for _, l := range c.path {
				p.given[l], p.crossing[l] = p.given[l]+*c.rate, p.crossing[l]+1
			}
		}
		computing, _ := p.computeLimit(t)
		moving, _ := t.transferLimit()
		t.throughput, t.stale = min(computing, moving), true
	}
}

// claims starts the flow's rates afresh.
func (t *tenant) claims() (claims []claim) {
	t.rates = make([]float64, len(t.paths))
	for i, p := range t.paths {
		if size := t.shape.edges[i].size; p != nil {
			claims = append(claims, claim{classOf(t.policy, size), p, size, t.promised * size, &t.rates[i]})
		}
	}
	return claims
}

// computeLimit returns the throughput that a flow's nodes allow, and the node that allows least.
// Tasks that have no work do not wait for their node.
func (p *Planner) computeLimit(t *tenant) (limit float64, node int) {
	limit, node = maxThroughput, nowhere
	for task, n := range t.nodes {
		if t.shape.time(task, n) > 0 && 1/p.busy[n] < limit {
			limit, node = 1/p.busy[n], n
		}
	}
	return limit, node
}

// transferLimit returns the throughput that a flow's routes allow, and the edge that allows least.
func (t *tenant) transferLimit() (limit float64, edge int) {
	limit, edge = maxThroughput, nowhere
	for i, e := range t.shape.edges {
		if t.paths[i] != nil && e.size > 0 && t.rates[i]/e.size < limit {
			limit, edge = t.rates[i]/e.size, i
		}
	}
	return limit, edge
}
