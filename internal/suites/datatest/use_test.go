//go:build unix

package datatest

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestUse(t *testing.T) {
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2 s3)"})
	run := func(name string, test func(*testing.T, user)) {
		t.Run(name, func(t *testing.T) { test(t, newUser(t, g)) })
	}

	run("a handle of any mode stands for its value", func(t *testing.T, u user) {
		a, b, c := noise(1, 10), noise(2, 300_000), noise(3, 5<<20)
		parts := []any{u.put(a), []byte("plain"), u.put(b, client.Pinned("s2")), u.put(c, client.Replicated())}
		want := slices.Concat(a, []byte("plain"), b, c, a)
		for _, mode := range [][]client.DataOption{nil, {client.Pinned("")}, {client.Replicated()}} {
			joined, err := client.Call[blob](u.ctx, u.Client, "join", map[string]any{"parts": append(parts, parts[0])}, client.Keep(mode...))
			must(t, err)
			u.wantValue(blob{ID: joined.ID}, want)
		}
	})

	run("files stay as they were put", func(t *testing.T, u user) {
		path := filepath.Join(t.TempDir(), "in.txt")
		var handles []client.Data[client.File]
		for _, content := range []string{"one ", "two "} {
			must(t, os.WriteFile(path, []byte(content), 0o600))
			d, err := client.Put(u.ctx, u.Client, client.NewFile(path))
			must(t, err)
			handles = append(handles, d)
		}
		must(t, os.WriteFile(path, []byte("three"), 0o600))
		for range 2 {
			in := []any{handles[0], handles[1], client.NewFile(path)}
			d, err := client.Call[client.Data[client.File]](u.ctx, u.Client, "spoil", in, client.On("s1"), client.Keep())
			must(t, err)
			f, err := client.Get(u.ctx, u.Client, d, client.FilesTo(t.TempDir()))
			must(t, err)
			if got, _ := os.ReadFile(f.Path()); string(got) != "one two three" || f.Name() != "all.txt" {
				t.Fatalf("%s holds %q", f.Name(), got)
			}
		}
	})

	run("calls go to the holder", func(t *testing.T, u user) {
		for _, node := range []string{"s1", "s2", "s3"} {
			large, small := u.keepOn(node, make([]byte, 20<<20)), u.keepOn("s2", []byte("x"))
			for range 3 {
				if got := u.where([]blob{small, large}); got != node {
					t.Fatalf("the data is on %s, and the call ran on %s", node, got)
				}
			}
			if got, err := client.Result[string](u.ctx, u.Client, u.submit("where", []blob{small, large})); err != nil || got != node {
				t.Fatalf("the data is on %s, and the job ran on %s (%v)", node, got, err)
			}
			if got := u.where([]blob{large, u.put(nil, client.Pinned("s3"))}); got != "s3" {
				t.Fatalf("a call on data pinned to s3 ran on %s", got)
			}
		}
	})

	run("Map keeps only what it yields", func(t *testing.T, u user) {
		before := len(u.list())
		ins := slices.Repeat([]blob{u.put([]byte{1})}, 40)
		yielded := 0
		for d, err := range client.Map[blob](u.ctx, u.Client, "next", slices.Values(ins), client.Keep()) {
			must(t, err)
			u.wantValue(d, []byte{2})
			if yielded++; yielded == 10 {
				break
			}
		}
		testenv.Eventually(t, "the input and ten results are listed", func() bool { return len(u.list()) == before+11 })
	})

	run("removal", func(t *testing.T, u user) {
		for _, mode := range [][]client.DataOption{nil, {client.Pinned("")}, {client.Replicated()}} {
			d := u.keepOn("s1", []byte("gone"), mode...)
			must(t, u.RemoveData(u.ctx, d.ID))
			must(t, u.RemoveData(u.ctx, d.ID))
			u.wantFailure(d, client.ErrNotFound, "was removed")
			if slices.ContainsFunc(u.list(), func(i client.DataInfo) bool { return i.ID == d.ID }) {
				t.Fatalf("%s is still listed", d)
			}
		}
	})

	run("mistakes", func(t *testing.T, u user) {
		on1, on2 := u.put(nil, client.Pinned("s1")), u.put(nil, client.Pinned("s2"))
		call := func(service string, in any, opts ...client.CallOption) error {
			_, err := client.Call[[]byte](u.ctx, u.Client, service, in, opts...)
			return err
		}
		wantError(t, call("next", []blob{on1, on2}), client.ErrInvalid, on1.String(), on2.String())
		wantError(t, call("next", on1, client.On("s2")), client.ErrInvalid, "pinned to s1")
		wantError(t, call("next", blob{}), client.ErrInvalid, "empty")
		wantError(t, call("next", blob{ID: "junk"}), client.ErrInvalid, "junk")
		wantError(t, call("next", on1, client.Keep()), client.ErrInvalid, "client.Data")
		wantError(t, call("nothing", on1), client.ErrNoService)
		_, err := client.Call[blob](u.ctx, u.Client, "next", on1)
		wantError(t, err, client.ErrInvalid, "Keep")
		_, err = client.Put(u.ctx, u.Client, 1, client.Pinned("s9"))
		wantError(t, err, client.ErrNoService, "s9")
		_, err = client.Put(u.ctx, u.Client, 1, client.Pinned("s1"), client.Replicated())
		wantError(t, err, client.ErrInvalid, "choose one")
	})

	run("a handle inside a string is only bytes", func(t *testing.T, u user) {
		item, err := u.put([]byte("secret")).MarshalCBOR()
		must(t, err)
		got, err := client.Call[[]byte](u.ctx, u.Client, "next", item)
		if must(t, err); !bytes.Equal(got, next(item)) {
			t.Fatalf("got %q", got)
		}
	})
}
