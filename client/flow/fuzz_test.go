package flow_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// A flow that loads, with whatever profile, passes its check and has names that are safe for files.
// Any other gives an error that names the file.
func FuzzLoad(f *testing.F) {
	f.Add("source: {folder: in}\ntasks:\n  - name: a\n    service: s\n    input: {k: [1, x]}\n    outputs: [{to: b, size: 1MB}]\n"+
		"  - {name: b, command: [cat, in/a], memory: 1GiB, cores: 2, labels: {gpu: a}, stateful: true}\n",
		`{"version": 1, "tasks": {"a": {"runs": ["s"], "work": 1, "work_on": {"k": 2}, "outputs": {"b": 3}}}}`)
	f.Add(`{"tasks": [{"name": "a", "service": "s"}]}`, "{}")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text, profile string) {
		path := filepath.Join(dir, "f.yaml")
		if err := errors.Join(os.WriteFile(path, []byte(text), 0o600), os.WriteFile(filepath.Join(dir, "f.profile.json"), []byte(profile), 0o600)); err != nil {
			t.Fatal(err)
		}
		var loaded *flow.Flow
		var err error
		if testenv.Frugal(t, len(text)+len(profile), func() { loaded, err = flow.Load(path) }); err != nil {
			if !strings.Contains(err.Error(), dir) || fault.KindOf(err) == fault.Internal {
				t.Fatalf("the error has no file or no kind: %v", err)
			}
			return
		}
		if err := loaded.Check(); err != nil {
			t.Fatal(err)
		}
		for _, task := range loaded.Tasks {
			if !filepath.IsLocal(task.Name) || filepath.Base(task.Name) != task.Name {
				t.Fatalf("a task is named %q", task.Name)
			}
		}
	})
}
