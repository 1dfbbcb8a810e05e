package depot

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
)

func TestAParcelIsItsUsersAloneAndGoesWithItsItem(t *testing.T) {
	ds := New(Config{Dir: t.TempDir(), Quota: 1 << 20, Grace: time.Hour})
	defer ds.Close()
	anns := Name{User: "ann", Stream: 1}
	if _, err := ds.Put(anns, codec.Value{Data: make([]byte, 2*inMemory)}); err != nil {
		t.Fatal(err)
	}
	if _, err := ds.Load(Name{User: "bob", Stream: 1}, ""); !errors.Is(err, fault.NotFound) {
		t.Errorf("bob got %v", err)
	}
	_, _ = ds.tend(owner{"bob", 1}, 1, false)
	_, _ = ds.tend(owner{"bob", 1}, 0, true)
	if v, err := ds.Load(anns, ""); err != nil || len(v.Data) != 2*inMemory {
		t.Errorf("ann got %d bytes, %v", len(v.Data), err)
	}
	_, _ = ds.tend(owner{"ann", 1}, 1, false)
	if left, _ := os.ReadDir(ds.Dir); len(left) > 0 || ds.used != leastCharge {
		t.Errorf("%d files and %d bytes are left", len(left), ds.used)
	}
}

func TestAParcelThatIsCutShortLeavesNoFile(t *testing.T) {
	ds := New(Config{Dir: t.TempDir(), Quota: 1 << 20, Grace: time.Hour})
	defer ds.Close()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	file, name, dir := filepath.Join(t.TempDir(), "frame"), Name{User: "ann", Stream: 1}, t.TempDir()
	must(os.WriteFile(file, make([]byte, 2*inMemory), 0o600))
	value, err := codec.Encode(codec.NewFile(file))
	must(err)
	_, err = ds.Put(name, value)
	must(err)
	must(os.Truncate(ds.depots[name.owner()].parcels[name].path, inMemory))
	_, err = ds.Load(name, dir)
	if left, _ := os.ReadDir(dir); !errors.Is(err, fault.Unavailable) || len(left) > 0 {
		t.Errorf("got %v, and the files %v", err, left)
	}
}
