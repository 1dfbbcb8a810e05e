package gridstore

import (
	"errors"
	"os"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/storage"
)

func TestThoroughReadAsksEveryCopy(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(Check(t.Context(), dirs))
	store := Thorough{Open(transport.Dialer{}, dirs, nil, nil)}
	defer store.Close()
	_, err := store.Repair(t.Context(), 0)
	check(err)
	check(store.Copies()[dirs[0]].Put(t.Context(), "only", []byte("here")))

	check(os.Rename(dirs[0], dirs[0]+".away"))
	if _, err := store.Get(t.Context(), "only"); !errors.Is(err, fault.Unavailable) {
		t.Errorf("with its holder away, got %v", err)
	}
	check(os.Rename(dirs[0]+".away", dirs[0]))
	if data, err := store.Get(t.Context(), "only"); string(data) != "here" {
		t.Errorf("got %q, %v", data, err)
	}
	if _, err := store.Get(t.Context(), "never"); !errors.Is(err, storage.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}
