//go:build unix

package agent_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/storage/storagetest"
)

func TestMastersStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	// The grid's store is elsewhere, or the leader's repairs would write into the copy under test.
	g := testgrid.Start(t, testgrid.Options{Stores: []string{t.TempDir()}})
	master, _ := gridstore.Master(gridstore.MasterURL("m1", g.Admin.Masters.Addresses()[0]))
	store := gridstore.NewRemote(peers(t, g)["sed"], master)
	t.Cleanup(store.Close)
	storagetest.Run(t, func(t *testing.T) storagetest.Subject {
		for object, err := range store.List(t.Context(), "") {
			must(t, err)
			must(t, store.Delete(t.Context(), object.Key))
		}
		return storagetest.Subject{Store: store, Damage: func(key string) {
			path := filepath.Join(g.Process("m1").Dir, "store", key)
			data, err := os.ReadFile(path)
			must(t, err)
			data[len(data)-1]++
			must(t, os.WriteFile(path, data, 0o600))
		}}
	})
}
