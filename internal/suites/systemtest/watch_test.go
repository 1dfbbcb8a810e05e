//go:build unix

package systemtest

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func start(t *testing.T, tree string, env ...string) *testgrid.Grid {
	t.Helper()
	t.Parallel()
	return testgrid.Start(t, testgrid.Options{Tree: tree, Env: env})
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

// watched is a call that runs until its test opens the board.
type watched[Out any] struct {
	*client.Future[Out]
	t     *testing.T
	board board

	mu     sync.Mutex
	events []client.Event
}

func watch[Out any](t *testing.T, c *client.Client, service string, opts ...client.CallOption) *watched[Out] {
	w := &watched[Out]{t: t, board: board(t.TempDir())}
	w.Future = client.Go[Out](patient(t), c, service, w.board, append([]client.CallOption{often, client.OnEvent(w.record)}, opts...)...)
	return w
}

func (w *watched[Out]) record(e client.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.events = append(w.events, e)
}

func (w *watched[Out]) seen(kind client.EventKind) []client.Event {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.events), func(e client.Event) bool { return e.Kind != kind })
}

// await returns the nth event of a kind, counting from 1.
func (w *watched[Out]) await(kind client.EventKind, n int) client.Event {
	w.t.Helper()
	testenv.Eventually(w.t, "the call has "+string(kind), func() bool { return len(w.seen(kind)) >= n })
	return w.seen(kind)[n-1]
}

// awaitMore waits for an event that happens from now on.
func (w *watched[Out]) awaitMore(kind client.EventKind) client.Event {
	w.t.Helper()
	return w.await(kind, len(w.seen(kind))+2)
}

func (w *watched[Out]) finish() Out {
	w.t.Helper()
	w.board.open()
	out, err := w.Wait(patient(w.t))
	must(w.t, err)
	return out
}

// undisturbed finishes a count, which must have had one attempt.
func undisturbed(w *watched[tally]) {
	w.t.Helper()
	if out := w.finish(); !out.right() || w.board.count("start") != 1 || len(w.seen(client.Lost)) > 0 {
		w.t.Errorf("got %+v after %d starts and the losses %v", out, w.board.count("start"), w.seen(client.Lost))
	}
}

// resumed finishes a count, which must have gone on from a checkpoint on another SeD than lost.
func resumed(w *watched[tally], lost string) {
	w.t.Helper()
	w.await(client.Resumed, 1)
	if out := w.finish(); !out.right() || out.ResumedAt == 0 || out.Node == lost {
		w.t.Errorf("got %+v after %s was lost", out, lost)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got the error %v, want one of the kind %q", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error lacks %q: %v", phrase, err)
		}
	}
}

func filesIn(dir string) (paths []string) {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

func storeDir(g *testgrid.Grid) string { return filepath.Join(g.Process("m1").Dir, "store", "calls") }

func awaitEmpty(t *testing.T, dir string) {
	t.Helper()
	testenv.Eventually(t, dir+" is empty", func() bool { return len(filesIn(dir)) == 0 })
}
