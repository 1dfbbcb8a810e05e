//go:build unix

package datatest

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

func (u user) submit(service string, in any, opts ...client.CallOption) client.JobID {
	u.t.Helper()
	id, err := u.Submit(u.ctx, service, in, opts...)
	must(u.t, err)
	return id
}

func TestEachModeThroughAKill(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)"})
	u, in := newUser(t, g), noise(1, 100_000)
	only, shared := u.keepOn("s1", in), u.keepOn("s1", in)
	pinned, replicated := u.keepOn("s1", in, client.Pinned("")), u.keepOn("s1", in, client.Replicated())
	u.where(shared, client.On("s2"))
	u.awaitNodes(shared, "s1", "s2")
	u.where(pinned)
	g.Process("s1").Kill()

	job := u.submit("where", pinned)
	u.wantFailure(only, client.ErrDataLost, "s1", "replicate")
	u.wantFailure(pinned, client.ErrDataLost, "s1", "replicate")
	_, err := client.Result[string](u.ctx, u.Client, job)
	wantError(t, err, client.ErrDataLost, pinned.String())
	u.wantValue(shared, next(in))
	u.wantValue(u.keepOn("s2", replicated), next(next(in)))

	g.Process("s2").Kill()
	u.wantValue(replicated, next(in))
	g.AwaitNode(g.Process("s1").Start().Name)
	u.wantFailure(shared, client.ErrDataLost, "on s2")
	u.wantFailure(pinned, client.ErrDataLost, "s1")
}

func TestANewLeaderKnowsTheData(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Masters: 3})
	u, in := newUser(t, g), noise(1, 1000)
	movable, pinned, removed := u.keepOn("s1", in), u.put(in, client.Pinned("s1")), u.keepOn("s1", in)
	replicated, err := client.Result[blob](u.ctx, u.Client, u.submit("next", movable, client.On("s2"), client.Keep(client.Replicated())))
	must(t, err)
	u.awaitNodes(removed, "s1")

	// s1 is away for the removal and for the election, and that loses nothing.
	g.Process("s1").Freeze()
	g.AwaitTree("m1(s2)")
	must(t, u.RemoveData(u.ctx, removed.ID))
	g.Process("s2").Kill()
	g.Leader().Kill()
	g.Leader()
	u.wantValue(replicated, next(next(in)))
	onPinned := client.Go[string](u.ctx, u.Client, "where", pinned)
	where, err := transport.Ask(u.ctx, g.Admin.Masters, pb.NewCatalogServiceClient, pb.CatalogServiceClient.Locate,
		&pb.LocateRequest{Name: &pb.DatumName{Id: movable.String()}})
	if must(t, err); where.GetDelay() == "" {
		t.Fatalf("got %v; want a reason to wait", where)
	}

	g.Process("s1").Thaw()
	u.wantValue(movable, next(in))
	_, err = onPinned.Wait(u.ctx)
	must(t, err)
	u.awaitNodes(movable, "s1")
	testenv.Eventually(t, "s1 deletes the removed datum", func() bool { return len(copies(g)) == 2 })
	u.wantFailure(removed, client.ErrNotFound, "was removed")
}

func TestASilentSeDIsGivenUpAndTakenBack(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_CALL_GRACE=2s"}})
	u := newUser(t, g)
	d := u.put([]byte("x"), client.Pinned("s1"))
	g.Process("s1").Freeze()
	g.AwaitTree("m1(s2)")
	u.wantFailure(d, client.ErrDataLost, "s1")
	g.Process("s1").Thaw()
	u.awaitNodes(d, "s1")
	u.wantValue(d, []byte("x"))
}

func TestASeDThatLeavesHandsItsDataOn(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2 s3)"})
	u, in := newUser(t, g), noise(1, 5<<20)
	movable, pinned := u.keepOn("s1", in), u.put(in, client.Pinned("s2"))
	_, err := transport.Ask(u.ctx, g.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.DrainNode, &pb.DrainNodeRequest{Name: "s1"})
	must(t, err)
	testenv.Eventually(t, "s1 is empty", func() bool { return len(copies(g)) == 0 })
	g.Process("s1").Kill()
	u.wantValue(movable, next(in))

	for _, name := range []string{"s2", "s3"} {
		if code := g.Process(name).Terminate(); code != 0 {
			t.Fatalf("%s exits with %d", name, code)
		}
	}
	u.wantValue(movable, next(in))
	u.wantValue(pinned, in)
	g.AwaitNode(g.Process("s2").Start().Name)
	if got := u.where([]blob{movable, pinned}); got != "s2" {
		t.Fatalf("the call ran on %s", got)
	}
}

func TestEviction(t *testing.T) {
	t.Parallel()
	const size = 300_000 // three fit
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_DATA_QUOTA=1MB", "COPPICE_DATA_STORE_QUOTA=1MB"}})
	u := newUser(t, g)
	var kept []blob
	keep := func(node string) { kept = append(kept, u.keepOn(node, noise(byte(len(kept)), size))) }
	for range 3 {
		keep("s1")
	}
	// The least recently used goes, and as it is the only copy, it goes to s2.
	u.where(kept[0], client.On("s1"))
	keep("s1")
	u.awaitNodes(kept[1], "s2")
	u.awaitNodes(kept[0], "s1")

	// Second copies just go.
	u.where(kept[:1], client.On("s2"))
	u.where(kept[2:3], client.On("s2"))
	keep("s2")
	keep("s2")

	_, err := client.Put(u.ctx, u.Client, noise(9, size))
	wantError(t, err, client.ErrTooLarge, "data-quota", "coppice data remove")
	_, err = client.Call[blob](u.ctx, u.Client, "next", kept[0], client.Keep())
	wantError(t, err, client.ErrTooLarge, "data-quota")
	_, err = client.Put(u.ctx, u.Client, noise(9, 2<<20))
	wantError(t, err, client.ErrTooLarge, "over the whole data-quota")
	// A full SeD still runs calls on data that it cannot cache.
	u.where(kept, client.On("s1"))
	for i, d := range kept {
		u.wantValue(d, next(noise(byte(i), size)))
		must(t, u.RemoveData(u.ctx, d.ID))
	}

	// Replicated data makes way at once, and counts toward the store's quota.
	stored := []blob{u.keepOn("s1", noise(1, size), client.Replicated()), u.put(noise(2, size), client.Replicated()), u.put(noise(3, size), client.Replicated())}
	_, err = client.Put(u.ctx, u.Client, noise(4, size), client.Replicated())
	wantError(t, err, client.ErrTooLarge, "data-store-quota")
	u.put(noise(5, 3*size), client.Pinned("s1"))
	u.wantValue(stored[0], next(noise(1, size)))
	must(t, u.RemoveData(u.ctx, stored[0].ID))
	u.put(noise(4, size), client.Replicated())
}

func TestADamagedCopyIsNotPassedOn(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"})
	u, in := newUser(t, g), noise(1, 1000)
	movable, replicated := u.put(in), u.put(in, client.Replicated())
	for _, path := range copies(g) {
		content, err := os.ReadFile(path)
		must(t, err)
		content[500]++
		must(t, os.WriteFile(path, content, 0o600))
	}
	u.wantValue(replicated, in)
	_, err := client.Get(u.ctx, u.Client, movable)
	wantError(t, err, client.ErrDataLost, movable.String(), "damaged")
}

func join(t *testing.T, g *testgrid.Grid, name string) (user, *access.Grid) {
	token, err := identity.ParseToken(g.Token("user", name))
	must(t, err)
	key, err := identity.NewKey()
	must(t, err)
	creds, masters, err := access.Join(t.Context(), token, key, &pb.JoinRequest{Name: name})
	must(t, err)
	file := filepath.Join(t.TempDir(), "client.yaml")
	must(t, access.Save(file, creds, masters))
	grid, err := access.Open(file)
	must(t, err)
	t.Cleanup(grid.Close)
	return newUser(t, g, client.ConfigFile(file)), grid
}

func TestDataHasAnOwner(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CALL_GRACE=2s", "COPPICE_JOB_HISTORY_AGE=2s"}})
	alice, _ := join(t, g, "alice")
	bob, bobs := join(t, g, "bob")
	own := bob.put([]byte("his"), client.Replicated())
	for _, d := range []blob{alice.put([]byte("hers")), alice.put([]byte("hers"), client.Replicated())} {
		bob.wantFailure(d, client.ErrNotFound)
		wantError(t, bob.RemoveData(bob.ctx, d.ID), client.ErrNotFound)

		// The SeD goes by the certificate, whichever user a request names.
		seds := data.SeDs{Dialer: transport.NewDialer(bobs.Creds)}
		err := data.Fetcher{SeDs: &seds}.FetchFrom(bob.ctx, &pb.Peer{Name: "s1", Address: g.AwaitNode("s1").GetAddress()},
			data.Name{User: "alice", ID: d.String()}, func(*pb.Datum) (io.Writer, error) { return io.Discard, nil })
		seds.Close()
		wantError(t, err, client.ErrNotFound)
		alice.wantValue(d, []byte("hers"))
	}
	if list := bob.list(); len(list) != 1 || list[0].ID != own.ID {
		t.Fatalf("bob sees %v", list)
	}

	// Pieces with no manifest are what a SeD leaves that dies while it replicates.
	store, err := storage.OpenDir(filepath.Join(g.Dir, "m1", "store"))
	must(t, err)
	half := data.Stored{Store: store, Name: data.Name{User: "bob", ID: data.New("bob", data.Replicated, 3, "s1").ID}}
	must(t, half.Write(t.Context(), strings.NewReader("abc"), 3))
	_, err = g.Admin.Revoke(t.Context(), "alice")
	must(t, err)
	testenv.Eventually(t, "only bob's datum is left", func() bool {
		stored := files(g, "m1", "store", "data")
		return len(copies(g)) == 1 && len(stored) == 2 && !slices.ContainsFunc(stored, func(path string) bool { return !strings.Contains(path, own.String()) })
	})
	bob.wantValue(own, []byte("his"))
}

func TestAResultThatNobodyTakesIsSwept(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CALL_GRACE=2s"}})
	gate := filepath.Join(t.TempDir(), "gate")
	caller := g.Prepare("caller", "caller", "GATE="+gate).Start()
	g.Process("s1").AwaitLog("at the gate")
	caller.Freeze()
	must(t, os.WriteFile(gate, nil, 0o600))
	held := func() int { return len(copies(g)) + len(files(g, "m1", "store", "data")) }
	testenv.Eventually(t, "the result is on the SeD and in the store", func() bool { return held() == 2 })
	caller.Kill()
	testenv.Eventually(t, "it is swept", func() bool { return held() == 0 })
}
