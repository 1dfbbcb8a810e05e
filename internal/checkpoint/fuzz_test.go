package checkpoint

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// A bad manifest is passed over for the checkpoint before, on little memory.
func FuzzManifest(f *testing.F) {
	encode := func(state blob) []byte {
		data, _ := cbor.Marshal(manifest{Version: formatVersion, Attempt: 1, Sequence: 2, Service: origin.Service, StateVersion: origin.StateVersion, State: state})
		return data
	}
	f.Add(encode(blob{Size: 1, Inline: []byte("s")}))
	f.Add(encode(blob{Size: 100 * chunkSize, Chunks: make([]chunk, 100)}))
	f.Fuzz(func(t *testing.T, data []byte) {
		store := newMemory()
		saveTwo(t, store)
		store.objects[secondManifest] = data
		testenv.Frugal(t, len(data), func() {
			loaded, err := Load(t.Context(), store, prefix, origin, t.TempDir(), nil)
			if _, isUnfit := errors.AsType[*Unfit](err); !isUnfit && (err != nil || !loaded.Found) {
				t.Fatalf("Load = %+v, %v", loaded, err)
			}
		})
	})
}

// An index that is accepted is restored within its folder, whatever its links point to.
func FuzzIndex(f *testing.F) {
	for _, entries := range [][]entry{
		{{Path: "d", Folder: true, Mode: 0o700}, {Path: "d/f", Mode: 0o600}, {Path: "h", Same: "d/f"}, {Path: "l", Link: ".."}},
		{{Path: "l", Link: ".."}, {Path: "l/f"}, {Path: "../f"}},
	} {
		data, _ := cbor.Marshal(entries)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var entries []entry
		var err error
		if testenv.Frugal(t, len(data), func() { entries, err = decodeIndex(data) }); err != nil {
			return
		}
		for i, e := range entries {
			entries[i].Content, entries[i].Mode = blob{}, e.Mode|0o700 // there are no chunks, and the test must clean up
		}
		top := t.TempDir()
		err = download{}.restore(t.Context(), entries, filepath.Join(top, "in"))
		if beside, _ := os.ReadDir(top); slices.ContainsFunc(beside, func(e fs.DirEntry) bool { return e.Name() != "in" }) {
			t.Fatalf("it made %v", beside)
		}
		for _, e := range entries {
			if info, statErr := os.Lstat(filepath.Join(top, "in", e.localPath())); err == nil && (statErr != nil || info.IsDir() != e.Folder) {
				t.Fatalf("%q is not as it was described: %v", e.Path, statErr)
			}
		}
	})
}
