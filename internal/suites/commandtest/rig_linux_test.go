package commandtest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) { testgrid.Main(m, sed.RegisterCommands, nil) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a grid, and a user of its command line.
type rig struct {
	*testgrid.Grid
	t       *testing.T
	coppice string
	// dir is the user's, and open is a folder that tasks can read and write too.
	dir, open string
}

func newRig(t *testing.T, o testgrid.Options) *rig {
	o.Env = append([]string{"COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off"}, o.Env...)
	r := &rig{t: t, coppice: testenv.Build(t, "cmd/coppice", ""), dir: t.TempDir(), open: testenv.OpenDir(t)}
	must(t, os.CopyFS(r.dir, os.DirFS("testdata")))
	r.Grid = testgrid.Start(t, o)
	return r
}

func withCRIU(t *testing.T) string {
	return "COPPICE_CRIU=" + testenv.Program(t, "criu", ".ci/install-criu")
}

func (r *rig) gate() string { return filepath.Join(r.open, "gate") }

func (r *rig) openGate() { must(r.t, os.WriteFile(r.gate(), nil, 0o644)) }

type outcome struct {
	stdout, stderr string
	code           int
}

// begin starts a program in dir, and returns the function that waits for it.
func (r *rig) begin(dir, program string, args ...string) func() outcome {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), 4*testenv.Patience)
	r.t.Cleanup(cancel)
	var stdout, stderr bytes.Buffer
	c := exec.CommandContext(ctx, program, args...)
	c.Dir, c.Env, c.Stdout, c.Stderr = dir, append(os.Environ(), "COPPICE_CONFIG="+r.ClientFile), &stdout, &stderr
	must(r.t, c.Start())
	return func() outcome {
		if err := c.Wait(); !errors.As(err, new(*exec.ExitError)) {
			must(r.t, err)
		}
		return outcome{stdout.String(), stderr.String(), c.ProcessState.ExitCode()}
	}
}

func (r *rig) try(args ...string) outcome { return r.begin(r.dir, r.coppice, args...)() }

func (r *rig) do(args ...string) string {
	r.t.Helper()
	got := r.try(args...)
	if got.code != 0 {
		r.t.Fatalf("coppice %s: %+v", strings.Join(args, " "), got)
	}
	return strings.TrimSpace(got.stdout)
}

type job struct {
	State, Reason, Warning string
	Checkpoints            int
	Attempts               []struct {
		Node, Outcome string
		Resumed       bool
	}
}

// history reads as "s1 moved, s2 resumed running".
func (j job) history() string {
	var parts []string
	for _, a := range j.Attempts {
		parts = append(parts, a.Node+map[bool]string{true: " resumed "}[a.Resumed]+map[bool]string{false: " "}[a.Resumed]+a.Outcome)
	}
	return strings.Join(parts, ", ")
}

func (r *rig) await(id, what string, done func(job) bool) (j job) {
	r.t.Helper()
	reached := false
	defer func() {
		if !reached {
			r.t.Logf("job %s is %+v", id, j)
		}
	}()
	testenv.Eventually(r.t, fmt.Sprintf("job %s %s", id, what), func() bool {
		j = job{}
		reached = json.Unmarshal([]byte(r.try("job", "show", id, "--json").stdout), &j) == nil && done(j)
		return reached
	})
	return j
}

func (r *rig) awaitHistory(id, want string) {
	r.t.Helper()
	r.await(id, "has the attempts "+want, func(j job) bool { return j.history() == want })
}

// awaitCheckpoint waits for one that is taken from now on.
func (r *rig) awaitCheckpoint(id string) {
	r.t.Helper()
	before := r.await(id, "shows", func(job) bool { return true }).Checkpoints
	r.await(id, "saves a checkpoint", func(j job) bool { return j.Checkpoints > before+1 })
}

// awaitOutput waits until the job has printed more than it has now.
func (r *rig) awaitOutput(id string) {
	r.t.Helper()
	before := len(r.try("job", "logs", id).stdout)
	testenv.Eventually(r.t, "the job prints", func() bool { return len(r.try("job", "logs", id).stdout) > before })
}

func (r *rig) sed(name string, env ...string) *testgrid.Process {
	r.t.Helper()
	p := r.Node("sed", name, env...).Start()
	r.AwaitNode(name)
	return p
}

func mentions(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%.2000s", phrase, text)
		}
	}
}
