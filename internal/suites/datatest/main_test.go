//go:build unix

package datatest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/wake"
	"github.com/coppice-grid/coppice/sed"
)

type blob = client.Data[[]byte]

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "where", func(context.Context, any) (string, error) { return os.Getenv("COPPICE_NAME"), nil })
		sed.Register(s, "next", func(_ context.Context, in []byte) ([]byte, error) { return next(in), nil })
		sed.Register(s, "join", func(_ context.Context, in struct{ Parts [][]byte }) ([]byte, error) {
			return bytes.Join(in.Parts, nil), nil
		})
		// spoil returns the files' contents in a new file, and overwrites them.
		sed.Register(s, "spoil", func(ctx context.Context, in []client.File) (client.File, error) {
			dir, err := sed.Dir(ctx)
			var all []byte
			for _, f := range in {
				content, readErr := os.ReadFile(f.Path())
				all, err = append(all, content...), errors.Join(err, readErr, os.WriteFile(f.Path(), []byte("spoilt"), 0o600))
			}
			path := filepath.Join(dir, "all.txt")
			return client.NewFile(path), errors.Join(err, os.WriteFile(path, all, 0o600))
		})
		sed.Register(s, "gate", func(ctx context.Context, path string) (string, error) {
			fmt.Println("at the gate")
			for backoff := (wake.Backoff{}); backoff.Wait(ctx); {
				if _, err := os.Stat(path); err == nil {
					break
				}
			}
			return "through", nil
		})
	}, map[string]testgrid.Program{"caller": func(ctx context.Context) error {
		c, err := client.Dial(ctx)
		if err == nil {
			_, err = client.Call[client.Data[string]](ctx, c, "gate", os.Getenv("GATE"), client.Keep(client.Replicated()))
		}
		return err
	}})
}

func next(in []byte) []byte {
	out := make([]byte, len(in))
	for i, b := range in {
		out[i] = b + 1
	}
	return out
}

func noise(seed byte, size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(content)
	return content
}

// user is a client whose requests fail the test, or else end with its patience.
type user struct {
	*client.Client
	t   *testing.T
	ctx context.Context
}

func newUser(t *testing.T, g *testgrid.Grid, opts ...client.Option) user {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return user{g.Client(opts...), t, ctx}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(err.Error(), w) }) {
		t.Fatalf("got %v; want an error of kind %q with %q", err, kind, words)
	}
}

func (u user) put(content []byte, opts ...client.DataOption) blob {
	u.t.Helper()
	d, err := client.Put(u.ctx, u.Client, content, opts...)
	must(u.t, err)
	return d
}

// keepOn makes a datum of next(in) on a SeD.
func (u user) keepOn(node string, in any, opts ...client.DataOption) blob {
	u.t.Helper()
	d, err := client.Call[blob](u.ctx, u.Client, "next", in, client.On(node), client.Keep(opts...))
	must(u.t, err)
	return d
}

func (u user) where(in any, opts ...client.CallOption) string {
	u.t.Helper()
	node, err := client.Call[string](u.ctx, u.Client, "where", in, opts...)
	must(u.t, err)
	return node
}

func (u user) wantValue(d blob, want []byte) {
	u.t.Helper()
	got, err := client.Get(u.ctx, u.Client, d)
	if must(u.t, err); !bytes.Equal(got, want) {
		u.t.Fatalf("%s has other content, of %d bytes", d, len(got))
	}
}

// wantFailure checks both Get and a call.
func (u user) wantFailure(d blob, kind error, words ...string) {
	u.t.Helper()
	call := client.Go[string](u.ctx, u.Client, "where", d)
	_, err := client.Get(u.ctx, u.Client, d)
	wantError(u.t, err, kind, append(words, d.String())...)
	_, err = call.Wait(u.ctx)
	wantError(u.t, err, kind, append(words, d.String())...)
}

func (u user) list() []client.DataInfo {
	u.t.Helper()
	list, err := u.ListData(u.ctx)
	must(u.t, err)
	return list
}

func (u user) awaitNodes(d blob, nodes ...string) {
	u.t.Helper()
	testenv.Eventually(u.t, d.String()+" is on "+strings.Join(nodes, " and "), func() bool {
		return slices.ContainsFunc(u.list(), func(i client.DataInfo) bool { return i.ID == d.ID && slices.Equal(i.Nodes, nodes) })
	})
}

// files lists those below a folder of the grid's.
func files(g *testgrid.Grid, folder ...string) (paths []string) {
	_ = filepath.WalkDir(filepath.Join(g.Dir, filepath.Join(folder...)), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// copies lists the files in the cache of s1.
func copies(g *testgrid.Grid) []string { return files(g, "s1", "work", "data") }
