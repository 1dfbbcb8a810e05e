package chaos

import (
	"fmt"
	"maps"
	"slices"
)

// Gauge is something that a node holds.
type Gauge string

// The gauges. Heap is what is live after a collection, and Resident the process's own pages once
// the free ones are given back. Stored and Files are of its directory.
const (
	Heap        Gauge = "heap"
	Resident    Gauge = "resident"
	Goroutines  Gauge = "goroutines"
	Descriptors Gauge = "descriptors"
	Stored      Gauge = "stored"
	Files       Gauge = "files"
)

// Usage is one sample of a node.
type Usage map[Gauge]int64

// LeastSamples is the length of the shortest series that is judged.
const LeastSamples = 6

var gauges = []Gauge{Heap, Resident, Goroutines, Descriptors, Stored, Files}

// slack is what a gauge may rise by beyond a tenth, since even calm moments differ. That of goroutines
// and descriptors is a few idle connections.
var slack = Usage{Heap: 1 << 20, Resident: 8 << 20, Goroutines: 20, Descriptors: 6, Stored: 4 << 20, Files: 30}

func (g Gauge) format(n int64) string {
	if g == Heap || g == Resident || g == Stored {
		return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
	}
	return grouped(int(n))
}

// Trend is where the gauges of a node stood in the middle third and the last third of a phase, as
// medians. The first third is left for caches and bounded lists to fill. What a process holds depends on
// its age, and a store is swept in batches. So for a store, and for a node that is killed at times,
// Middle is the most that it held before the last third.
type Trend struct {
	Phase Phase
	// Role keeps a leader's samples apart from a follower's, since it holds much more.
	Node, Role   string
	Middle, Last Usage
}

// Trends returns those of the nodes that were sampled often enough in one phase and role.
func Trends(history []Event) (trends []Trend) {
	series := make(map[[3]string][]Usage)
	killed := make(map[string]bool)
	for _, e := range history {
		if e.Kind == Struck && e.Fault.Harm == Kill {
			killed[e.Node] = true
		}
		if e.Kind == Sampled {
			key := [3]string{string(e.Phase), e.Node, e.Role}
			series[key] = append(series[key], e.Usage)
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(series), func(a, b [3]string) int { return slices.Compare(a[:], b[:]) }) {
		if samples, n := series[key], len(series[key]); n >= LeastSamples {
			t := Trend{Phase(key[0]), key[1], key[2], percentile(samples[n/3:n-n/3], 50), percentile(samples[n-n/3:], 50)}
			if killed[t.Node] || slices.Contains(Stores, t.Node) {
				t.Middle = percentile(samples[:n-n/3], 100)
			}
			trends = append(trends, t)
		}
	}
	return trends
}

// Unjudged names what a soak must judge and has no trend for: in each phase, the lasting nodes, the
// stores and the client, and a leader while there is only one.
func Unjudged(trends []Trend) (left []string) {
	for _, phase := range []Phase{OneLeader, AllFaults} {
		for _, node := range slices.Concat(Lasting, Stores, []string{Client}) {
			if !slices.ContainsFunc(trends, func(t Trend) bool { return t.Phase == phase && t.Node == node }) {
				left = append(left, fmt.Sprintf("%s with %s", node, phase))
			}
		}
	}
	if !slices.ContainsFunc(trends, func(t Trend) bool { return t.Phase == OneLeader && t.Role == Leader }) {
		left = append(left, "the leader")
	}
	return left
}

func percentile(samples []Usage, percent int) Usage {
	usage := make(Usage)
	for gauge := range samples[0] {
		var values []int64
		for _, sample := range samples {
			values = append(values, sample[gauge])
		}
		slices.Sort(values)
		usage[gauge] = values[(len(values)-1)*percent/100]
	}
	return usage
}

func (c *checker) checkLevel(t Trend) {
	for _, g := range gauges {
		if middle, last := t.Middle[g], t.Last[g]; last > middle+middle/10+slack[g] {
			c.broken(LevelsOff, t.Node, "as %s, with %s: %s rose from %s to %s", t.Role, t.Phase, g, g.format(middle), g.format(last))
		}
	}
}
