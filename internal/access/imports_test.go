package access

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestLibrariesStayLight(t *testing.T) {
	const module = "github.com/coppice-grid/coppice/"
	for name, banned := range map[string][]string{
		"client": {"github.com/hashicorp/raft", "go.etcd.io/bbolt", "github.com/minio/", "github.com/prometheus/"},
		"fd":     {module},
	} {
		list := exec.Command(testenv.Program(t, "go", "https://go.dev/dl"), "list", "-deps", module+name)
		list.Stderr = t.Output()
		output, err := list.Output()
		linked := strings.Fields(string(output))
		if err != nil || !slices.Contains(linked, module+name) {
			t.Fatalf("cannot list what %s links: %v", name, err)
		}
		for _, path := range linked {
			if path != module+name && slices.ContainsFunc(banned, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
				t.Errorf("%s links %s", name, path)
			}
		}
	}
}
