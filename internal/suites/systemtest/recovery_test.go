//go:build unix

package systemtest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/tests3"
)

func TestKilledSeDResumesFromCheckpoint(t *testing.T) {
	g := start(t, "m1(a1(s1 s2))")
	call := watch[tally](t, g.Client(), "count")
	first := call.await(client.Checkpointed, 2).Node
	g.Process(first).Kill()
	resumed(call, first)
	if lost := call.seen(client.Lost); len(lost) != 1 || lost[0].Message != first+" died" {
		t.Errorf("a refused connection was not the evidence: %v", lost)
	}
	awaitEmpty(t, storeDir(g))
}

func TestFrozenSeDIsReplacedAndChangesNothingWhenItWakes(t *testing.T) {
	g := start(t, "m1(a1(s1 s2))")
	call := watch[tally](t, g.Client(), "count")
	first := call.await(client.Checkpointed, 2).Node
	g.Process(first).Freeze()
	second := call.await(client.Resumed, 1).Node
	g.Process(first).Thaw()
	testenv.Eventually(t, "the old attempt stops", func() bool { return call.board.count("stop "+first) == 1 })

	// The newest checkpoint is still the second attempt's.
	progress := call.awaitMore(client.Progressed).Done
	call.awaitMore(client.Checkpointed)
	g.AwaitTree("m1(a1(s1 s2))")
	g.Process(second).Kill()
	call.await(client.Resumed, 2)
	if out := call.finish(); !out.right() || float64(out.ResumedAt) < progress {
		t.Errorf("got %+v, and %s had come to %v", out, second, progress)
	}
}

func TestLateResultOfAFrozenSeDIsIgnored(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	c := g.Client()
	call := watch[tally](t, c, "count")
	first := call.await(client.Checkpointed, 1).Node
	g.Process(first).Freeze()
	second := call.await(client.Resumed, 1).Node
	g.Process(second).Freeze()
	call.board.open()
	g.Process(first).Thaw()
	testenv.Eventually(t, "the old attempt stops", func() bool { return call.board.count("stop "+first) > 0 })
	g.Process(second).Thaw()
	if out := call.finish(); !out.right() || out.ResumedAt == 0 {
		t.Errorf("the first attempt's result was taken: %+v", out)
	}
}

func TestOnlySeDIsAdoptedWhenItWakes(t *testing.T) {
	g := start(t, "m1(s1)")
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Process("s1").Freeze()
	call.await(client.Lost, 1)
	call.await(client.Waiting, 1)
	g.Process("s1").Thaw()
	call.awaitMore(client.Checkpointed)
	if out := call.finish(); !out.right() || call.board.count("start") != 1 {
		t.Errorf("got %+v after %d starts", out, call.board.count("start"))
	}
}

func TestOnlySeDRestarts(t *testing.T) {
	g := start(t, "m1(s1)")
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Process("s1").Kill()
	g.Process("s1").Start()
	resumed(call, "")
}

func TestStoppedSeDHandsItsCallsBackAtNoCost(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	call := watch[tally](t, g.Client(), "count", client.Retries(0), client.CrashLimit(1))
	first := call.await(client.Checkpointed, 1).Node
	if code := g.Process(first).Terminate(); code != 0 {
		t.Errorf("the SeD exited with %d", code)
	}
	resumed(call, first)
}

func TestFileCheckpointsComeBack(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	call := watch[journal](t, g.Client(), "scribe", client.FilesTo(t.TempDir()))
	g.Process(call.await(client.Checkpointed, 3).Node).Kill()
	second := call.await(client.Resumed, 1).Node
	out := call.finish()
	text, err := os.ReadFile(out.File.Path())
	must(t, err)
	var want strings.Builder
	for line := range out.Lines {
		fmt.Fprintln(&want, line+1)
	}
	if out.ResumedAt == 0 || string(text) != want.String() || out.File.Name() != "données 1.txt" {
		t.Errorf("got %+v with %q", out, text)
	}
	awaitEmpty(t, filepath.Join(g.Process(second).Dir, "work"))
}

func TestDamagedCheckpointGivesWay(t *testing.T) {
	for name, damaged := range map[string]int{"to the one before": 1, "to the beginning": 100} {
		t.Run(name, func(t *testing.T) {
			g := start(t, "m1(s1)")
			call := watch[tally](t, g.Client(), "count")
			call.await(client.Checkpointed, 3)
			g.Process("s1").Kill()
			// A restart ends any write that is under way.
			g.Process("m1").Kill()
			files := slices.DeleteFunc(filesIn(storeDir(g)), func(path string) bool { return strings.HasPrefix(filepath.Base(path), ".") })
			for _, path := range files[max(0, len(files)-damaged):] {
				data, err := os.ReadFile(path)
				must(t, err)
				data[len(data)/2] ^= 1
				must(t, os.WriteFile(path, data, 0o600))
			}
			g.Process("m1").Start()
			g.Process("s1").Start()
			warning := call.await(client.Warned, 1)
			out := call.finish()
			if !out.right() || (out.ResumedAt > 0) != (damaged == 1) || !strings.Contains(warning.Message, "damaged") {
				t.Errorf("got %+v after the warning %q", out, warning.Message)
			}
		})
	}
}

func TestCheckpointsInS3OutlastAnOutage(t *testing.T) {
	t.Parallel()
	s3 := tests3.Start(t)
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Stores: []string{s3.URL}})
	call := watch[tally](t, g.Client(), "count")
	first := call.await(client.Checkpointed, 1).Node
	if len(filesIn(s3.Dir)) == 0 || len(filesIn(storeDir(g))) > 0 {
		t.Error("the checkpoint is not in the bucket alone")
	}
	s3.Stop()
	call.await(client.Warned, 1)
	call.awaitMore(client.Progressed)
	s3.Restart()
	call.awaitMore(client.Checkpointed)
	g.Process(first).Kill()
	resumed(call, first)
	awaitEmpty(t, filepath.Join(s3.Dir, "calls"))
}

func TestLostAttemptsAreLimited(t *testing.T) {
	for phrase, limit := range map[string]client.CallOption{"at most once": client.AtMostOnce(), "0 retries": client.Retries(0)} {
		t.Run(phrase, func(t *testing.T) {
			g := start(t, "m1(s1 s2)")
			call := watch[tally](t, g.Client(), "count", limit)
			first := call.await(client.Progressed, 1).Node
			g.Process(first).Kill()
			_, err := call.Wait(patient(t))
			wantError(t, err, client.ErrLost, first, phrase)
			if starts := call.board.count("start"); starts != 1 {
				t.Errorf("the call started %d times", starts)
			}
		})
	}
}

type work struct {
	N     int
	Pause time.Duration
}

func TestCallThatKillsItsSeDFailsAlone(t *testing.T) {
	g := start(t, "m1(s1 s2 s3 s4)", "COPPICE_SLOTS=2")
	inputs := make([]work, 600)
	for i := range inputs {
		inputs[i] = work{N: i}
		if i%100 == 99 {
			inputs[i].Pause = 300 * time.Millisecond
		}
	}
	const killer = 300
	inputs[killer].N = -1
	i := 0
	for out, err := range client.Map[int](patient(t), g.Client(), "work", slices.Values(inputs)) {
		if i != killer && (err != nil || out != i) {
			t.Errorf("the bystander %d got %d, %v", i, out, err)
		}
		if i++; i-1 != killer {
			continue
		}
		testenv.Eventually(t, "one SeD is left", func() bool { return len(g.Nodes()) == 2 })
		dead := slices.DeleteFunc([]string{"s1", "s2", "s3", "s4"}, func(name string) bool { return name == g.Nodes()[1].GetName() })
		wantError(t, err, client.ErrCrashed, dead...)
	}
}

func TestKilledClientsCallsStopAndTheirCheckpointsGo(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_CALL_GRACE=1s")
	b := board(t.TempDir())
	caller := g.Prepare("caller", "caller", "BOARD="+string(b)).Start()
	caller.AwaitLog("checkpointed")
	caller.Kill()
	testenv.Eventually(t, "the call stops", func() bool { return b.count("stop") == 1 })
	awaitEmpty(t, storeDir(g))
	if _, err := client.Call[int](patient(t), g.Client(), "square", 3); err != nil {
		t.Errorf("the slot is not free: %v", err)
	}
}

func TestSweepSparesLivingCalls(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_CALL_GRACE=200ms")
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Process("s1").Kill()
	// Once an orphan has been swept, the sweep has had every chance to take the call's own.
	orphan := filepath.Join(storeDir(g), "nobody", "0000000000000001", "1")
	must(t, os.MkdirAll(orphan, 0o700))
	must(t, os.WriteFile(filepath.Join(orphan, "piece"), nil, 0o600))
	awaitEmpty(t, orphan)
	g.Process("s1").Start()
	resumed(call, "")
}
