package layout

import (
	"go/ast"
	"path"
	"slices"
	"strings"
	"testing"
)

// decisions are the packages and files that docs/architecture.md lists as deciding without I/O.
var decisions = []string{
	"internal/broker", "internal/calls", "internal/conductor", "internal/ledger", "internal/pace", "internal/planner", "internal/power",
	"agent/internal/records", "agent/internal/warden",
	"agent/internal/catalog/index.go", "agent/internal/jobs/agenda.go", "sed/internal/cache/shelf.go",
	"internal/tree/place.go", "internal/tree/placer.go", "internal/tree/table.go",
	"fd/beacon.go", "fd/core.go", "fd/estimate.go", "fd/lane.go", "fd/packet.go", "fd/qos.go", "fd/timers.go", "fd/watch.go",
}

// vocabulary is what else of ours a decision may import, for its types and its pure functions.
var vocabulary = []string{
	"proto", "internal/codec", "internal/config", "internal/dag", "internal/data", "internal/events", "internal/fault", "internal/flowtask",
	"internal/identity", "internal/suggest", "internal/taskset", "internal/units", "internal/wording",
}

// impure reports whether a name of another package reaches the machine, the clock or an unseeded source of chance.
func impure(pkg, name string) bool {
	switch pkg {
	case "time":
		return slices.Contains([]string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"}, name)
	case "fmt":
		return strings.HasPrefix(name, "Print") || strings.HasPrefix(name, "Scan")
	case "math/rand/v2":
		return !slices.Contains([]string{"New", "NewPCG", "Rand"}, name)
	case "net":
		return name != "HardwareAddr"
	case "net/netip":
		return false
	}
	return within(pkg, "os", "io", "net", "log", "sync", "context", "syscall", "crypto/rand", "math/rand", "google.golang.org/grpc")
}

func TestDecisionsDoNoIO(t *testing.T) {
	all := sources(t)
	for _, decision := range decisions {
		files := slices.DeleteFunc(slices.Clone(all), func(s source) bool { return s.name != decision && s.dir() != decision })
		if len(files) == 0 {
			t.Errorf("%s is gone; correct the list", decision)
		}
		for _, file := range files {
			checkPure(t, file)
		}
	}
}

func checkPure(t *testing.T, file source) {
	for _, dir := range file.ours() {
		if !slices.Contains(decisions, dir) && !slices.Contains(vocabulary, dir) {
			t.Errorf("%s imports %s; leave that to its shell", file.name, dir)
		}
	}
	imported := make(map[string]string)
	for _, spec := range file.Imports {
		name := path.Base(strings.TrimSuffix(importPath(spec), "/v2"))
		if spec.Name != nil {
			name = spec.Name.Name
		}
		imported[name] = importPath(spec)
	}
	ast.Inspect(file.File, func(node ast.Node) bool {
		switch n := node.(type) {
		case *ast.GoStmt:
			t.Errorf("%s starts a goroutine; leave that to its shell", file.name)
		case *ast.SelectorExpr:
			if pkg, ok := n.X.(*ast.Ident); ok && impure(imported[pkg.Name], n.Sel.Name) {
				t.Errorf("%s uses %s.%s; have its shell do that, and pass the outcome in", file.name, pkg.Name, n.Sel.Name)
			}
		}
		return true
	})
}
