package experiment

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestTheSimulationKeepsTime(t *testing.T) {
	n := planner.Network{Nodes: []planner.Node{{Name: "n", Speed: 10, Memory: 2}}}
	flow := func(memory int64) planner.Flow {
		return planner.Flow{Tasks: []planner.Task{{Name: "t", Work: 1, Memory: memory}}}
	}
	// The first runs alone for 4 s and shares the node for 12. The second then needs 4 s alone, and
	// the third waits for both until second 20. The last fits nowhere.
	got, err := simulate(t.Context(), n, []arrival{{0, flow(1)}, {4, flow(1)}, {6, flow(2)}, {7, flow(3)}}, planner.Best)
	want := Outcome{Throughput: (100.0/16 + 100.0/16 + 10) / 4, Wait: 14.0 / 4, Refused: 0.25}
	if got.add(want, -1); err != nil || math.Abs(got.Throughput)+math.Abs(got.Wait)+math.Abs(got.Refused) > 1e-9 {
		t.Errorf("it is off by %+v (%v)", got, err)
	}
}

func TestRandomNetworksAreThoseOfThePaper(t *testing.T) {
	for _, nodes := range []int{1, 2, 10, 70} {
		n := randomNetwork(rand.New(rand.NewPCG(1, 0)), nodes, 10*Mbit)
		if err := n.Check(); err != nil || nodes >= 10 && 2*len(n.Links) != 3*nodes {
			t.Errorf("%d nodes have %d links (%v)", nodes, len(n.Links), err)
		}
		for _, l := range n.Links {
			if l.Bandwidth < Mbit || l.Bandwidth > 10*Mbit {
				t.Errorf("got %+v", l)
			}
		}
	}
}

// assertBestLeads compares means, since on a single draw of network and flows best may lose to otfa.
func assertBestLeads(t *testing.T, o Options) {
	t.Helper()
	o.Runs, o.Seed = 8, 1
	report, err := Run(t.Context(), o, nil)
	if err != nil {
		t.Fatal(err)
	}
	if p := report.Sweeps[0].Points[0]; p.Policies[planner.Best].Throughput < p.Policies[planner.OTFA].Throughput || p.Gain <= 0 {
		t.Errorf("got %+v", p)
	}
}

func TestBestLeadsOnRandomNetworks(t *testing.T) {
	assertBestLeads(t, Options{Fixed: Setting{10, 12, 10 * Mbit}})
	assertBestLeads(t, Options{Fixed: Setting{70, 3, 10 * Mbit}})
}

func TestBestLeadsOnRealTopologies(t *testing.T) {
	for name, nodes := range map[string]int{"Geant2012": 40, "Rediris": 19, "Rnp": 31} {
		n, err := netfile.ReadTopology(testenv.Data(t, "topology/"+name+".graphml"))
		if err != nil || len(n.Nodes) != nodes {
			t.Fatalf("%s has %d nodes (%v)", name, len(n.Nodes), err)
		}
		assertBestLeads(t, Options{Network: &n, Fixed: Setting{Flows: 3, Bandwidth: widest(n)}})
	}
}

func TestASeedGivesOneReport(t *testing.T) {
	run := func(seed uint64) []Sweep {
		report, err := Run(t.Context(), Options{Fixed: Setting{4, 1, Mbit}, Runs: 2, Seed: seed}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return report.Sweeps
	}
	if first := run(1); !reflect.DeepEqual(first, run(1)) || reflect.DeepEqual(first, run(2)) {
		t.Errorf("got %+v, %+v and %+v", first, run(1), run(2))
	}
}

func TestRunStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, Options{}, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	apart := planner.Network{Nodes: []planner.Node{{Name: "a"}, {Name: "b"}}}
	if _, err := Run(t.Context(), Options{Network: &apart}, nil); !errors.Is(err, fault.Invalid) {
		t.Errorf("got %v", err)
	}
}

// BenchmarkArrival times the arrival of a flow among 50 on 70 nodes, and the reading of all plans.
func BenchmarkArrival(b *testing.B) {
	const running = 50
	for _, policy := range []planner.Policy{planner.Best, planner.OTFA} {
		b.Run(string(policy), func(b *testing.B) {
			n, coming := Options{Seed: 1}.draw(Setting{70, 2 * running, 10 * Mbit}, 0)
			p := planner.New(n)
			for id, a := range coming[:running] {
				p.Arrive(uint64(id), a.flow, policy)
			}
			for i := 0; b.Loop(); i++ {
				p.Arrive(running, coming[running+i%running].flow, policy)
				for id := range uint64(running + 1) {
					if _, err := p.Plan(id); err != nil {
						b.Fatal(err)
					}
				}
				b.StopTimer()
				p.Leave(running)
				b.StartTimer()
			}
		})
	}
}
