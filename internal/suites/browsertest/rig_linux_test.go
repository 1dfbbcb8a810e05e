package browsertest

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
)

type order struct {
	Seed    uint64  `doc:"Where the generator starts"`
	Scale   float64 `doc:"What each weight is multiplied by"`
	Label   string
	Exact   bool
	Weights []int64
	Grid    struct{ Rows, Cols uint8 }
	Sample  *client.File `cbor:",omitempty"`
}

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.RegisterCommands(s)
		sed.Register(s, "echo", func(_ context.Context, in order) (order, error) { return in, nil }, sed.Description("Returns its input"))
		sed.Register(s, "anneal", anneal, sed.Description("Takes so many steps of a tenth of a second"), sed.Version("1.2"))
	}, nil)
}

func anneal(ctx context.Context, steps int) (int, error) {
	step := 0
	_, err := sed.Restore(ctx, &step)
	for ; step < steps && err == nil; step++ {
		time.Sleep(100 * time.Millisecond)
		sed.Progress(ctx, float64(step), float64(steps))
		if err = ctx.Err(); sed.CheckpointDue(ctx) {
			err = sed.Checkpoint(ctx, step)
		}
	}
	return step, err
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a grid, its command line and a browser.
type rig struct {
	*testgrid.Grid
	*tab
	coppice string
	// dir is the user's, and open is a folder that tasks can read too.
	dir, open string
}

func newRig(t testing.TB, o testgrid.Options) *rig {
	o.Env = append([]string{"COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off"}, o.Env...)
	r := &rig{coppice: testenv.Build(t, "cmd/coppice", ""), dir: t.TempDir(), open: testenv.OpenDir(t)}
	must(t, os.CopyFS(r.dir, os.DirFS("testdata")))
	r.Grid = testgrid.Start(t, o)
	// The browser closes first, and so never sees the grid go.
	r.tab = newTab(t)
	return r
}

// step runs a part of a test. Each builds on those before it, so a failure ends the test.
func (r *rig) step(t *testing.T, name string, run func(*rig)) {
	passed := t.Run(name, func(part *testing.T) {
		r.t = part
		defer func() { r.t = t }()
		run(r)
		r.checkConsole()
	})
	if !passed {
		t.FailNow()
	}
}

// command prepares the admin's command line, unless the arguments name another's file.
func (r *rig) command(args ...string) *exec.Cmd {
	c := exec.Command(r.coppice, args...)
	c.Dir, c.Env = r.dir, append(os.Environ(), "COPPICE_CONFIG="+r.ClientFile)
	return c
}

func (r *rig) run(args ...string) string {
	r.t.Helper()
	var stderr strings.Builder
	c := r.command(args...)
	c.Stderr = &stderr
	output, err := c.Output()
	if err != nil {
		r.t.Fatalf("coppice %q: %v: %s", args, err, &stderr)
	}
	return strings.TrimSpace(string(output))
}

func (r *rig) entry(clientFile string) (entry access.Entry) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.run("ui", "--json", "--config", clientFile)), &entry))
	return entry
}

func (r *rig) signInByLink() {
	r.t.Helper()
	r.do(chromedp.Navigate(r.entry(r.ClientFile).LoginURL))
	r.awaitText("h1", "Overview")
}

// write makes a file in the user's folder, and returns its path.
func (r *rig) write(name, content string) string {
	r.t.Helper()
	path := filepath.Join(r.dir, name)
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(r.t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// awaitJob waits until a job's page shows a state, and returns the job's id.
func (r *rig) awaitJob(state string) string {
	r.t.Helper()
	r.awaitText("#state", state)
	return strings.TrimPrefix(r.eval("location.hash"), "#/jobs/")
}

// endless starts a job that prints and saves checkpoints until it is cancelled.
func (r *rig) endless() string {
	r.t.Helper()
	return r.run("run", "--detach", "--checkpoint", "files", "--checkpoint-every", "1s", "--input", "squares.py", "--", "python3", "squares.py", "never")
}
