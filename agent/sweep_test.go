//go:build unix

package agent_test

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/storage"
)

func TestANewLeaderSweepsWithoutWaitingForItsPeriod(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Env: []string{"COPPICE_CALL_GRACE=1h"}})
	master := g.Process("m1")
	master.Kill()
	key := gridstore.CallPrefix(ledger.Key{User: "ann", ID: ledger.JobSession}, 7) + "manifests/left"
	store, err := storage.OpenDir(filepath.Join(master.Dir, "store"))
	if err == nil {
		err = store.Put(t.Context(), key, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	master.Start()
	testenv.Eventually(t, "the checkpoint of a job that is gone is removed", func() bool {
		_, err := store.Get(t.Context(), key)
		return errors.Is(err, storage.ErrNotFound)
	})
}
