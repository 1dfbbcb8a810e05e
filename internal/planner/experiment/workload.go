// Package experiment is the experiment of the ENTS paper (Zhang and others, 2022) on Coppice's
// planner: flows that analyse video arrive at an edge network, run for a number of items, and leave.
package experiment

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/coppice-grid/coppice/internal/planner"
)

// The workload. The paper gives the degree, the links, the flow's shape, the frame's size and the
// rate of arrivals. The other figures are ours. Work is in seconds of one core.
const (
	meanDegree   = 3
	arrivalRate  = 0.5
	itemsPerFlow = 100
	recognisers  = 7

	kB, mB, gB = 1e3, 1e6, 1e9
	// Mbit is a megabit a second, in bytes a second.
	Mbit = 1e6 / 8
)

// machines has each kind of node as often as it occurs among twenty.
var machines = slices.Concat(
	slices.Repeat([]planner.Node{{Speed: 1, Memory: 1 * gB}}, 5),
	slices.Repeat([]planner.Node{{Speed: 4, Memory: 4 * gB}}, 7),
	slices.Repeat([]planner.Node{{Speed: 8, Memory: 16 * gB}}, 5),
	slices.Repeat([]planner.Node{{Speed: 32, Memory: 64 * gB}}, 3),
)

// videoFlow returns a flow of ten tasks. Each work and each size but the frame's is between a half
// and one and a half of its mean.
func videoFlow(r *rand.Rand, source string) planner.Flow {
	about := func(mean float64) float64 { return mean * (0.5 + r.Float64()) }
	tasks := []planner.Task{
		{Name: "decode", Work: about(0.2), Memory: 250 * mB, Outputs: []planner.Output{{To: "detect", Size: about(2 * mB)}}},
		{Name: "detect", Work: about(2), Memory: 750 * mB},
	}
	for i := range recognisers {
		name := fmt.Sprint("recognise", i+1)
		tasks[1].Outputs = append(tasks[1].Outputs, planner.Output{To: name, Size: about(50 * kB)})
		tasks = append(tasks, planner.Task{Name: name, Work: about(0.5), Memory: 500 * mB, Outputs: []planner.Output{{To: "track", Size: about(2 * kB)}}})
	}
	tasks = append(tasks, planner.Task{Name: "track", Work: about(0.3), Memory: 250 * mB})
	return planner.Flow{Name: "video", SourceNode: source, SourceSize: 6 * mB, Tasks: tasks}
}

// randomNetwork returns a random tree with further random links, up to the mean degree. Each link
// has between a tenth of widest and all of it.
func randomNetwork(r *rand.Rand, nodes int, widest float64) (n planner.Network) {
	linked := map[[2]int]bool{}
	link := func(a, b int) {
		if a > b && !linked[[2]int{a, b}] {
			linked[[2]int{a, b}] = true
			n.Links = append(n.Links, planner.Link{A: n.Nodes[a].Name, B: n.Nodes[b].Name, Bandwidth: widest * (0.1 + 0.9*r.Float64())})
		}
	}
	for i := range nodes {
		if n.Nodes = append(n.Nodes, planner.Node{Name: fmt.Sprint("n", i+1)}); i > 0 {
			link(i, r.IntN(i))
		}
	}
	for len(n.Links) < min(nodes*meanDegree/2, nodes*(nodes-1)/2) {
		link(r.IntN(nodes), r.IntN(nodes))
	}
	return complete(r, n, 1)
}

// complete draws the figures that nodes lack, gives a link that has no bandwidth the median of the
// others, and scales all links.
func complete(r *rand.Rand, given planner.Network, scale float64) planner.Network {
	n := planner.Network{Nodes: slices.Clone(given.Nodes), Links: slices.Clone(given.Links)}
	for i := range n.Nodes {
		node, drawn := &n.Nodes[i], machines[r.IntN(len(machines))]
		if node.Speed == 0 && !node.Switch {
			node.Speed = drawn.Speed
		}
		if node.Memory == 0 && !node.Switch {
			node.Memory = drawn.Memory
		}
	}
	var known []float64
	for _, l := range n.Links {
		if l.Bandwidth > 0 {
			known = append(known, l.Bandwidth)
		}
	}
	slices.Sort(known)
	for i := range n.Links {
		if n.Links[i].Bandwidth == 0 && len(known) > 0 {
			n.Links[i].Bandwidth = known[len(known)/2]
		}
		n.Links[i].Bandwidth *= scale
	}
	return n
}

// An arrival is a flow and the second at which it comes.
type arrival struct {
	at   float64
	flow planner.Flow
}

// arrivals are a Poisson process, and each has its source at any node that is no switch.
func arrivals(r *rand.Rand, n planner.Network, count int) []arrival {
	sources := slices.DeleteFunc(slices.Clone(n.Nodes), func(node planner.Node) bool { return node.Switch })
	all, now := make([]arrival, count), 0.0
	for i := range all {
		now += r.ExpFloat64() / arrivalRate
		all[i] = arrival{now, videoFlow(r, sources[r.IntN(len(sources))].Name)}
	}
	return all
}
