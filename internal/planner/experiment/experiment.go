package experiment

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/planner"
)

// Setting is one point of the experiment.
type Setting struct {
	Nodes int `json:"nodes"`
	Flows int `json:"flows"`
	// Bandwidth is that of the widest link, in bytes a second. The others keep their proportion to it.
	Bandwidth float64 `json:"bandwidth"`
}

// Options says what to simulate. Each field may be left out.
type Options struct {
	// Network takes the place of random ones. The figures that its nodes lack are drawn.
	Network *planner.Network
	// Fixed holds the figures that are not to be varied.
	Fixed Setting
	// Runs is how many networks and sets of flows are drawn for each point.
	Runs int
	Seed uint64
}

// DefaultRuns is that of Options.
const DefaultRuns = 5

// Report is the result of the experiment.
type Report struct {
	Runs   int     `json:"runs"`
	Seed   uint64  `json:"seed"`
	Sweeps []Sweep `json:"sweeps"`
}

// Sweep varies "nodes", "flows" or "bandwidth". If all are fixed, the only sweep has one point.
type Sweep struct {
	Varies string  `json:"varies"`
	Points []Point `json:"points"`
}

// Point has the means over the runs of one setting. All policies get the same networks and flows.
type Point struct {
	Setting
	Policies map[planner.Policy]Outcome `json:"policies"`
	// Gain is how much more throughput best has than the best of lr, br and tp: 1 is twice as much.
	Gain float64 `json:"gain"`
}

// The things that a sweep varies.
const (
	Nodes     = "nodes"
	Flows     = "flows"
	Bandwidth = "bandwidth"
)

// sweeps returns the points to simulate, which have no outcomes yet.
func (o Options) sweeps() (sweeps []Sweep) {
	usual, scales := Setting{Nodes: 30, Flows: 50, Bandwidth: 10 * Mbit}, []float64{0.5, 1, 2, 5, 10}
	if o.Network != nil {
		o.Fixed.Nodes, usual.Bandwidth, scales = len(o.Network.Nodes), widest(*o.Network), []float64{0.001, 0.01, 0.1, 1}
	}
	base := Setting{cmp.Or(o.Fixed.Nodes, usual.Nodes), cmp.Or(o.Fixed.Flows, usual.Flows), cmp.Or(o.Fixed.Bandwidth, usual.Bandwidth)}
	sweep := func(varies string, values []float64, set func(*Setting, float64)) {
		s := Sweep{Varies: varies}
		for _, x := range values {
			p := Point{Setting: base}
			set(&p.Setting, x)
			s.Points = append(s.Points, p)
		}
		sweeps = append(sweeps, s)
	}
	if o.Fixed.Nodes == 0 {
		sweep(Nodes, []float64{10, 20, 30, 50, 70}, func(s *Setting, x float64) { s.Nodes = int(x) })
	}
	if o.Fixed.Flows == 0 {
		sweep(Flows, []float64{10, 30, 50, 70, 90}, func(s *Setting, x float64) { s.Flows = int(x) })
	}
	if o.Fixed.Bandwidth == 0 && base.Bandwidth > 0 {
		sweep(Bandwidth, scales, func(s *Setting, x float64) { s.Bandwidth *= x })
	}
	if sweeps == nil {
		sweeps = []Sweep{{Varies: Nodes, Points: []Point{{Setting: base}}}}
	}
	return sweeps
}

func widest(n planner.Network) (bandwidth float64) {
	for _, l := range n.Links {
		bandwidth = max(bandwidth, l.Bandwidth)
	}
	return bandwidth
}

func (o Options) check() error {
	if o.Network == nil {
		return nil
	}
	switch {
	case o.Fixed.Nodes != 0:
		return fault.New(fault.Invalid, "a given network has its own number of nodes; leave out --nodes")
	case !slices.ContainsFunc(o.Network.Nodes, func(n planner.Node) bool { return !n.Switch }):
		return fault.New(fault.Invalid, "the network has no node that runs tasks; add one")
	}
	return complete(rand.New(rand.NewPCG(0, 0)), *o.Network, 1).Check()
}

// draw gives a run the same nodes and flows at every setting, as far as their numbers allow, so that
// the points of a sweep differ only in what it varies.
func (o Options) draw(s Setting, run int) (planner.Network, []arrival) {
	r := rand.New(rand.NewPCG(o.Seed, uint64(run)))
	if o.Network == nil {
		n := randomNetwork(r, s.Nodes, s.Bandwidth)
		return n, arrivals(r, n, s.Flows)
	}
	n := complete(r, *o.Network, s.Bandwidth/cmp.Or(widest(*o.Network), 1))
	return n, arrivals(r, n, s.Flows)
}

// Run simulates on all cores. The same options give the same report. It calls progress, which may be
// nil, after each point.
func Run(ctx context.Context, o Options, progress func(done, all int)) (Report, error) {
	if err := o.check(); err != nil {
		return Report{}, err
	}
	o.Runs = cmp.Or(o.Runs, DefaultRuns)
	report := Report{Runs: o.Runs, Seed: o.Seed, Sweeps: o.sweeps()}
	var points []*Point
	for _, s := range report.Sweeps {
		for i := range s.Points {
			points = append(points, &s.Points[i])
		}
	}
	for i, p := range points {
		if same := slices.IndexFunc(points[:i], func(q *Point) bool { return q.Setting == p.Setting }); same >= 0 {
			*p = *points[same]
		} else if err := o.measure(ctx, p); err != nil {
			return Report{}, err
		}
		if progress != nil {
			progress(i+1, len(points))
		}
	}
	return report, nil
}

func (o Options) measure(ctx context.Context, p *Point) error {
	policies := planner.Policies()
	outcomes := make([]Outcome, o.Runs*len(policies))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range outcomes {
		group.Go(func() (err error) {
			n, coming := o.draw(p.Setting, i%o.Runs)
			outcomes[i], err = simulate(ctx, n, coming, policies[i/o.Runs])
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	p.Policies = map[planner.Policy]Outcome{}
	for i, outcome := range outcomes {
		mean := p.Policies[policies[i/o.Runs]]
		mean.add(outcome, 1/float64(o.Runs))
		p.Policies[policies[i/o.Runs]] = mean
	}
	if rival := max(p.Policies[planner.LR].Throughput, p.Policies[planner.BR].Throughput, p.Policies[planner.TP].Throughput); rival > 0 {
		p.Gain = p.Policies[planner.Best].Throughput/rival - 1
	}
	return nil
}
