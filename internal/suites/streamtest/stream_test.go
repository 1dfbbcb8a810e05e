//go:build unix

package streamtest

import (
	"errors"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// diamond takes two SeDs of 1 GB, since the steps in its middle do not fit on one. Its last is stateful.
func diamond(left brief) *flow.Flow {
	left.Name = "left"
	f := &flow.Flow{Tasks: []flow.Task{
		task(brief{Name: "join"}, 0),
		task(brief{Name: "fork", Sizes: map[string]int{"left": 20 << 10, "right": 10}}, 0, "left", "right"),
		task(left, 600, "join"), task(brief{Name: "right"}, 600, "join"),
	}}
	f.Tasks[0].Stateful = true
	return f
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error of kind %q with %q", err, kind, text)
	}
}

func TestStreamsOnAMeasuredNetwork(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(a1(s1) s2)"}, "")
	c := g.Client()

	t.Run("a failed item leaves the others and the state alone", func(t *testing.T) {
		r := run(t, c, diamond(brief{Fail: 3}), loads(8, 10))
		<-r.done
		if len(r.results) != 8 || r.results[7]["join"].Sum != 28-3 || r.results[7]["join"].Trail["left"] == r.results[7]["join"].Trail["right"] {
			t.Fatalf("got %v", r.results)
		}
		wantError(t, errors.Join(r.errs...), client.ErrFailed, `item 3: the task "left": "step" failed: on purpose`)
	})
	t.Run("a service gives the items", func(t *testing.T) {
		f := diamond(brief{})
		f.Source = flow.Source{Service: "count", Node: "s2"}
		r := run(t, c, f, nil)
		if <-r.done; len(r.results) != counted {
			t.Errorf("got %d items", len(r.results))
		}
		r.check("join")
	})
	t.Run("a source that fails ends the stream with an error of its own", func(t *testing.T) {
		f := diamond(brief{})
		f.Source.Service = "falter"
		r := run(t, c, f, nil)
		<-r.done
		if _, ofItem := errors.AsType[*flow.ItemError](errors.Join(r.errs...)); ofItem || len(r.errs) != 3 || r.results[1]["join"].Sum != 1 {
			t.Fatalf("got %v, %v", r.results, r.errs)
		}
		wantError(t, r.errs[2], client.ErrFailed, `ended before item 2: the task "source": "falter" failed: the camera is off`)
	})
	t.Run("a slow reader holds the source back", func(t *testing.T) {
		const window = 3
		var read atomic.Int64
		items := func(yield func(load) bool) { loads(-1, 10)(func(l load) bool { read.Add(1); return yield(l) }) }
		taken := int64(0)
		for _, err := range flow.Stream[any](patient(t), c, diamond(brief{}), iter.Seq[load](items), flow.Window(window)) {
			must(t, err)
			// One more has been read, and waits for room.
			taken++
			testenv.Eventually(t, "the window is full", func() bool { return read.Load() >= taken+window+1 })
			if time.Sleep(20 * time.Millisecond); read.Load() > taken+window+1 {
				t.Fatalf("%d were read, and %d taken", read.Load(), taken)
			} else if taken == 5 {
				break
			}
		}
	})
	t.Run("a stream waits for the memory of another", func(t *testing.T) {
		first := run(t, c, diamond(brief{}), loads(-1, 10), flow.Window(1))
		first.awaitMore(1)
		second := run(t, c, diamond(brief{}), loads(-1, 10), flow.Window(1))
		second.awaitNews("memory")
		first.check("join")
		second.awaitMore(3)
		second.check("join")
	})
	t.Run("what can never run fails", func(t *testing.T) {
		streams := make(map[string]*running)
		for text, spoil := range map[string]func(*flow.Flow){
			`did you mean "step"`: func(f *flow.Flow) { f.Tasks[0].Service = "stop" },
			"fits nowhere":        func(f *flow.Flow) { f.Tasks[0].Memory = 2e9 },
			`"s9"`:                func(f *flow.Flow) { f.Source.Node = "s9" },
		} {
			f := diamond(brief{})
			spoil(f)
			streams[text] = run(t, c, f, loads(1, 1))
		}
		for text, r := range streams {
			<-r.done
			wantError(t, errors.Join(r.errs...), client.ErrNoService, text)
		}
	})
	t.Run("no parcel is left", func(t *testing.T) {
		testenv.Eventually(t, "the depots are empty", func() bool {
			left, _ := filepath.Glob(filepath.Join(g.Dir, "s?", "work", "parcels", "*"))
			return len(left) == 0
		})
	})
}

func TestATaskResumesElsewhereAndNoItemIsLost(t *testing.T) {
	for name, harm := range map[string]func(*testgrid.Process){
		"killed":    (*testgrid.Process).Kill,
		"frozen":    (*testgrid.Process).Freeze,
		"restarted": func(p *testgrid.Process) { p.Kill(); p.Start() },
	} {
		t.Run(name, func(t *testing.T) {
			g, board := start(t, testgrid.Options{Tree: "m1(s1 s2 s3)"}, mesh(3)), t.TempDir()
			const held = 5
			r := run(t, g.Client(), diamond(brief{Hold: held, Board: board}), loads(40, 10<<10))
			var node []byte
			testenv.Eventually(t, "the task has a checkpoint", func() bool {
				node, _ = os.ReadFile(filepath.Join(board, "held"))
				return len(node) > 0
			})
			harm(g.Process(string(node)))
			<-r.done
			if r.check("join"); len(r.results) != 40 || !r.results[held]["join"].Resumed {
				t.Errorf("got %d items, with %+v", len(r.results), r.results[held])
			}
			if news := strings.Join(r.news, "\n"); !strings.Contains(news, `resumed: the task "left" on item 5: it goes on from its checkpoint on s`) {
				t.Errorf("the stream said:\n%s", news)
			}
		})
	}
}

func TestAStreamOutlastsItsLeaderItsSourceAndNewRoutes(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2 s3 s4)", Masters: 3}, "")
	// The source can reach s4 only through one of the others, which have no memory to speak of.
	ring := func(second, third string) string {
		return `nodes: [{name: s1, speed: 1, memory: 1MB}, {name: s2, speed: 1, memory: 1MB}, {name: s3, speed: 1, memory: 1MB}, {name: s4, speed: 1}]
links: [{between: [s1, s2], bandwidth: ` + second + `}, {between: [s2, s4], bandwidth: ` + second + `},
  {between: [s1, s3], bandwidth: ` + third + `}, {between: [s3, s4], bandwidth: ` + third + `}]`
	}
	declare(t, g, ring("1MB/s", "100kB/s"))
	const size = 50_000
	f := &flow.Flow{Source: flow.Source{Node: "s1", Size: size}, Tasks: []flow.Task{task(brief{Name: "sum", Work: 0.001}, 100)}}
	f.Tasks[0].Stateful = true
	began := time.Now()
	r := run(t, g.Client(), f, loads(-1, size))
	r.awaitNews("source to sum by s2")
	r.awaitMore(20)
	r.await("the rate is checked", func() bool {
		// The first 40 ms may go at once.
		if rate := float64(len(r.results)-1) * size / time.Since(began).Seconds(); rate > 1e6 {
			t.Errorf("a route of 1 MB/s carried %.0f bytes a second", rate)
		}
		return true
	})

	declare(t, g, ring("500kB/s", "2MB/s"))
	r.awaitNews("source to sum by s3")
	g.Leader().Kill()
	r.awaitMore(30)
	g.Process("s3").Kill()
	r.awaitNews("source to sum by s2")
	r.awaitMore(5)
	g.Process("s1").Kill()
	r.awaitNews("source, sum on s4")
	r.awaitMore(30)
	r.check("sum")
}

func TestMeasuredFiguresCorrectThePlan(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"SPEED=10"}}, mesh(2))
	c := g.Client()
	first, last := task(brief{Name: "first", Work: 0.5, Sizes: map[string]int{"last": 1000}}, 0, "last"), task(brief{Name: "last", Work: 0.5}, 0)
	// By these figures, two nodes are no use.
	first.Outputs[0].Size, last.Stateful = 1e9, true
	f := &flow.Flow{Source: flow.Source{Node: "s1"}, Tasks: []flow.Task{first, last}}

	measured, err := flow.Profile(patient(t), c, f, loads(-1, 5000))
	must(t, err)
	got := measured.Tasks[0]
	if size := got.Outputs[0].Size; got.Work < 0.5 || len(got.WorkOn) != 1 || size < 1000 || size > 1100 || measured.Source.Size/100 != 50 {
		t.Errorf("the profile is %+v", measured)
	}

	r := run(t, c, f, loads(-1, 10))
	if trail := r.awaitMore(1)["last"].Trail; trail["first"] != trail["last"] {
		t.Fatalf("the tasks start on %v", trail)
	}
	r.await("the tasks part", func() bool {
		trail := r.results[len(r.results)-1]["last"].Trail
		return trail["first"] != trail["last"]
	})
	r.check("last")
}

func TestANewStreamWaitsForASeDThatHasJustLeft(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"}, "")
	c := g.Client()
	g.Process("s1").Kill()
	g.AwaitTree("m1")
	run(t, c, diamond(brief{}), loads(1, 1)).awaitNews("no SeD of the network offers")
}
