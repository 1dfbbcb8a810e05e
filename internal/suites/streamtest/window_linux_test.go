package streamtest

import (
	"fmt"
	"os"
	"testing"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestAWideWindowOpensFewConnections(t *testing.T) {
	const window = 600
	// The link is so slow that the whole window waits for it.
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)"},
		"nodes: [{name: s1, speed: 1, memory: 1MB}, {name: s2, speed: 1}]\nlinks: [{between: [s1, s2], bandwidth: 200kB/s}]")
	f := &flow.Flow{Source: flow.Source{Node: "s1", Size: 1000}, Tasks: []flow.Task{task(brief{Name: "sink", Work: 0.001}, 100)}}
	most, items := 0, 0
	for _, err := range flow.Stream[map[string]load](patient(t), g.Client(), f, loads(window, 1000), flow.Window(window)) {
		must(t, err)
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", g.Process("s1").PID()))
		must(t, err)
		most, items = max(most, len(open)), items+1
	}
	if items != window || most > window/2 {
		t.Errorf("%d items came through, and the source's SeD had %d files open", items, most)
	}
}
