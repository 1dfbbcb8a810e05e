package powertest

import (
	"context"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/doctor"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

// gate is the input of a call that runs until a file exists.
type gate struct {
	Path    string
	Movable bool
}

func TestMain(m *testing.M) {
	// The tests mostly wait, so they need no core each.
	_ = flag.Set("test.parallel", "8")
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "where", func(context.Context, any) (string, error) { return os.Getenv("COPPICE_NAME"), nil })
		// gate returns the SeDs that it has run on.
		sed.Register(s, "gate", func(ctx context.Context, g gate) (visited []string, err error) {
			if g.Movable {
				_, err = sed.Restore(ctx, &visited)
			}
			visited = append(visited, os.Getenv("COPPICE_NAME"))
			for backoff := (wake.Backoff{}); err == nil && backoff.Wait(ctx); {
				if _, absent := os.Stat(g.Path); absent == nil {
					break
				} else if g.Movable {
					err = sed.Checkpoint(ctx, &visited)
				}
			}
			return visited, err
		})
	}, map[string]testgrid.Program{"card": serveCard})
}

// A SeD sleeps by stopping its own process, whose id it leaves in the folder $BEDS.
const (
	suspend = `COPPICE_SLEEP_COMMAND=echo $COPPICE_NODE_PID > "$BEDS/$COPPICE_NODE"; kill -STOP $COPPICE_NODE_PID`
	resume  = `COPPICE_WAKE_COMMAND=kill -CONT "$(cat "$BEDS/$COPPICE_NODE")"`
	quick   = "COPPICE_DETECTION_TIME=1s"
)

type rig struct {
	*testgrid.Grid
	t      *testing.T
	ctx    context.Context
	client *client.Client
	beds   string
}

// start wakes by command, unless the options say otherwise.
func start(t *testing.T, o testgrid.Options) *rig {
	beds := t.TempDir()
	o.Env = append([]string{"BEDS=" + beds, suspend, resume, quick, "COPPICE_WAKE_BY=command", "COPPICE_WATTS=idle=100,asleep=10"}, o.Env...)
	g := testgrid.Start(t, o)
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return &rig{g, t, ctx, g.Client(), beds}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// turnOn lets SeDs sleep as soon as they can be spared.
func (r *rig) turnOn(wakeTime time.Duration) {
	r.t.Helper()
	_, err := r.Admin.SetPower(r.ctx, &pb.PowerSettings{On: new(true), Idle: new(int64(time.Second)), Reserve: new(int32(0)), Forecast: new(false), WakeTime: new(int64(wakeTime))})
	must(r.t, err)
}

// awaitSleep goes by the grid's status.
func (r *rig) awaitSleep(names ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, strings.Join(names, " and ")+" sleep", func() bool {
		nodes, _ := r.Admin.Nodes(r.ctx)
		return len(slices.DeleteFunc(nodes, func(n *pb.Node) bool { return n.GetState() != "asleep" || !slices.Contains(names, n.GetName()) })) == len(names)
	})
}

func (r *rig) awaitPower(name, what string, such func(*pb.NodePower) bool) {
	r.t.Helper()
	testenv.Eventually(r.t, name+" "+what, func() bool {
		_, nodes, _ := r.Admin.Power(r.ctx)
		return slices.ContainsFunc(nodes, func(n *pb.NodePower) bool { return n.GetName() == name && such(n) })
	})
}

func (r *rig) awaitReason(name, words string) {
	r.t.Helper()
	r.awaitPower(name, "is noted with "+words, func(n *pb.NodePower) bool { return strings.Contains(n.GetReason(), words) })
}

func (r *rig) events() (all []*pb.GridEvent) {
	r.t.Helper()
	must(r.t, (&events.Reader{Masters: r.Admin.Masters}).Read(r.ctx, func(e *pb.GridEvent) error {
		all = append(all, e)
		return nil
	}))
	return all
}

func (r *rig) awaitEvent(kind events.Kind, node, words string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the log has "+words, func() bool {
		return slices.ContainsFunc(r.events(), func(e *pb.GridEvent) bool {
			return e.GetKind() == string(kind) && e.GetNode() == node && strings.Contains(e.GetMessage(), words)
		})
	})
}

// wantBlameless checks that a SeD has raised no alarm since its first sleep, as subject or as reporter.
func (r *rig) wantBlameless(name string) {
	r.t.Helper()
	slept := false
	for _, e := range r.events() {
		kind := events.Kind(e.GetKind())
		slept = slept || kind == events.Sleep && e.GetNode() == name
		if slept && (kind == events.Suspicion || kind == events.Failure) && (e.GetNode() == name || e.GetReporter() == name) {
			r.t.Errorf("the log has %v", e)
		}
	}
	links, err := events.Links(r.ctx, r.Admin.Masters)
	if must(r.t, err); !slept || slices.ContainsFunc(links, func(l *pb.NodeLink) bool { return l.GetNode() == name && l.GetFailures() > 0 }) {
		r.t.Errorf("%s has a failure, or has not slept: %v", name, links)
	}
}

// problems returns the nodes that the doctor cannot reach.
func (r *rig) problems() (names []string) {
	for _, f := range doctor.Examine(r.ctx, r.ClientFile) {
		if f.Check == doctor.TCP && f.Status == doctor.Problem {
			names = append(names, f.Node)
		}
	}
	return names
}

func (r *rig) where(in any, opts ...client.CallOption) string {
	r.t.Helper()
	node, err := client.Call[string](r.ctx, r.client, "where", in, opts...)
	must(r.t, err)
	return node
}
