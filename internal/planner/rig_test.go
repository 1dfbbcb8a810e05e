package planner

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

const mb, gb = 1e6, 1e9

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// example is the motivating example of the ENTS paper.
func example() (Network, Flow) {
	n := Network{
		Nodes: []Node{{Name: "e1", Speed: 200, Memory: 16 * gb}, {Name: "e2", Speed: 10, Memory: gb}, {Name: "e3", Speed: 10, Memory: gb}, {Name: "e4", Speed: 20, Memory: gb}, {Name: "e5", Speed: 10, Memory: gb}},
		Links: []Link{{"e4", "e2", 10 * mb}, {"e2", "e1", 15 * mb}, {"e4", "e3", 6 * mb}, {"e3", "e1", 8 * mb}, {"e1", "e5", 5 * mb}},
	}
	task := func(name string, outputs ...Output) Task {
		return Task{Name: name, Work: 10, Memory: 2 * gb, Outputs: outputs}
	}
	return n, Flow{Name: "example", SourceNode: "e4", SourceSize: 5 * mb, Tasks: []Task{
		{Name: "a", Work: 5, Memory: gb, Outputs: []Output{{"b", mb}, {"c", 2 * mb}}},
		task("b", Output{"d", mb}), task("c", Output{"e", mb}), task("d", Output{"f", mb}), task("e", Output{"f", mb}), task("f"),
	}}
}

func randomNetwork(r *rand.Rand, nodes, extraLinks int) (n Network) {
	for i := range nodes {
		n.Nodes = append(n.Nodes, Node{Name: fmt.Sprint("n", i), Kind: fmt.Sprint("k", i%2), Speed: 10 * math.Pow(20, r.Float64()), Memory: gb << r.IntN(4)})
		if i > 0 {
			n.Links = append(n.Links, Link{n.Nodes[i].Name, n.Nodes[r.IntN(i)].Name, mb * (1 + 9*r.Float64())})
		}
	}
	for range extraLinks {
		if a, b := r.IntN(nodes), r.IntN(nodes); a != b {
			n.Links = append(n.Links, Link{n.Nodes[a].Name, n.Nodes[b].Name, mb * (1 + 9*r.Float64())})
		}
	}
	return n
}

func randomFlow(r *rand.Rand, n Network, tasks int) Flow {
	f := Flow{SourceNode: n.Nodes[r.IntN(len(n.Nodes))].Name, SourceSize: mb * (1 + 4*r.Float64())}
	for i := range tasks {
		f.Tasks = append(f.Tasks, Task{Name: fmt.Sprint("t", i), Work: 1 + 19*r.Float64(), Memory: gb / 2 * int64(1+r.IntN(3))})
		if i == 0 {
			continue
		}
		from := []int{r.IntN(i)}
		if second := r.IntN(i); second != from[0] && r.IntN(3) == 0 {
			from = append(from, second)
		}
		for _, j := range from {
			f.Tasks[j].Outputs = append(f.Tasks[j].Outputs, Output{f.Tasks[i].Name, mb * (0.1 + 3*r.Float64())})
		}
	}
	return f
}

func planOf(t failer, p *Planner, id uint64) *Plan {
	t.Helper()
	plan, err := p.Plan(id)
	if err != nil {
		t.Fatalf("flow %d waits: %v", id, err)
	}
	return plan
}

func planAlone(t failer, n Network, f Flow, policy Policy) *Plan {
	t.Helper()
	p := New(n)
	p.Arrive(1, f, policy)
	plan := planOf(t, p, 1)
	audit(t, n, map[*Plan]Flow{plan: f})
	return plan
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-9*max(a, b) }

func ends(a, b string) [2]string { return [2]string{min(a, b), max(a, b)} }

func secondsOn(task Task, n Node) float64 {
	if work, known := task.WorkOn[n.Kind]; known {
		return work / n.Speed
	}
	return task.Work / n.Speed
}

// audit checks plans against the model, with none of the planner's code.
func audit(t failer, n Network, plans map[*Plan]Flow) {
	t.Helper()
	nodes, capacity := map[string]Node{}, map[[2]string]float64{}
	for _, node := range n.Nodes {
		nodes[node.Name] = node
	}
	for _, l := range n.Links {
		capacity[ends(l.A, l.B)] += l.Bandwidth
	}
	memory, busy, given := map[string]int64{}, map[string]float64{}, map[[2]string]float64{}
	for plan, f := range plans {
		for _, task := range f.Tasks {
			node, known := nodes[plan.Placement[task.Name]]
			memory[node.Name] += task.Memory
			busy[node.Name] += secondsOn(task, node)
			if !known || node.Switch || task.Only != nil && !slices.Contains(task.Only, node.Name) || memory[node.Name] > node.Memory {
				t.Fatalf("%+v cannot be on %+v, whose tasks take %d bytes", task, node, memory[node.Name])
			}
		}
		for _, r := range plan.Routes {
			for i := 1; i < len(r.Path); i++ {
				l := ends(r.Path[i-1], r.Path[i])
				if given[l] += r.Bandwidth; !(r.Bandwidth > 0) || given[l] > capacity[l]*(1+1e-9) || slices.Contains(r.Path[:i], r.Path[i]) {
					t.Fatalf("with %+v the link %v carries %v of %v", r, l, given[l], capacity[l])
				}
			}
		}
	}
	for plan, f := range plans {
		want := routeLimit(t, plan, f)
		for _, task := range f.Tasks {
			if node := nodes[plan.Placement[task.Name]]; secondsOn(task, node) > 0 {
				want = min(want, 1/busy[node.Name])
			}
		}
		if _, err := json.Marshal(plan); err != nil || !near(plan.Throughput, want) || plan.Bottleneck == "" {
			t.Fatalf("the throughput should be %v in %+v (%v)", want, plan, err)
		}
	}
}

// routeLimit checks that exactly the edges that cross nodes have routes, and returns what those allow.
func routeLimit(t failer, plan *Plan, f Flow) float64 {
	t.Helper()
	routes, fed := map[[2]string]Route{}, map[string]bool{}
	for _, r := range plan.Routes {
		routes[[2]string{r.From, r.To}] = r
	}
	limit, crossing := maxThroughput, 0
	check := func(from, start, to string, size float64) {
		end, r := plan.Placement[to], routes[[2]string{from, to}]
		if start == end {
			return
		}
		if crossing++; len(r.Path) < 2 || r.Path[0] != start || r.Path[len(r.Path)-1] != end {
			t.Fatalf("the edge from %s on %s to %s on %s has the route %+v", from, start, to, end, r)
		}
		limit = min(limit, r.Bandwidth/size)
	}
	for _, task := range f.Tasks {
		for _, o := range task.Outputs {
			fed[o.To] = true
			check(task.Name, plan.Placement[task.Name], o.To, o.Size)
		}
	}
	for _, task := range f.Tasks {
		if !fed[task.Name] && f.SourceNode != "" {
			check(Source, f.SourceNode, task.Name, f.SourceSize)
		}
	}
	if crossing != len(plan.Routes) {
		t.Fatalf("%d edges cross nodes, and the routes are %+v", crossing, plan.Routes)
	}
	return limit
}
