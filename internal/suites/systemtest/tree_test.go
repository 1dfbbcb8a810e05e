//go:build unix

package systemtest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

const chain = "m1(a1(a2(a3(s3) s2) s1))"

func TestChainOfAgentsRepairsItself(t *testing.T) {
	for _, test := range []struct {
		victims, tree string
		fault         func(*testgrid.Process)
	}{
		{"a1", "m1(a2(a3(s3) s2) s1)", (*testgrid.Process).Kill},
		{"a2", "m1(a1(a3(s3) s1 s2))", (*testgrid.Process).Kill},
		{"a3", "m1(a1(a2(s2 s3) s1))", (*testgrid.Process).Kill},
		{"a1 a2", "m1(a3(s3) s1 s2)", (*testgrid.Process).Kill},
		{"a1 a3", "m1(a2(s2 s3) s1)", (*testgrid.Process).Kill},
		{"a2 a3", "m1(a1(s1 s2 s3))", (*testgrid.Process).Kill},
		{"a2 a3", "m1(a1(s1 s2 s3))", (*testgrid.Process).Freeze},
	} {
		t.Run(test.victims, func(t *testing.T) {
			g := start(t, chain)
			c := g.Client()
			// Three calls at once need every SeD.
			fill := func() (calls []*watched[tally]) {
				for range 3 {
					calls = append(calls, watch[tally](t, c, "count"))
					calls[len(calls)-1].await(client.Checkpointed, 1)
				}
				return calls
			}
			running := fill()
			for name := range strings.FieldsSeq(test.victims) {
				test.fault(g.Process(name))
			}
			g.AwaitTree(test.tree)
			for _, call := range running {
				undisturbed(call)
			}
			must(t, c.Close())
			c = g.Client()
			for _, call := range fill() {
				undisturbed(call)
			}
		})
	}
}

func TestChildrenGoHomeOnceTheirParentIsBack(t *testing.T) {
	g := start(t, chain)
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Process("a1").Kill()
	g.Process("a2").Kill()
	g.AwaitTree("m1(a3(s3) s1 s2)")
	g.Process("a2").Start()
	g.Process("a1").Start()
	g.AwaitTree(chain)
	undisturbed(call)
}

func TestNodesStartInAnyOrder(t *testing.T) {
	g := start(t, "m1")
	for _, n := range [][3]string{{"sed", "s1", "a3"}, {"agent", "a3", "a2"}, {"agent", "a2", "a1"}, {"agent", "a1", ""}} {
		g.Node(n[0], n[1], "COPPICE_PARENT="+n[2]).Start()
		g.AwaitNode(n[1])
	}
	g.AwaitTree("m1(a1(a2(a3(s1))))")
}

func TestNoNodeHasTooManyChildren(t *testing.T) {
	g := start(t, "m1", "COPPICE_MAX_CHILDREN=2")
	for i := range 4 {
		g.Node("sed", fmt.Sprint("s", i)).Start()
	}
	for i := range 3 {
		g.Node("agent", fmt.Sprint("a", i)).Start()
	}
	testenv.Eventually(t, "all eight nodes have at most two children", func() bool {
		nodes, children := g.Nodes(), make(map[string]int)
		for _, n := range nodes {
			if children[n.GetParent()]++; children[n.GetParent()] > 2 {
				return false
			}
		}
		return len(nodes) == 8
	})
}
