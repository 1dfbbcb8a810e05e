//go:build unix

package kerneltest

import (
	"slices"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestTheResultSurvivesEveryVictim(t *testing.T) {
	seds := []string{"s1", "s2", "s3"}
	for name, victims := range map[string]func(g *testgrid.Grid, root string) []string{
		"a leaf's node":              func(_ *testgrid.Grid, root string) []string { return []string{seds[(slices.Index(seds, root)+1)%3]} },
		"the root's node":            func(_ *testgrid.Grid, root string) []string { return []string{root} },
		"the leader":                 func(g *testgrid.Grid, _ string) []string { return []string{g.Leader().Name} },
		"the root's node and leader": func(g *testgrid.Grid, root string) []string { return []string{root, g.Leader().Name} },
		"all SeDs":                   func(*testgrid.Grid, string) []string { return seds },
	} {
		t.Run(name, func(t *testing.T) {
			g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3)", Masters: 3})
			root, sum := bush(3, 4, new(int))
			root.Children = append(root.Children, ticker())
			r := submit(t, g, root)
			if nodes := r.await(t, "held", 3); len(distinct(nodes)) != 3 {
				t.Fatalf("leaves run on %v", nodes)
			}
			r.awaitCheckpoint()
			killed := victims(g, r.nodes("root")[0])
			for _, victim := range killed {
				g.Process(victim).Kill()
			}
			if len(killed) == len(seds) {
				g.Process("s2").Start()
			}
			if r.finish(sum); len(r.nodes("root")) != 1 {
				t.Errorf("the root acted on %v, though it had a checkpoint", r.nodes("root"))
			}
		})
	}
}

// family starts a root whose children hold on three SeDs, the first of them on the root's.
func family(t *testing.T) (r *run, home *testgrid.Process) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3)"})
	r = submit(t, g, &script{Children: []*script{holder("a"), holder("b"), holder("c"), ticker()}})
	r.await(t, "held", 3)
	r.awaitCheckpoint()
	g.AwaitNode(g.Node("sed", "s4").Start().Name)
	return r, g.Process(r.nodes("root")[0])
}

func (r *run) wantOnce(names ...string) {
	r.t.Helper()
	for _, name := range names {
		if nodes := r.nodes(name); len(nodes) != 1 {
			r.t.Errorf("%s acted on %v, want once", name, nodes)
		}
	}
}

func TestALostParentPicksUpTheChildrenThatRun(t *testing.T) {
	r, home := family(t)
	home.Kill()
	r.await(t, "a", 2)
	r.finish(3)
	r.wantOnce("root", "b", "c")
}

func TestAParentThatWasOnlyFrozenLeavesItsSuccessorAlone(t *testing.T) {
	r, home := family(t)
	home.Freeze()
	r.await(t, "a", 2)
	r.awaitCheckpoint()
	home.Thaw()
	if stopped := r.await(t, "stopped", 1); stopped[0] != home.Name {
		t.Fatalf("kernels were stopped on %v", stopped)
	}
	r.awaitCheckpoint()
	r.finish(3)
	r.wantOnce("root", "b", "c")
}

func TestAParentMovesWithoutItsChildren(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	folder := t.TempDir()
	child := holder("child")
	child.At = write(t, folder, "f", "text")
	r := submit(t, g, &script{Children: []*script{child}})
	r.await(t, "root", 1)
	g.Node("sed", "s2", "COPPICE_FOLDERS="+folder).Start()
	r.await(t, "held", 1)
	g.Node("sed", "s3").Start()
	if code := g.Process("s1").Terminate(); code != 0 {
		t.Fatalf("s1 exited with %d", code)
	}
	r.finish(1)
	r.wantOnce("root", "child")
}

func TestAKernelThatKillsItsSeDsFailsTheJob(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3 s4)"})
	_, err := submit(t, g, &script{Fail: "exit"}).result()
	wantError(t, err, client.ErrCrashed, "it probably kills them")
}

func TestARootThatOnlyWaitsOutlivesTheCrashLimit(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	folder, child := t.TempDir(), holder("child")
	child.At = write(t, folder, "f", "text")
	r := submit(t, g, &script{Children: []*script{child}})
	r.await(t, "root", 1)
	g.Node("sed", "s2", "COPPICE_FOLDERS="+folder).Start()
	r.await(t, "held", 1)
	for range calls.DefaultCrashLimit {
		g.Process("s1").Kill()
		seen := r.job().GetCheckpoints()
		g.Process("s1").Start()
		testenv.Eventually(t, "the root saves a checkpoint", func() bool { return r.job().GetCheckpoints() > seen })
	}
	r.finish(1)
}
