package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// below gives, for each folder at the top, the others that its packages may import from.
var below = map[string][]string{
	"cmd":      {"agent", "sed", "client", "internal", "storage", "fd", "proto"},
	"agent":    {"client", "internal", "storage", "fd", "proto"},
	"sed":      {"client", "internal", "storage", "fd", "proto"},
	"client":   {"internal", "storage", "fd", "proto"},
	"internal": {"storage", "fd", "proto"},
	"storage":  {"internal/fault", "internal/buffers"},
	"fd":       nil,
	"proto":    nil,
	// A user must be able to copy an example out of the module.
	"examples": {"agent", "sed", "client", "storage", "fd"},
}

// scaffolding is what tests, measures and checks the product. It may import anything, and nothing else may import it.
var scaffolding = []string{
	"internal/testenv", "internal/testgrid", "internal/testimage", "internal/testnet", "internal/tests3",
	"internal/bench", "internal/chaos", "internal/demo", "internal/typecheck", "internal/compat", "packaging",
}

func TestImportsPointOneWay(t *testing.T) {
	for _, file := range sources(t) {
		if within(file.dir(), scaffolding...) {
			continue
		}
		top, _, _ := strings.Cut(file.name, "/")
		allowed, known := below[top]
		if !known {
			t.Errorf("%s is in no layer; give %s its place in this test and in docs/architecture.md", file.name, top)
		}
		for _, dir := range file.ours() {
			if within(dir, scaffolding...) || !within(dir, top) && !within(dir, allowed...) {
				t.Errorf("%s imports %s, and may import only from %s and %v", file.name, dir, top, allowed)
			}
		}
	}
}

func TestLibrariesStayLight(t *testing.T) {
	// expvar and pprof would add pages to the default mux of a user's program.
	everywhere := []string{"github.com/hashicorp/raft", "go.etcd.io/bbolt", "github.com/urfave/cli", "testing", "expvar", "net/http/pprof"}
	for pattern, banned := range map[string][]string{
		"client/...": append(everywhere, "github.com/minio", "github.com/prometheus"),
		"sed/kernel": everywhere, // and so sed
		"storage":    append(everywhere, "github.com/minio", "google.golang.org/grpc"),
	} {
		list := exec.Command(testenv.Program(t, "go", "https://go.dev/dl"), "list", "-deps", module+pattern)
		list.Stderr = t.Output()
		output, err := list.Output()
		linked := strings.Fields(string(output))
		if err != nil || !slices.Contains(linked, module+strings.TrimSuffix(pattern, "/...")) {
			t.Fatalf("cannot list what %s links: %v", pattern, err)
		}
		for _, path := range linked {
			if within(path, banned...) {
				t.Errorf("%s links %s", pattern, path)
			}
		}
	}
}
