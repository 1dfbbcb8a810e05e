package gridstore

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
)

func TestOnlyAVacantStoreIsClaimed(t *testing.T) {
	owned, used, fresh := t.TempDir(), t.TempDir(), t.TempDir()
	if err := errors.Join(os.Mkdir(filepath.Join(used, "data"), 0o700), os.WriteFile(filepath.Join(used, "data", "a.csv"), nil, 0o600),
		os.WriteFile(filepath.Join(fresh, "notes.txt"), nil, 0o600), Check(t.Context(), []string{owned, used, fresh})); err != nil {
		t.Fatal(err)
	}
	claim := func(grid string, outcome error, urls ...string) error {
		return Claim(t.Context(), urls, grid, func() error { return outcome })
	}
	failure := errors.New("the disk is full")
	if err := claim("a0", failure, owned); !errors.Is(err, failure) {
		t.Errorf("a founding that fails gives %v", err)
	}
	if err := claim("a1", nil, owned); err != nil {
		t.Errorf("the next try gives %v", err)
	}
	for taken, want := range map[string]string{owned: "belongs to grid a1", used: "already holds data/a.csv"} {
		if err := claim("b1", nil, fresh, taken); !errors.Is(err, fault.Conflict) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := claim("b2", nil, fresh); err != nil {
		t.Errorf("the refusals have left their mark: %v", err)
	}
}
