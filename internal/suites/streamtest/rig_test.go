//go:build unix

package streamtest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "step", step)
		sed.Register(s, "count", func(_ context.Context, n int) (*load, error) {
			if n >= counted {
				return nil, nil
			}
			return &load{Item: n}, nil
		})
		sed.Register(s, "falter", func(_ context.Context, n int) (load, error) {
			if n == 2 {
				return load{}, errors.New("the camera is off")
			}
			return load{Item: n}, nil
		})
	}, nil)
}

// counted is how many items the service count gives.
const counted = 30

// load is what passes between steps. Each adds its name and its SeD to the trail.
type load struct {
	Item  int
	Trail map[string]string
	// Sum is that of the items that a stateful step has seen.
	Sum     int
	Resumed bool
	Bytes   ballast
}

// ballast is bytes that cost a step nothing to make or to read, so that its work is what its brief says.
type ballast []byte

var zeros = make(ballast, 5e6)

func (*ballast) UnmarshalCBOR([]byte) error { return nil }

// brief is a step's constant input.
type brief struct {
	Name string
	// Sizes has the bytes for each successor, if the step splits its output.
	Sizes map[string]int
	// Work takes as long as on a node of the speed in $SPEED.
	Work float64
	// On the item Hold, it holds, with its file in the folder Board. It fails on the item Fail.
	Hold, Fail int
	Board      string
}

// either is a brief or a load.
type either struct {
	brief
	load
}

func step(ctx context.Context, inputs map[string]either) (any, error) {
	began, b := time.Now(), inputs["input"].brief
	out := load{Item: -1, Trail: map[string]string{b.Name: os.Getenv("COPPICE_NAME")}}
	for name, in := range inputs {
		if name == "input" || name == "previous" {
			continue
		}
		if out.Item >= 0 && out.Item != in.Item {
			return nil, fmt.Errorf("the items %d and %d were joined", out.Item, in.Item)
		}
		out.Item, out.Resumed, out.Sum = in.Item, out.Resumed || in.Resumed, max(out.Sum, in.Sum)
		maps.Copy(out.Trail, in.Trail)
	}
	if previous, stateful := inputs["previous"]; stateful {
		out.Sum = previous.Sum + out.Item
	}
	if b.Fail > 0 && out.Item == b.Fail {
		return nil, errors.New("on purpose")
	}
	if b.Hold > 0 && out.Item == b.Hold {
		if err := hold(ctx, b.Board, &out); err != nil {
			return nil, err
		}
	}
	var result any = out
	if b.Sizes != nil {
		parts := map[string]load{b.Name: out}
		for to, size := range b.Sizes {
			out.Bytes = zeros[:size]
			parts[to] = out
		}
		result = parts
	}
	if speed, _ := strconv.ParseFloat(os.Getenv("SPEED"), 64); speed > 0 {
		time.Sleep(time.Duration(b.Work/speed*float64(time.Second)) - time.Since(began))
	}
	return result, nil
}

// hold names its SeD in the file "held", once it has stored a checkpoint. Only a later attempt returns.
func hold(ctx context.Context, board string, out *load) (err error) {
	var turns int
	out.Resumed, err = sed.Restore(ctx, &turns)
	if named, _ := os.ReadFile(filepath.Join(board, "held")); len(named) > 0 {
		return err
	}
	for saved := 0; err == nil; time.Sleep(5 * time.Millisecond) {
		if turns++; sed.CheckpointDue(ctx) {
			// The second is not due before the first is stored.
			if saved++; saved == 2 {
				err = os.WriteFile(filepath.Join(board, "held"), []byte(os.Getenv("COPPICE_NAME")), 0o600)
			}
			err = errors.Join(err, sed.Checkpoint(ctx, &turns))
		}
	}
	return err
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

// start founds a grid whose SeDs have 1 GB each, and declares a network on it.
func start(t *testing.T, o testgrid.Options, network string) *testgrid.Grid {
	t.Parallel()
	o.Env = append(o.Env, "COPPICE_MEMORY=1GB")
	g := testgrid.Start(t, o)
	declare(t, g, network)
	return g
}

func declare(t testing.TB, g *testgrid.Grid, network string) {
	t.Helper()
	_, err := transport.Ask(patient(t), g.Admin.Masters, pb.NewStreamServiceClient, pb.StreamServiceClient.Declare, &pb.DeclareRequest{File: []byte(network)})
	must(t, err)
}

// mesh is a network in which s1 to sN are all linked.
func mesh(n int) string {
	nodes, links := "nodes:\n", "links:\n"
	for i := 1; i <= n; i++ {
		nodes += fmt.Sprintf("- {name: s%d, speed: 10}\n", i)
		for j := 1; j < i; j++ {
			links += fmt.Sprintf("- {between: [s%d, s%d], bandwidth: 100MB/s}\n", j, i)
		}
	}
	return nodes + links
}

// task is a step with some memory, in megabytes.
func task(b brief, memory int64, successors ...string) flow.Task {
	t := flow.Task{Name: b.Name, Service: "step", Input: b, Memory: memory * 1e6, Split: b.Sizes != nil, Work: b.Work, CheckpointEvery: 20 * time.Millisecond}
	for _, to := range successors {
		t.Outputs = append(t.Outputs, flow.Output{To: to, Size: int64(b.Sizes[to])})
	}
	return t
}

// loads gives items of some bytes, until the count or for ever.
func loads(count, size int) iter.Seq[load] {
	return func(yield func(load) bool) {
		for i := 0; i != count && yield(load{Item: i, Bytes: zeros[:size]}); i++ {
			continue
		}
	}
}

// running is a stream whose results and news are gathered in the background.
type running struct {
	t    *testing.T
	stop context.CancelFunc
	done chan struct{}

	mu      sync.Mutex
	results []map[string]load
	errs    []error
	news    []string
}

func run(t *testing.T, c *client.Client, f *flow.Flow, items iter.Seq[load], opts ...flow.StreamOption) *running {
	ctx, stop := context.WithCancel(patient(t))
	r := &running{t: t, stop: stop, done: make(chan struct{})}
	opts = append(opts, flow.OnEvent(func(e client.Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.news = append(r.news, fmt.Sprint(e.Kind, ": ", e.Message))
	}))
	go func() {
		defer close(r.done)
		for result, err := range flow.Stream[map[string]load](ctx, c, f, items, opts...) {
			r.mu.Lock()
			r.results, r.errs = append(r.results, result), append(r.errs, err)
			r.mu.Unlock()
		}
	}()
	t.Cleanup(func() {
		if r.end(); t.Failed() {
			t.Logf("%d results, and this news:\n%s", len(r.results), strings.Join(r.news, "\n"))
		}
	})
	return r
}

func (r *running) await(what string, done func() bool) {
	r.t.Helper()
	testenv.Eventually(r.t, what, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return done()
	})
}

// awaitMore waits for so many further results, and returns the last.
func (r *running) awaitMore(n int) (last map[string]load) {
	r.t.Helper()
	want := -1
	r.await("more items are through", func() bool {
		if want < 0 {
			want = len(r.results) + n
		}
		if len(r.results) > 0 {
			must(r.t, r.errs[len(r.errs)-1])
			last = r.results[len(r.results)-1]
		}
		return len(r.results) >= want
	})
	return last
}

func (r *running) awaitNews(text string) {
	r.t.Helper()
	r.await("the stream says "+text, func() bool { return len(r.news) > 0 && strings.Contains(r.news[len(r.news)-1], text) })
}

func (r *running) end() {
	r.stop()
	<-r.done
}

// check ends the stream, and looks at what the stateful step named sink has given.
func (r *running) check(sink string) {
	r.t.Helper()
	r.end()
	for i, result := range r.results {
		if i == len(r.results)-1 && errors.Is(r.errs[i], context.Canceled) {
			break
		}
		if got := result[sink]; r.errs[i] != nil || got.Item != i || got.Sum != i*(i+1)/2 {
			r.t.Fatalf("result %d is %+v, %v", i, got, r.errs[i])
		}
	}
}
