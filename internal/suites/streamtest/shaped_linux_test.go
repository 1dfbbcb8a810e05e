package streamtest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/flowmodel"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/survey"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// example is the planner's worked example on hosts of its own. Each link is a cable that tc shapes.
// The hosts reach the master and the client over a bridge, and each other only by those cables.
type example struct {
	*testgrid.Grid
	net     *testnet.Net
	network planner.Network
	file    string
	flow    *flow.Flow
}

// newExample returns nil outside the namespace.
func newExample(t testing.TB) *example {
	folder := testenv.Data(t, "flows")
	e := &example{net: testnet.Isolate(t)}
	if e.net == nil {
		return nil
	}
	text, err := os.ReadFile(filepath.Join(folder, "example.network.yaml"))
	must(t, err)
	e.file = string(text)
	e.network, err = netfile.Parse("the example", text)
	must(t, err)
	e.flow, err = flow.Load(filepath.Join(folder, "example.flow.yaml"))
	must(t, err)
	for i, declared := range e.flow.Tasks {
		b := brief{Name: declared.Name, Work: declared.Work}
		for _, o := range declared.Outputs {
			if b.Sizes == nil {
				b.Sizes = make(map[string]int)
			}
			b.Sizes[o.To] = int(o.Size)
		}
		task := &e.flow.Tasks[i]
		task.Service, task.Input, task.Split, task.Stateful = "step", b, b.Sizes != nil, b.Sizes == nil
	}

	e.Grid = testgrid.Start(t, testgrid.Options{Listen: testnet.Gateway + ":7441"})
	hosts := make(map[string]testnet.Host)
	for _, n := range e.network.Nodes {
		hosts[n.Name] = e.net.Host(n.Name)
		e.net.Run("ip link set to-" + n.Name + " type bridge_slave isolated on")
	}
	for _, l := range e.network.Links {
		e.net.Cable(hosts[l.A], hosts[l.B], l.Bandwidth)
	}
	for _, n := range e.network.Nodes {
		p := e.Node("sed", n.Name, fmt.Sprint("SPEED=", n.Speed), fmt.Sprint("COPPICE_MEMORY=", n.Memory, "B"))
		p.Prefix = hosts[n.Name].Prefix
		p.Start()
	}
	e.AwaitTree("m1(e1 e2 e3 e4 e5)")
	declare(t, e.Grid, e.file)
	return e
}

func (e *example) plan(t testing.TB, policy planner.Policy) *planner.Plan {
	p := planner.New(e.network)
	p.Arrive(1, flowmodel.Of(e.flow), policy)
	plan, err := p.Plan(1)
	must(t, err)
	return plan
}

func TestTransfersTakeTheirPlannedPaths(t *testing.T) {
	t.Parallel()
	e := newExample(t)
	if e == nil {
		return
	}
	// Fewer items than a correction takes.
	const items = 3
	r := run(t, e.Client(), e.flow, loads(items, int(e.flow.Source.Size)))
	if <-r.done; len(r.results) != items {
		t.Fatalf("got %v", r.errs)
	}
	r.check("f")
	plan := e.plan(t, planner.Best)
	usage, want := planner.UsageOf(e.network, flowmodel.Of(e.flow), plan), make(map[[2]string]float64)
	for i, route := range plan.Routes {
		for hop := range len(route.Path) - 1 {
			want[[2]string(route.Path[hop:])] += items * usage.Sizes[i]
		}
	}
	if len(want) != 4 {
		t.Fatalf("the plan does not use two paths of two links: %+v", plan)
	}
	for _, l := range e.network.Links {
		for _, hop := range [][2]string{{l.A, l.B}, {l.B, l.A}} {
			if got := e.net.Sent(hop[0], hop[1]); got < want[hop] || got > 1.1*want[hop]+500e3 {
				t.Errorf("%s sent %s %.0f bytes, and the plan says %.0f", hop[0], hop[1], got, want[hop])
			}
		}
	}
}

// BenchmarkShapedLinks gives each policy's throughput over 20 s, once the pipeline is full.
func BenchmarkShapedLinks(b *testing.B) {
	const filling, span = 4 * time.Second, 20 * time.Second
	e := newExample(b)
	if e == nil {
		return
	}
	c := e.Client()
	for _, policy := range []planner.Policy{planner.Best, "tp", "lr"} {
		var first time.Time
		count, began := 0, time.Now()
		news := flow.OnEvent(func(e client.Event) { b.Logf("%s, after %.1f s: %s", policy, time.Since(began).Seconds(), e.Message) })
		for _, err := range flow.Stream[any](b.Context(), c, e.flow, loads(-1, int(e.flow.Source.Size)), flow.Policy(string(policy)), news) {
			if must(b, err); first.IsZero() && time.Since(began) >= filling {
				first = time.Now()
			} else if !first.IsZero() {
				if count++; time.Since(first) >= span {
					rate := float64(count) / time.Since(first).Seconds()
					b.ReportMetric(rate, "items/s-"+string(policy))
					b.ReportMetric(rate/e.plan(b, policy).Throughput, "of-plan-"+string(policy))
					break
				}
			}
		}
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkSounding has the grid measure the links, and gives each as a share of its shaped rate.
func BenchmarkSounding(b *testing.B) {
	e := newExample(b)
	if e == nil {
		return
	}
	declare(b, e.Grid, regexp.MustCompile(`, bandwidth: [^}]*`).ReplaceAllString(e.file, ""))
	view, err := survey.Ask(patient(b), e.Admin.Masters, nil)
	must(b, err)
	for i, l := range view.Network.Links {
		b.ReportMetric(l.Bandwidth/e.network.Links[i].Bandwidth, strings.Join([]string{"share", l.A, l.B}, "-"))
	}
	b.ReportMetric(0, "ns/op")
}

// TestASlowLinkIsNoticed shapes the wider path far below what is declared.
func TestASlowLinkIsNoticed(t *testing.T) {
	t.Parallel()
	e := newExample(t)
	if e == nil {
		return
	}
	e.net.Shape("e2", "e1", 1e6)
	const size = 500_000
	f := &flow.Flow{Source: flow.Source{Node: "e4", Size: size}, Tasks: []flow.Task{task(brief{Name: "sum", Work: 1}, 2000)}}
	f.Tasks[0].Stateful = true
	r := run(t, e.Client(), f, loads(-1, size), flow.Window(4))
	r.awaitNews("source to sum by e2")
	r.awaitNews("source to sum by e3")
	r.awaitMore(5)
	r.check("sum")
}
