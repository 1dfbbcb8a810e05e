//go:build unix

package scheduletest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) { testgrid.Main(m, services, nil) }

func services(s *sed.Server) {
	shareServices(s)
	name := os.Getenv("COPPICE_NAME")
	where := func(context.Context, any) (string, error) { return name, nil }
	sed.Register(s, "where", where)
	sed.Register(s, "nap", func(context.Context, any) (string, error) {
		nap, err := time.ParseDuration(os.Getenv("NAP"))
		time.Sleep(nap)
		return name, err
	})
	sed.Register(s, "cheap", where, sed.PreferLowest(func() float64 {
		text, _ := os.ReadFile(filepath.Join(os.Getenv("PRICES"), name))
		price, err := strconv.ParseFloat(string(text), 64)
		if err != nil {
			panic(err)
		}
		return price
	}))
	// hold says which GPUs it has by a file's name, and keeps them until the file is gone.
	sed.Register(s, "hold", func(ctx context.Context, dir string) (bool, error) {
		path := filepath.Join(dir, fmt.Sprint(name, sed.Resources(ctx, "gpu")))
		file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return false, err
		}
		for _ = file.Close(); err == nil && ctx.Err() == nil; _, err = os.Stat(path) {
			time.Sleep(5 * time.Millisecond)
		}
		return true, nil
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settlesOn calls a service, one call at a time, until ten in a row have run on a SeD.
func settlesOn(t *testing.T, c *client.Client, service, want string) {
	t.Helper()
	streak := 0
	testenv.Eventually(t, "the calls settle on "+want, func() bool {
		node, err := client.Call[string](t.Context(), c, service, nil)
		must(t, err)
		if streak++; node != want {
			streak = 0
		}
		return streak == 10
	})
}

func TestASteadyCallerFindsTheFasterSeD(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"NAP=400ms"}})
	c := g.Client()
	_, err := client.Call[string](t.Context(), c, "nap", nil)
	must(t, err)
	g.AwaitNode(g.Node("sed", "s2", "NAP=10ms").Start().Name)
	settlesOn(t, c, "nap", "s2")
}

func TestCallsFollowAServicesOwnRanking(t *testing.T) {
	t.Parallel()
	prices := t.TempDir()
	price := func(node, text string) {
		must(t, textfile.WriteAtomic(filepath.Join(prices, node), []byte(text), 0o600))
	}
	price("s2", "5")
	price("s3", "3")
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1 s2 s3))", Env: []string{"PRICES=" + prices}})
	c := g.Client()
	settlesOn(t, c, "cheap", "s3")
	price("s2", "1")
	settlesOn(t, c, "cheap", "s2")
	g.Process("s1").AwaitLog("an estimate panicked")
}

func TestEachGPUHasOneCallAndOtherWorkGoesOn(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"})
	g.AwaitNode(g.Node("sed", "s2", "COPPICE_SLOTS=4", "COPPICE_RESOURCES=gpu=2").Start().Name)
	c, ctx, dir := g.Client(), t.Context(), t.TempDir()
	holders := func(want ...string) {
		t.Helper()
		testenv.Eventually(t, fmt.Sprint("the GPUs in use are ", want), func() bool {
			var names []string
			entries, _ := os.ReadDir(dir)
			for _, e := range entries {
				names = append(names, e.Name())
			}
			return slices.Equal(names, want)
		})
	}
	calls := []*client.Future[bool]{client.Go[bool](ctx, c, "hold", dir, client.Resource("gpu", 1)), client.Go[bool](ctx, c, "hold", dir, client.Resource("gpu", 1))}
	holders("s2[0]", "s2[1]")
	job, err := c.Submit(ctx, "hold", dir, client.Resource("gpu", 2))
	must(t, err)
	if node, err := client.Call[string](ctx, c, "where", nil, client.On("s2")); err != nil || node != "s2" {
		t.Errorf("a call beside them ran on %q: %v", node, err)
	}
	must(t, errors.Join(os.Remove(filepath.Join(dir, "s2[0]")), os.Remove(filepath.Join(dir, "s2[1]"))))
	holders("s2[0 1]")
	must(t, os.Remove(filepath.Join(dir, "s2[0 1]")))
	_, err = client.Result[bool](ctx, c, job)
	for must(t, err); len(calls) > 0; calls = calls[1:] {
		_, err = calls[0].Wait(ctx)
		must(t, err)
	}

	for phrase, option := range map[string]client.CallOption{"3 of gpu": client.Resource("gpu", 3), "no SeD named s9": client.On("s9")} {
		if _, err := client.Call[any](ctx, c, "where", nil, option); !errors.Is(err, client.ErrNoService) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
}
