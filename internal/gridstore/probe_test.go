package gridstore

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/storage"
)

func TestCheckRefusesOneStoreGivenTwice(t *testing.T) {
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(dir, link); err != nil {
		t.Skip(err)
	}
	for _, urls := range [][]string{
		{dir, t.TempDir(), dir},
		{dir + "/inside", dir},
		{dir, link},
		{"s3://a:hush@bucket?endpoint=http://127.0.0.1:1", "s3://b:hush@bucket/lab?endpoint=http://127.0.0.1:1/&region=x"},
	} {
		if err := Check(t.Context(), urls); !errors.Is(err, fault.Invalid) || strings.Contains(err.Error(), "hush") {
			t.Errorf("Check(%q) = %v", urls, err)
		}
	}
	if err := Check(t.Context(), []string{dir + "/a", dir + "/ab"}); err != nil {
		t.Error(err)
	}
}

func TestOnlyOldProbesAreSwept(t *testing.T) {
	ctx := t.Context()
	store, err := storage.OpenDir(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	old, young := probeStem(time.Now().Add(-2*probeLife)), probeStem(time.Now())
	if err := errors.Join(store.Put(ctx, old, nil), store.Put(ctx, young, nil), store.Put(ctx, "probes/0.csv", nil), Probe(ctx, store), SweepProbes(ctx, store)); err != nil {
		t.Fatal(err)
	}
	left := ""
	for object, err := range store.List(ctx, "") {
		if err != nil {
			t.Fatal(err)
		}
		left += object.Key
	}
	if want := "probes/0.csv" + young; left != want {
		t.Errorf("left %q, want %q", left, want)
	}
}
