//go:build unix

package kerneltest

import (
	"context"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func write(t *testing.T, folder, name, text string) string {
	path := filepath.Join(folder, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestChildrenTakeLocalSlotsFirstAndThenIdleNodes(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_SLOTS=2"}})
	r := submit(t, g, &script{Children: []*script{holder("a"), holder("b")}})
	if nodes := r.await(t, "held", 2); len(distinct(nodes)) != 1 {
		t.Errorf("two children run on %v", nodes)
	}
	r.finish(2)

	r = submit(t, g, &script{Children: []*script{holder("a"), {Children: []*script{holder("b"), holder("c"), holder("d"), holder("e")}}}})
	r.await(t, "held", 4)
	g.Node("sed", "s3").Start()
	if nodes := r.await(t, "held", 5); nodes[4] != "s3" {
		t.Errorf("five children run on %v", nodes)
	}
	r.finish(5)
	testenv.Eventually(t, "the checkpoints are removed", func() bool {
		left := false
		_ = filepath.WalkDir(g.Process("m1").Dir, func(path string, entry fs.DirEntry, err error) error {
			left = left || err == nil && !entry.IsDir() && strings.Contains(path, "/calls/")
			return nil
		})
		return !left
	})
}

func TestDeepRecursionEndsOnOneSlot(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	root, err := program.Run(patient(t), g.Client(), &script{Chain: 1000})
	if must(t, err); root.Sum != 1000 {
		t.Fatalf("the sum is %d", root.Sum)
	}
	root, sum := bush(3, 3, new(int))
	r := submit(t, g, root)
	r.await(t, "held", 1)
	r.finish(sum)
}

func TestManyAndLargeChildrenTravel(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)"})
	const small, size = 3000, 3 << 20
	root := &script{Children: []*script{holder("first"), {Name: "last"}}}
	for i := range small {
		root.Children = append(root.Children, &script{Value: i})
	}
	root.Children = append(root.Children, &script{Load: make([]byte, size)})
	r := submit(t, g, root)
	// The root's slot is held, so the other has run all the rest.
	r.await(t, "last", 1)
	r.finish(1 + small*(small-1)/2 + size)
}

func TestFailureAndCancellationTravelThroughTheTree(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3)"})
	family := func(last *script) *script {
		return &script{Children: []*script{holder("a"), {Children: []*script{holder("b"), last}}}}
	}
	for how, text := range map[string]string{"it broke": `"script" failed: the kernel "script": it broke`, "panic": `"script" panicked: on purpose`} {
		r := submit(t, g, family(&script{Fail: how}))
		_, err := r.result()
		wantError(t, err, client.ErrFailed, text)
		r.await(t, "stopped", 2)
		awaitBusy(t, g, 0)
	}

	ctx, cancel := context.WithCancel(t.Context())
	root, ended := family(holder("c")), make(chan error)
	root.Board = board(t.TempDir())
	c := g.Client()
	go func() {
		_, err := program.Run(ctx, c, root)
		ended <- err
	}()
	root.Board.await(t, "held", 3)
	cancel()
	wantError(t, <-ended, context.Canceled, "was cancelled")
	root.Board.await(t, "stopped", 3)
	awaitBusy(t, g, 0)

	// The last child can start only on a further SeD, and then cancels the others.
	r := submit(t, g, &script{Children: []*script{{First: true, Children: []*script{holder("a"), {Value: 7}, holder("b"), holder("c")}}}})
	r.await(t, "held", 3)
	g.Node("sed", "s4").Start()
	r.await(t, "stopped", 3)
	r.finish(7)
}

func TestABoundKernelRunsWhereItsFileIs(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	child := holder("read")
	child.At, child.Disk = "buoys/é 1.txt", true
	r := submit(t, g, &script{Children: []*script{child}})
	r.await(t, "root", 1)
	awaitBusy(t, g, 0)
	testenv.Eventually(t, "the job says why it waits", func() bool {
		return strings.Contains(r.job().GetWarning(), `holds "buoys/é 1.txt"; start one whose setting folders covers it`)
	})

	for _, name := range []string{"s2", "s3", "s4"} {
		folder := t.TempDir()
		if name != "s2" {
			write(t, folder, "é 1.txt", "from "+name)
		}
		g.AwaitNode(g.Node("sed", name, "COPPICE_FOLDERS=buoys="+folder).Start().Name)
		if name == "s3" {
			r.await(t, "held", 1)
		}
	}
	g.Process("s3").Kill()
	r.await(t, "held", 2)
	if root := r.finish(1); root.Text != "from s4" || !slices.Equal(r.nodes("read"), []string{"s3", "s4"}) {
		t.Fatalf("it read %q on %v", root.Text, r.nodes("read"))
	}
}

func TestTheKernelsServiceRefusesOtherInput(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	for text, in := range map[string]map[string]any{"no tree of kernels": {}, "upgrade Coppice": {"format": 2}} {
		out, err := client.Call[map[string]any](patient(t), g.Client(), "script.kernels", in)
		if failure, _ := out["failure"].(string); err != nil || !strings.Contains(failure, text) {
			t.Errorf("got %v, %v, want %q", out, err, text)
		}
	}
}

func TestRunSaysWhyItsJobWaits(t *testing.T) {
	g := start(t, testgrid.Options{})
	ctx, cancel := context.WithCancel(patient(t))
	log := &firstLine{then: cancel}
	_, err := program.Run(ctx, g.Client(client.Logger(slog.New(slog.NewTextHandler(log, nil)))), &script{})
	if wantError(t, err, context.Canceled, ""); !strings.Contains(log.line, "no SeD offers") {
		t.Errorf("the log has %q", log.line)
	}
}

type firstLine struct {
	line string
	then func()
}

func (l *firstLine) Write(line []byte) (int, error) {
	l.line = string(line)
	l.then()
	return len(line), nil
}
