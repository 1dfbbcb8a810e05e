package jobs

import (
	"errors"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/storage"
)

func TestStraysAreSweptThoughNoTermOutlastsTheGrace(t *testing.T) {
	store, err := storage.OpenDir(t.TempDir())
	must(t, err)
	stray, owned, claimed := blobFolder("ann", "stray"), blobFolder("ann", "owned"), blobFolder("ann", "claimed")
	for _, folder := range []string{stray, owned, claimed} {
		must(t, store.Put(t.Context(), folder+"0", []byte("x")))
	}
	var strays Strays
	// term sweeps once, when the grid has had a leader for so long.
	term := func(watched time.Duration, want map[string]bool) *blobs {
		t.Helper()
		b := newBlobs(store, &strays, func() time.Duration { return watched })
		must(t, b.sweep(t.Context(), time.Minute, func() (map[string]bool, error) { return map[string]bool{owned: true}, nil }))
		for folder, kept := range want {
			if _, err := store.Get(t.Context(), folder+"0"); errors.Is(err, fault.NotFound) == kept {
				t.Errorf("after %v, reading %s gives %v", watched, folder, err)
			}
		}
		return b
	}
	all := map[string]bool{stray: true, owned: true, claimed: true}
	term(time.Hour, all)
	must(t, term(time.Hour+59*time.Second, all).claim(t.Context(), claimed, 1))
	term(time.Hour+time.Minute, map[string]bool{stray: false, owned: true, claimed: true})
	term(time.Hour+2*time.Minute, map[string]bool{owned: true, claimed: false})
}
