package netfile

import (
	"math"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// wantSound checks a network by other means than the planner's.
func wantSound(t *testing.T, n planner.Network) {
	named := make(map[string]bool)
	for _, node := range n.Nodes {
		if node.Name == "" || named[node.Name] || !(node.Speed >= 0) || node.Memory < 0 {
			t.Fatalf("it has the node %+v", node)
		}
		named[node.Name] = true
	}
	for _, l := range n.Links {
		if !named[l.A] || !named[l.B] || l.A == l.B || !(l.Bandwidth >= 0) || math.IsInf(l.Bandwidth, 0) {
			t.Fatalf("it has the link %+v", l)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("nodes:\n  - {name: a, speed: 10, memory: 1GB, kind: k}\n  - name: b\n    switch: true\nlinks:\n  - {between: [a, b], bandwidth: 10MB/s}\n"))
	f.Add([]byte(`{"version": 1, "nodes": [{"name": "a"}, {"name": "b"}], "links": [{"between": ["a", "b"]}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		testenv.Frugal(t, len(text), func() {
			if n, err := Parse("net.yaml", text); err == nil {
				wantSound(t, n)
			} else if !strings.HasPrefix(err.Error(), "net.yaml") {
				t.Fatalf("the error names no file: %v", err)
			}
		})
	})
}

func FuzzGraphML(f *testing.F) {
	f.Add([]byte(`<graphml><key id="l" for="node" attr.name="label"/><key id="s" attr.name="LinkSpeedRaw"><default>8</default></key>` +
		`<graph><node id="0"><data key="l">1</data></node><node id="1"/><edge source="0" target="1"/></graph></graphml>`))
	f.Fuzz(func(t *testing.T, text []byte) {
		testenv.Frugal(t, len(text), func() {
			if n, err := parseGraphML(text); err == nil {
				wantSound(t, n)
			}
		})
	})
}
