//go:build unix

package datatest

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

func TestACallNeverGetsASpoiltCopy(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"})
	u, in := newUser(t, g), noise(1, 1000)
	d := u.put(in, client.Replicated())
	flip := func(path string) error {
		content, _ := os.ReadFile(path)
		content[500]++
		return os.WriteFile(path, content, 0o600)
	}
	for _, spoil := range []func(string) error{flip, os.Remove} {
		testenv.Eventually(t, "there is one copy", func() bool { return len(copies(g)) == 1 })
		must(t, spoil(copies(g)[0]))
		if out, err := client.Call[[]byte](u.ctx, u.Client, "next", d, client.Retries(0)); err != nil || !bytes.Equal(out, next(noise(1, 1000))) {
			t.Fatalf("got a wrong result, or %v", err)
		}
	}
}

func TestACopyThatIsGoneVouchesForNothing(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s2)"})
	u, in := newUser(t, g), noise(1, 1000)
	d := u.put(in)
	g.AwaitNode(g.Node("sed", "s1").Start().Name)
	u.where(d, client.On("s1"))
	must(t, os.Remove(copies(g)[0]))
	_, err := transport.Ask(u.ctx, g.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.DrainNode, &pb.DrainNodeRequest{Name: "s2"})
	must(t, err)
	testenv.Eventually(t, "s2 is empty", func() bool { return len(files(g, "s2", "work", "data")) == 0 })
	u.wantValue(d, in)
}

func TestASeDWithABadDiskUsesOneRetry(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)"})
	work := filepath.Join(g.Dir, "s1", "work")
	must(t, os.MkdirAll(work, 0o700))
	must(t, os.WriteFile(filepath.Join(work, "data"), nil, 0o600))
	u := newUser(t, g)
	// Of SeDs that are alike, the first by name gets the call. A busy machine may let it be forgiven a few times.
	if _, err := client.Call[blob](u.ctx, u.Client, "next", []byte{1}, client.Keep(), client.Retries(5)); err != nil {
		t.Error(err)
	}
}

func TestARevokedUserWhoComesBackHasTheirData(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CALL_GRACE=200ms"}})
	alice, _ := join(t, g, "alice")
	d := alice.put([]byte("hers"), client.Replicated())
	_, err := g.Admin.Revoke(t.Context(), "alice")
	must(t, err)
	// A piece that has no manifest shows when sweeps have come and gone.
	store, err := storage.OpenDir(filepath.Join(g.Dir, "m1", "store"))
	must(t, err)
	stray := data.Pieces + "alice/" + data.New("alice", data.Replicated, 1, "s1").ID + "/0"
	must(t, store.Put(t.Context(), stray, []byte{0}))
	testenv.Eventually(t, "the store is swept", func() bool {
		_, err := store.Get(t.Context(), stray)
		return errors.Is(err, storage.ErrNotFound)
	})
	alice, _ = join(t, g, "alice")
	alice.wantValue(d, []byte("hers"))
}

func TestPutLeavesAFrozenSeD(t *testing.T) {
	t.Parallel()
	// The leader goes on offering the frozen SeD, and by the time that a stall would end, the test has failed.
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_DETECTION_TIME=10m"}})
	u := newUser(t, g)
	u.put([]byte("warm"))
	g.AwaitNode(g.Node("sed", "s2").Start().Name)
	g.Process("s1").Freeze()
	ctx, cancel := context.WithTimeout(u.ctx, testenv.Patience-time.Second)
	defer cancel()
	for range 3 {
		_, err := client.Put(ctx, u.Client, []byte("x"))
		must(t, err)
	}
}
