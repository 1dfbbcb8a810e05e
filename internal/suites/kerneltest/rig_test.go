//go:build unix

package kerneltest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
	"github.com/coppice-grid/coppice/sed/kernel"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		if err := program.Register(s); err != nil {
			panic(err)
		}
		nestedServices(s)
	}, nil)
}

var program = kernel.New[*script]("script", kernel.Parent[*script]("script"))

// board is a folder in which every process notes what it does.
type board string

func (b board) note(what string) {
	f, err := os.OpenFile(filepath.Join(string(b), what), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err == nil {
		_, _ = fmt.Fprintln(f, cmp.Or(os.Getenv("COPPICE_NAME"), "test"))
		_ = f.Close()
	}
}

// nodes lists who has noted something, in order.
func (b board) nodes(what string) []string {
	text, _ := os.ReadFile(filepath.Join(string(b), what))
	return strings.Fields(string(text))
}

func (b board) await(t *testing.T, what string, count int) []string {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("%q is noted %d times", what, count), func() bool { return len(b.nodes(what)) >= count })
	return b.nodes(what)
}

// hold waits until the test notes "open".
func (b board) hold(ctx context.Context) error {
	b.note("held")
	for len(b.nodes("open")) == 0 {
		if ctx.Err() != nil {
			b.note("stopped")
			return ctx.Err()
		}
		time.Sleep(5 * time.Millisecond)
	}
	return nil
}

// script is a kernel that does as its fields say. Each adds its Value to Sum, so a child that is
// reacted to twice, or never, shows in the root's.
type script struct {
	Board board
	// Name is noted by Act.
	Name     string
	Children []*script
	// Chain is the length of a line of descendants.
	Chain int
	// These are how it is sent.
	At    string
	Disk  bool
	Every time.Duration
	// Hold makes Act wait for the board, and First has React cancel the other children.
	Hold, First bool
	Fail        string
	Load        []byte

	Value, Sum int
	Text       string
	Periodic   int
}

func (k *script) Act(ctx *kernel.Context) error {
	if k.Sum = k.Value; k.Name != "" {
		k.Board.note(k.Name)
	}
	if k.Hold {
		if err := k.Board.hold(ctx); err != nil {
			return err
		}
	}
	switch k.Fail {
	case "":
	case "exit":
		os.Exit(3)
	case "panic":
		panic("on purpose")
	default:
		return errors.New(k.Fail)
	}
	if k.At != "" {
		text, err := os.ReadFile(ctx.Path())
		if k.Text = string(text); err != nil {
			return err
		}
	}
	if k.Chain > 0 {
		k.Children = []*script{{Chain: k.Chain - 1, Value: 1}}
	}
	for _, child := range k.Children {
		var opts []kernel.SendOption
		if child.At != "" {
			opts = append(opts, kernel.At(child.At))
		}
		if child.Disk {
			opts = append(opts, kernel.OnDisk())
		}
		if child.Every > 0 {
			opts = append(opts, kernel.Every(child.Every))
			k.Periodic++
		}
		child.Board = k.Board
		ctx.Send(child, opts...)
	}
	k.Children = nil
	return nil
}

func (k *script) React(ctx *kernel.Context, child *script) error {
	k.Sum, k.Text = k.Sum+child.Sum+len(child.Load), k.Text+child.Text
	if k.First || ctx.Waiting() == k.Periodic {
		ctx.CancelChildren()
	}
	return nil
}

// ticker keeps its parent's tree changing, and so its checkpoints coming.
func ticker() *script { return &script{Every: 20 * time.Millisecond} }

// bush returns a full tree, and its sum. Every fifth leaf holds.
func bush(depth, width int, leaves *int) (k *script, sum int) {
	if depth == 0 {
		*leaves++
		return &script{Name: "leaf", Value: *leaves * *leaves, Hold: *leaves%5 == 0}, *leaves * *leaves
	}
	k, sum = &script{Value: 1}, 1
	for range width {
		child, part := bush(depth-1, width, leaves)
		k.Children, sum = append(k.Children, child), sum+part
	}
	return k, sum
}

// run is a root that has been submitted.
type run struct {
	board
	t      *testing.T
	grid   *testgrid.Grid
	client *client.Client
	id     client.JobID
}

func start(t *testing.T, o testgrid.Options) *testgrid.Grid {
	t.Parallel()
	return testgrid.Start(t, o)
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error of kind %q with %q", err, kind, text)
	}
}

func submit(t *testing.T, g *testgrid.Grid, root *script) *run {
	t.Helper()
	r := &run{board: board(t.TempDir()), t: t, grid: g, client: g.Client()}
	root.Board, root.Name = r.board, "root"
	var err error
	r.id, err = r.client.Submit(patient(t), "script", root, client.CheckpointEvery(100*time.Millisecond))
	must(t, err)
	return r
}

func (r *run) job() *pb.Job {
	number, _ := jobclient.ParseID(string(r.id))
	response, _ := transport.Ask(patient(r.t), r.grid.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Show, &pb.ShowRequest{Id: number})
	return response.GetJob()
}

// awaitCheckpoint waits for one of the root's that was taken after now.
func (r *run) awaitCheckpoint() {
	r.t.Helper()
	want := r.job().GetCheckpoints() + 3
	testenv.Eventually(r.t, "the root saves checkpoints", func() bool { return r.job().GetCheckpoints() >= want })
}

func (r *run) result() (*script, error) { return client.Result[*script](patient(r.t), r.client, r.id) }

// finish opens the board.
func (r *run) finish(want int) *script {
	r.t.Helper()
	r.note("open")
	root, err := r.result()
	if must(r.t, err); root.Sum != want {
		r.t.Fatalf("the sum is %d, want %d", root.Sum, want)
	}
	return root
}

// awaitBusy waits until so many slots are at work.
func awaitBusy(t *testing.T, g *testgrid.Grid, want int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(want, " slots are busy"), func() bool {
		busy := 0
		for _, n := range g.Nodes() {
			busy += int(n.GetCapacity().GetBusy())
		}
		return busy == want
	})
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

func holder(name string) *script { return &script{Name: name, Hold: true, Value: 1} }
