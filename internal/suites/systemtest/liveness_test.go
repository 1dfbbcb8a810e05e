//go:build unix

package systemtest

import (
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// The sleeps in this file are the length of a fault, and synchronise nothing.

func wantNoSuspicion(t *testing.T, g *testgrid.Grid, names ...string) {
	t.Helper()
	for _, name := range names {
		if log := g.Process(name).Log(); strings.Contains(log, "suspects") {
			t.Errorf("%s had a suspicion:\n%s", name, log)
		}
	}
}

func TestBusySeDIsNotSuspected(t *testing.T) {
	g := start(t, "m1(a1(s1 s2))", "COPPICE_SLOTS=2")
	c, b := g.Client(), board(t.TempDir())
	var calls []*client.Future[bool]
	for i := range 4 {
		// Calls go to the SeDs in turn, and the first two fill neither.
		calls = append(calls, client.Go[bool](patient(t), c, "strain", map[string]any{"Board": b, "Disk": i >= 2}, client.AtMostOnce()))
	}
	length := time.Minute
	if testing.Short() {
		length = 5 * time.Second
	}
	time.Sleep(length)
	b.open()
	for _, call := range calls {
		_, err := call.Wait(patient(t))
		must(t, err)
	}
	wantNoSuspicion(t, g, "m1", "a1", "s1", "s2")
}

func TestFrozenMasterDeclaresNobodyDead(t *testing.T) {
	g := start(t, "m1(a1(s1) s2)")
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Process("m1").Freeze()
	time.Sleep(10 * time.Second)
	g.Process("m1").Thaw()
	if tree := g.Tree(); tree != "m1(a1(s1) s2)" {
		t.Errorf("the tree is %s", tree)
	}
	call.awaitMore(client.Checkpointed)
	undisturbed(call)
	wantNoSuspicion(t, g, "m1")
}

func TestFrozenClientDeclaresNobodyDead(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	b := board(t.TempDir())
	caller := g.Prepare("caller", "caller", "BOARD="+string(b)).Start()
	caller.AwaitLog("checkpointed")
	caller.Freeze()
	time.Sleep(10 * time.Second)
	caller.Thaw()
	time.Sleep(3 * time.Second)
	b.open()
	if code, log := caller.Wait(), caller.Log(); code != 0 || strings.Contains(log, "lost") || !strings.Contains(log, "right: true") || b.count("start") != 1 {
		t.Errorf("the caller exited with %d after %d starts", code, b.count("start"))
	}
}

func TestKilledMasterStopsNoCall(t *testing.T) {
	g := start(t, "m1(a1(s1 s2))")
	c := g.Client()
	call := watch[tally](t, c, "count")
	call.await(client.Checkpointed, 1)
	g.Process("m1").Kill()
	call.await(client.Warned, 1)
	waiting := watch[tally](t, c, "count")
	if reason := waiting.await(client.Waiting, 1).Message; !strings.Contains(reason, "no master answers") {
		t.Errorf("the reason is %q", reason)
	}
	g.Process("m1").Start()
	call.awaitMore(client.Checkpointed)
	undisturbed(waiting)
	undisturbed(call)
}
