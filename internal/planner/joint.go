package planner

import (
	"math"
	"slices"
)

// A transfer is an edge that crosses nodes, with the paths that it may take.
type transfer struct {
	size  float64
	paths []path
	// parts is the bytes on each path, and adds up to size.
	parts []float64
	// chosen is where the decision goes.
	chosen *path
}

// maxJoint bounds how many transfers are routed jointly. Further ones keep their shortest path.
const maxJoint = 5000

// transfers appends those of a layout that have a size, and that are selected.
func (s *shape) transfers(all []transfer, l layout, selected func(edge int) bool) []transfer {
	limit := s.g.searched + searchBudget
	for i, e := range s.edges {
		if from, to := s.ends(e, l.nodes); from != to && e.size > 0 && len(all) < maxJoint && s.g.searched < limit && selected(i) {
			all = append(all, transfer{size: e.size, paths: s.g.candidates(from, to, byHops), chosen: &l.paths[i]})
		}
	}
	return all
}

func everyEdge(int) bool { return true }

// routeJointly gives each transfer the heaviest of its paths in the split.
func routeJointly(transfers []transfer, bandwidth []float64) {
	split(transfers, bandwidth)
	for _, t := range transfers {
		*t.chosen = t.paths[slices.Index(t.parts, slices.Max(t.parts))]
	}
}

// split divides each transfer among its paths so that the busiest link takes the least time, and
// returns that time. It approximates the linear program: a link costs an exponential of its time,
// bytes move from a transfer's dearer paths to its cheapest, and the exponential grows ever steeper.
func split(transfers []transfer, bandwidth []float64) float64 {
	const rounds, firstSteepness, lastSteepness = 80, 4, 300
	s := splitter{bandwidth: bandwidth, time: make([]float64, len(bandwidth)), price: make([]float64, len(bandwidth))}
	var used []int
	for i := range transfers {
		t := &transfers[i]
		t.parts = make([]float64, len(t.paths))
		t.parts[0] = t.size
		for _, l := range t.paths[0] {
			s.time[l] += t.size / bandwidth[l]
		}
		used = append(used, slices.Concat(t.paths...)...)
	}
	slices.Sort(used)
	used = slices.Compact(used)
	for round := 0; ; round++ {
		s.longest = 0
		for _, l := range used {
			s.longest = max(s.longest, s.time[l])
		}
		if round == rounds || s.longest < 1/maxThroughput/maxThroughput {
			return s.longest
		}
		s.steepness = firstSteepness * math.Pow(lastSteepness/firstSteepness, float64(round)/(rounds-1)) / s.longest
		for _, l := range used {
			s.add(l, 0)
		}
		for _, t := range transfers {
			s.rebalance(t)
		}
	}
}

type splitter struct {
	// These are by link. price is that of a further byte.
	bandwidth, time, price []float64
	longest, steepness     float64
}

func (s *splitter) add(link int, bytes float64) {
	s.time[link] += bytes / s.bandwidth[link]
	s.price[link] = math.Exp(min(s.steepness*(s.time[link]-s.longest), 300)) / s.bandwidth[link]
}

// apart returns the price of the links of p that q lacks, and the least bandwidth among them.
func (s *splitter) apart(p, q path) (price, narrowest float64) {
	narrowest = math.Inf(1)
	for _, l := range p {
		if !slices.Contains(q, l) {
			price, narrowest = price+s.price[l], min(narrowest, s.bandwidth[l])
		}
	}
	return price, narrowest
}

func (s *splitter) rebalance(t transfer) {
	cheapest, least := 0, math.Inf(1)
	for i, p := range t.paths {
		if price, _ := s.apart(p, nil); price < least {
			cheapest, least = i, price
		}
	}
	to := t.paths[cheapest]
	for i, from := range t.paths {
		if i == cheapest || t.parts[i] == 0 {
			continue
		}
		dear, narrowFrom := s.apart(from, to)
		cheap, narrowTo := s.apart(to, from)
		if dear <= cheap {
			continue
		}
		// A price changes fastest on the narrowest link, so this step cannot overshoot.
		bytes := min(t.parts[i], math.Log(dear/cheap)/s.steepness/(1/narrowFrom+1/narrowTo))
		t.parts[i], t.parts[cheapest] = t.parts[i]-bytes, t.parts[cheapest]+bytes
		for _, l := range from {
			s.add(l, -bytes)
		}
		for _, l := range to {
			s.add(l, bytes)
		}
	}
}
