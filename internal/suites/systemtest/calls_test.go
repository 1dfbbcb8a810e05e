//go:build unix

package systemtest

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestServiceErrorsReachTheCaller(t *testing.T) {
	g := start(t, "m1(s1)")
	c, ctx := g.Client(), patient(t)
	b := board(t.TempDir())
	_, err := client.Call[int](ctx, c, "panic", b)
	wantError(t, err, client.ErrPanicked, "nil map", "s1", "services_test.go")
	_, err = client.Call[int](ctx, c, "goexit", nil)
	wantError(t, err, client.ErrPanicked, "Goexit")
	_, err = client.Call[int](ctx, c, "square", -2)
	wantError(t, err, client.ErrFailed, "square", "-2 is negative")
	_, err = client.Call[int](ctx, c, "square", "two")
	wantError(t, err, client.ErrInvalid, "input", "square")
	_, err = client.Call[[]string](ctx, c, "square", 2)
	wantError(t, err, client.ErrInvalid, "result", "square")
	if starts := b.count("start"); starts != 1 {
		t.Errorf("the panic ran %d times", starts)
	}
	g.AwaitNode("s1")
}

func TestBadCallsAreRefusedAtTheSender(t *testing.T) {
	c, ctx := start(t, "m1").Client(), patient(t)
	_, err := client.Call[any](ctx, c, "echo", make([]byte, codec.MaxValue+1))
	wantError(t, err, client.ErrTooLarge, "1 GiB")
	_, err = client.Call[any](ctx, c, "echo", client.NewFile("/no/such/file"))
	wantError(t, err, client.ErrInvalid, "/no/such/file")
	_, err = client.Call[any](ctx, c, "echo", func() {})
	wantError(t, err, client.ErrInvalid)
	_, err = client.Call[any](ctx, c, "\xff", 1)
	wantError(t, err, client.ErrInvalid, "name")
	for _, bad := range []client.CallOption{
		client.Retries(-1), client.CrashLimit(0), client.Timeout(0), client.Cores(-1), client.Memory(-1),
		client.Label("", "x"), client.Window(0), client.CheckpointEvery(-1),
	} {
		_, err = client.Go[any](ctx, c, "echo", 1, bad).Wait(ctx)
		wantError(t, err, client.ErrInvalid)
	}
}

func TestNeedsChooseTheSeD(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_CORES=2", "COPPICE_MEMORY=1GiB")
	g.Node("sed", "s2", "COPPICE_CORES=8", "COPPICE_MEMORY=4GiB", "COPPICE_LABELS=gpu=a100").Start()
	g.AwaitNode("s2")
	c, ctx := g.Client(), patient(t)
	for _, need := range []client.CallOption{client.Cores(4), client.Memory(2 << 30), client.Label("gpu", "a100")} {
		if node, err := client.Call[string](ctx, c, "where", nil, need); node != "s2" {
			t.Errorf("ran on %q: %v", node, err)
		}
	}
	for range 2 {
		_, err := client.Call[any](ctx, c, "sqare", 1)
		wantError(t, err, client.ErrNoService, `did you mean "square"`, "coppice services")
	}
	_, err := client.Call[any](ctx, c, "square", 1, client.Cores(16))
	wantError(t, err, client.ErrNoService, "16 cores", "s2 has 8 cores")
}

func TestCallsEndWithTheirCaller(t *testing.T) {
	g := start(t, "m1(s1)")
	for name, test := range map[string]struct {
		end  func(*client.Client, *watched[tally])
		opts []client.CallOption
		want error
	}{
		"cancel":  {func(_ *client.Client, w *watched[tally]) { w.Cancel() }, nil, context.Canceled},
		"close":   {func(c *client.Client, _ *watched[tally]) { _ = c.Close() }, nil, client.ErrClosed},
		"timeout": {func(*client.Client, *watched[tally]) {}, []client.CallOption{client.Timeout(5 * time.Second)}, context.DeadlineExceeded},
	} {
		t.Run(name, func(t *testing.T) {
			c := g.Client()
			call := watch[tally](t, c, "count", test.opts...)
			call.await(client.Checkpointed, 1)
			test.end(c, call)
			_, err := call.Wait(patient(t))
			wantError(t, err, test.want, "count", "s1")
			testenv.Eventually(t, "the service stops", func() bool { return call.board.count("stop") == 1 })
			awaitEmpty(t, storeDir(g))
		})
	}
}

func TestWaitingHasAReason(t *testing.T) {
	c := start(t, "m1(s1)").Client()
	running := watch[tally](t, c, "count")
	running.await(client.Progressed, 1)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := running.Wait(gone)
	wantError(t, err, context.Canceled)

	waiting := watch[tally](t, c, "count")
	waiting.await(client.Waiting, 1)
	waiting.Cancel()
	_, err = waiting.Wait(patient(t))
	wantError(t, err, context.Canceled, "every slot", "busy")
	undisturbed(running)
	if waiting.board.count("start") > 0 || waiting.ID() == running.ID() {
		t.Error("the cancelled call ran, or shares an id")
	}
}

func TestValuesAndFilesOfAnySizeTravel(t *testing.T) {
	g := start(t, "m1(s1)")
	c, dir := g.Client(), t.TempDir()
	type cargo struct {
		NaN   float64
		Big   uint64
		Bytes []byte
		Files []client.File
	}
	random := rand.NewChaCha8([32]byte{1})
	for _, size := range []int{0, 1, 64 << 10, 64<<10 + 1, 40 << 20} {
		in := cargo{NaN: math.NaN(), Big: math.MaxUint64, Bytes: make([]byte, size)}
		_, _ = random.Read(in.Bytes)
		path := filepath.Join(dir, "it's a file")
		must(t, os.WriteFile(path, in.Bytes, 0o600))
		for _, in.Files = range [][]client.File{nil, {client.NewFile(path), client.NewFile(path)}} {
			out, err := client.Call[cargo](patient(t), c, "echo", in, client.FilesTo(dir))
			must(t, err)
			if !math.IsNaN(out.NaN) || out.Big != in.Big || !bytes.Equal(out.Bytes, in.Bytes) || len(out.Files) != len(in.Files) {
				t.Fatalf("a value of %d bytes changed", size)
			}
			for _, file := range out.Files {
				if data, err := os.ReadFile(file.Path()); err != nil || !bytes.Equal(data, in.Bytes) || file.Path() == path {
					t.Errorf("a file of %d bytes came back wrong at %s: %v", size, file.Path(), err)
				}
			}
		}
	}
	awaitEmpty(t, filepath.Join(g.Process("s1").Dir, "work"))
}

func TestMapIsOrderedAndBounded(t *testing.T) {
	c := start(t, "m1(a1(s1 s2))").Client()
	for window, opts := range map[int][]client.CallOption{1024: nil, 7: {client.Window(7)}} {
		read, next := 0, 0
		endless := func(yield func(int) bool) {
			for n := 0; yield(n - 2*n*min(1, n%1000/999)); n++ {
				read++
			}
		}
		for out, err := range client.Map[int](patient(t), c, "square", endless, opts...) {
			if next%1000 == 999 {
				wantError(t, err, client.ErrFailed, "negative")
			} else if err != nil || out != next*next || read-next > window {
				t.Fatalf("result %d is %d, %v, with %d read", next, out, err, read)
			}
			if next++; next == 5000 {
				break
			}
		}
	}
}

func TestLeavingMapStopsItsCalls(t *testing.T) {
	c := start(t, "m1(s1 s2)").Client()
	done, endless := board(t.TempDir()), board(t.TempDir())
	done.open()
	for _, err := range client.Map[tally](patient(t), c, "count", slices.Values([]board{done, endless})) {
		must(t, err)
		testenv.Eventually(t, "the second call starts", func() bool { return endless.count("start") == 1 })
		break
	}
	testenv.Eventually(t, "the second call stops", func() bool { return endless.count("stop") == 1 })
}

func TestMapSurvivesAKill(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	next := 0
	for out, err := range client.Map[int](patient(t), g.Client(), "square", func(yield func(int) bool) {
		for n := 0; n < 10_000 && yield(n); n++ {
			if n == 5000 {
				g.Process("s1").Kill()
			}
		}
	}) {
		if err != nil || out != next*next {
			t.Fatalf("result %d is %d, %v", next, out, err)
		}
		next++
	}
	if next != 10_000 {
		t.Errorf("got %d results", next)
	}
}

func TestClientsShareOneSlot(t *testing.T) {
	g := start(t, "m1(s1)")
	hog, stop := context.WithCancel(patient(t))
	var hogging sync.WaitGroup
	defer hogging.Wait()
	defer stop()
	greedy := g.Client()
	hogging.Go(func() {
		for _, err := range client.Map[int](hog, greedy, "square", func(yield func(int) bool) {
			for more := true; more; {
				more = yield(2)
			}
		}) {
			if err != nil && hog.Err() == nil {
				t.Error(err)
			}
		}
	})
	var callers sync.WaitGroup
	for i := range 4 {
		c := g.Client()
		callers.Go(func() {
			for _, service := range []string{"echo", "where", "echo"} {
				if out, err := client.Call[string](patient(t), c, service, strings.Repeat("x", i)); err != nil {
					t.Errorf("got %q, %v", out, err)
				}
			}
		})
	}
	callers.Wait()
}

func TestMapStopsWithItsContext(t *testing.T) {
	c := start(t, "m1(s1)").Client()
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel()
	var errs []error
	for _, err := range client.Map[int](ctx, c, "square", slices.Values(make([]int, 500))) {
		errs = append(errs, err)
		cancel()
	}
	if len(errs) != 2 {
		t.Fatalf("got %d results", len(errs))
	}
	wantError(t, errs[1], context.Canceled)
}

func TestResultsThatNobodyGetsLeaveNoFiles(t *testing.T) {
	c, path, dir := start(t, "m1(s1)").Client(), filepath.Join(t.TempDir(), "file"), t.TempDir()
	must(t, os.WriteFile(path, []byte("text"), 0o600))
	_, err := client.Call[int](patient(t), c, "echo", client.NewFile(path), client.FilesTo(dir))
	wantError(t, err, client.ErrInvalid)
	for out, err := range client.Map[client.File](patient(t), c, "echo", slices.Values(slices.Repeat([]client.File{client.NewFile(path)}, 50)), client.FilesTo(dir)) {
		must(t, err)
		testenv.Eventually(t, "later results arrive", func() bool { return len(filesIn(dir)) > 1 })
		must(t, os.Remove(out.Path()))
		break
	}
	awaitEmpty(t, dir)
}
