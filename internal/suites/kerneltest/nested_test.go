//go:build unix

package kerneltest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

// relay is a call that a service is to pass on.
type relay struct {
	Service string
	In      any
}

func nestedServices(s *sed.Server) {
	sed.Register(s, "relay", func(ctx context.Context, in relay) (any, error) {
		c, err := sed.Client(ctx)
		if err != nil {
			return nil, err
		}
		defer c.Close()
		return client.Call[any](context.WithoutCancel(ctx), c, in.Service, in.In)
	})
	sed.Register(s, "fibonacci", func(ctx context.Context, n int) (sum int, err error) {
		if n < 2 {
			return n, nil
		}
		c, err := sed.Client(ctx)
		if err != nil {
			return 0, err
		}
		for part, err := range client.Map[int](ctx, c, "fibonacci", slices.Values([]int{n - 1, n - 2})) {
			if sum += part; err != nil {
				return 0, err
			}
		}
		return sum, nil
	})
	sed.Register(s, "hold", func(ctx context.Context, b board) (bool, error) { return true, b.hold(ctx) })
	sed.Register(s, "resume", func(ctx context.Context, b board) (bool, error) {
		c, err := sed.Client(ctx)
		if err == nil {
			_, err = client.Call[int](ctx, c, "fibonacci", 1)
		}
		return true, errors.Join(err, b.hold(ctx))
	})
	// The nested call of this one runs on another SeD than its first attempt, and always on the same.
	sed.Register(s, "hold-elsewhere", func(ctx context.Context, b board) (bool, error) {
		c, err := sed.Client(ctx)
		if err != nil {
			return false, err
		}
		other := "s1"
		if os.Getenv("COPPICE_NAME") == other {
			other = "s2"
		}
		if first := b.nodes("held"); len(first) > 0 {
			other = first[0]
		}
		return client.Call[bool](ctx, c, "hold", b, client.On(other))
	})
	// The folder of an attempt starts with its user's name.
	sed.Register(s, "folder", func(ctx context.Context, _ any) (string, error) {
		dir, err := sed.Dir(ctx)
		return filepath.Base(filepath.Dir(dir)), err
	})
	sed.Register(s, "submit", func(ctx context.Context, _ any) (client.JobID, error) {
		c, err := sed.Client(ctx)
		if err != nil {
			return "", err
		}
		return c.Submit(ctx, "fibonacci", 1)
	})
}

func TestNestedCallsEndOnOneSlot(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	c := g.Client()
	if got, err := client.Call[int](patient(t), c, "fibonacci", 7); got != 13 || err != nil {
		t.Fatalf("got %d, %v", got, err)
	}
	chain := relay{"fibonacci", 1}
	for range 25 {
		chain = relay{"relay", chain}
	}
	for got, err := range client.Map[int](patient(t), c, "relay", slices.Values([]relay{chain, chain})) {
		if got != 1 || err != nil {
			t.Fatalf("got %d, %v", got, err)
		}
	}
	_, err := client.Call[any](patient(t), c, "submit", nil)
	wantError(t, err, client.ErrFailed, "cannot submit a job")
	_, err = client.Call[any](patient(t), c, "relay", relay{"fibonaci", 1})
	wantError(t, err, client.ErrFailed, `did you mean "fibonacci"`)

	awaitBusy(t, g, 0)
	b := board(t.TempDir())
	call := client.Go[bool](patient(t), c, "resume", b)
	b.await(t, "held", 1)
	awaitBusy(t, g, 1)
	call.Cancel()
}

func TestNestedCallsEndWithTheirCaller(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CALL_GRACE=1h"}})
	c, b := g.Client(), board(t.TempDir())
	call := client.Go[bool](patient(t), c, "relay", relay{"relay", relay{"hold", b}})
	b.await(t, "held", 1)
	call.Cancel()
	b.await(t, "stopped", 1)
}

func TestALaterAttemptStopsTheCallsOfALostOne(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3)", Env: []string{"COPPICE_CALL_GRACE=1h"}})
	c, b, homes := g.Client(), board(t.TempDir()), make(chan string, 10)
	call := client.Go[bool](patient(t), c, "hold-elsewhere", b, client.OnEvent(func(e client.Event) {
		if e.Kind == client.Started {
			homes <- e.Node
		}
	}))
	b.await(t, "held", 1)
	g.Process(<-homes).Kill()
	b.await(t, "stopped", 1)
	b.await(t, "held", 2)
	b.note("open")
	_, err := call.Wait(patient(t))
	must(t, err)
}

func TestNestedCallsAreTheirCallersUsers(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	token, err := identity.ParseToken(g.Token("user", "ann"))
	must(t, err)
	key, err := identity.NewKey()
	must(t, err)
	creds, masters, err := access.Join(patient(t), token, key, &pb.JoinRequest{Name: "ann"})
	must(t, err)
	file := filepath.Join(t.TempDir(), "client.yaml")
	must(t, access.Save(file, creds, masters))
	ann := g.Client(client.ConfigFile(file))
	if got, err := client.Call[string](patient(t), ann, "relay", relay{"relay", relay{Service: "folder"}}); !strings.HasPrefix(got, "ann-") || err != nil {
		t.Fatalf("got %q, %v", got, err)
	}
}
