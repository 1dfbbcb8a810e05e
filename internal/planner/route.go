package planner

import "slices"

// scraps is the part of a link below which OTFS takes it for full.
const scraps = 0.01

func (g *graph) bandwidths() []float64 {
	all := make([]float64, len(g.links))
	for l, link := range g.links {
		all[l] = link.bandwidth
	}
	return all
}

// unused returns the bandwidth of each link that the flows do not need at their throughput, but at
// least scraps of it.
func (g *graph) unused(flows []*tenant) []float64 {
	free := g.bandwidths()
	for _, t := range flows {
		for i, p := range t.paths {
			for _, l := range p {
				free[l] = max(free[l]-t.throughput*t.shape.edges[i].size, scraps*g.links[l].bandwidth)
			}
		}
	}
	return free
}

// routeOnRest is OTFS. It routes the selected edges on what the others leave, and returns the
// throughput that this gives and whether it had to use a link that is full.
func (s *shape) routeOnRest(l layout, r *room, selected func(edge int) bool) (throughput float64, full bool) {
	free := s.g.unused(r.others)
	routeJointly(s.transfers(nil, l, selected), free)
	for i, p := range l.paths {
		full = full || s.edges[i].size > 0 && slices.ContainsFunc(p, func(link int) bool { return free[link] <= scraps*s.g.links[link].bandwidth })
	}
	return s.throughputIn(l, r.load, free), full
}

// throughputIn is that of a layout beside the load of others on the nodes. It has the given
// bandwidth of each link, or with nil all of it.
func (s *shape) throughputIn(l layout, others, bandwidth []float64) float64 {
	load, period := make([]float64, s.g.resources()), 1/maxThroughput
	copy(load, others)
	s.eachLoad(l, func(resource int, seconds float64) {
		if link := resource - len(s.g.nodes); link >= 0 && bandwidth != nil {
			seconds *= s.g.links[link].bandwidth / bandwidth[link]
		}
		if load[resource] += seconds; seconds > 0 {
			period = max(period, load[resource])
		}
	})
	return 1 / period
}

// reroute renews all rates, and the paths of the running flows whose policy does that.
func (p *Planner) reroute() {
	flows, size := p.running(), p.g.resources()
	var joint []transfer
	for _, t := range flows {
		if size += len(t.nodes) + len(t.paths); t.policy == OTFA {
			joint = t.shape.transfers(joint, t.layout, everyEdge)
		}
	}
	if len(joint) > 0 {
		routeJointly(joint, p.g.bandwidths())
	}
	p.share()
	// Each search costs as much as all flows are large, so with very many the newest go first.
	budget, changed := searchBudget, false
	for _, t := range slices.Backward(flows) {
		if limit, _ := p.computeLimit(t); t.policy != Best || budget < 0 || t.throughput*(1+rerouteGain) > limit {
			continue
		}
		s := newSearch(t.shape.sites(p.roomFor(t), t.nodes)[0])
		if l := s.reroute(t.layout, budget); !slices.EqualFunc(l.paths, t.paths, slices.Equal) {
			t.layout, changed = l, true
		}
		budget -= s.spent() + 8*size
	}
	if p.searched = p.g.searched; changed {
		p.share()
	}
}
