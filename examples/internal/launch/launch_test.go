//go:build unix

package launch

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed/kernel"
)

// where finds out which process runs it.
type where struct {
	// Fatal kills any SeD but the test's own process.
	Fatal bool
	// At binds a child to a path, and Hold keeps the slot until the call ends.
	At   string
	Hold bool
	PID  int
}

func (w *where) React(*kernel.Context, *where) error { return nil }

func (w *where) Act(ctx *kernel.Context) error {
	if w.At != "" {
		ctx.Send(&where{}, kernel.At(w.At))
	}
	if w.Hold {
		<-ctx.Done()
	}
	if w.Fatal && os.Getenv("COPPICE_NAME") != "" {
		os.Exit(1)
	}
	w.PID = os.Getpid()
	return nil
}

var program = Program[*where]{Name: "where", Kernels: kernel.New[*where]("where", kernel.Parent[*where, *where]("where")), Probe: &where{}}

func TestMain(m *testing.M) {
	testgrid.Main(m, nil, map[string]testgrid.Program{"sed": func(ctx context.Context) error { return program.Serve(ctx) }})
}

func start(t *testing.T, tree string) (context.Context, *testgrid.Grid) {
	g := testgrid.Start(t, testgrid.Options{Tree: tree})
	t.Setenv("COPPICE_CONFIG", g.ClientFile)
	t.Setenv("COPPICE_STATE_DIR", t.TempDir())
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx, g
}

func wantPID(ctx context.Context, t *testing.T, root *where, want int) {
	t.Helper()
	var log strings.Builder
	if got, err := program.Run(ctx, root, &log); err != nil || got.PID != want {
		t.Fatalf("got %+v, %v; want the process %d\n%s", got, err, want, log.String())
	}
}

func TestServesItselfForTheLengthOfEachRun(t *testing.T) {
	ctx, g := start(t, "m1")
	for range 2 {
		wantPID(ctx, t, &where{}, os.Getpid())
		g.AwaitTree("m1")
	}
}

func TestUsesASeDUntilThatIsLost(t *testing.T) {
	ctx, g := start(t, "m1(s1)")
	wantPID(ctx, t, &where{}, g.Process("s1").PID())
	wantPID(ctx, t, &where{Fatal: true}, os.Getpid())
}

func TestAUserWhoMayNotServeIsToldWhatToDo(t *testing.T) {
	ctx, g := start(t, "m1")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	token, err := identity.ParseToken(g.Token("user", "ann"))
	must(err)
	key, err := identity.NewKey()
	must(err)
	creds, masters, err := access.Join(ctx, token, key, &pb.JoinRequest{Name: "ann"})
	must(err)
	file := filepath.Join(t.TempDir(), "client.yaml")
	must(access.Save(file, creds, masters))
	t.Setenv("COPPICE_CONFIG", file)

	if _, err := program.Run(ctx, &where{}, t.Output()); err == nil || !strings.Contains(err.Error(), "have an admin run: where serve") {
		t.Fatalf("got %v", err)
	}
	g.AwaitNode(g.Node("sed", "s1").Start().Name)
	wantPID(ctx, t, &where{}, g.Process("s1").PID())
}

func TestTheGridsWordsForADelayAreUnderstood(t *testing.T) {
	ctx, g := start(t, "m1")
	c, err := client.Dial(ctx)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	// await returns once a call has such a delay, and leaves it to go on until ctx ends.
	await := func(root *where, such func(delay) bool) {
		t.Helper()
		heard, hear := context.WithCancel(ctx)
		defer hear()
		client.Go[*where](ctx, c, program.Name, root, client.OnEvent(func(e client.Event) {
			if such(delayOf(e)) {
				hear()
			}
		}))
		if <-heard.Done(); ctx.Err() != nil {
			t.Fatalf("%+v never had the delay that it should", root)
		}
	}
	await(&where{}, func(d delay) bool { return stuck{errors.New(d.lack)}.lack() == `no SeD offers "where"` })
	g.AwaitNode(g.Node("sed", "s1", "COPPICE_SLOTS=1").Start().Name)
	await(&where{At: "absent"}, func(d delay) bool { return strings.HasSuffix(stuck{errors.New(d.lack)}.lack(), `holds "absent"`) })
	client.Go[*where](ctx, c, program.Name, &where{Hold: true})
	await(&where{Hold: true}, func(d delay) bool { return d.busy && d.lack == "" })
}
