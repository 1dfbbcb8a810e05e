//go:build unix

package scale

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func TestMapOverAnEndlessInputKeepsItsHeap(t *testing.T) {
	// To keep each call, at some hundred bytes, would take several times the margin.
	const early, late, margin = 5_000, 55_000, 4 * mebibyte
	c := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"}).Client()
	var before int64
	for out, err := range client.Map[int](patient(t), c, "echo", naturals) {
		if must(t, err); out == early {
			before = liveHeap()
		} else if out == late {
			if grown := liveHeap() - before; grown > margin {
				t.Fatalf("the heap grew by %d bytes over %d calls", grown, late-early)
			}
			break
		}
	}
}

func TestAMapThatIsNotReadTakesNoMoreInputAndHoldsUpNobody(t *testing.T) {
	const window = 1024
	g, ctx := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"}), patient(t)
	taken := 0
	inputs := func(yield func(int) bool) {
		naturals(func(i int) bool {
			taken++
			return yield(i)
		})
	}
	for _, err := range client.Map[int](ctx, g.Client(), "echo", inputs) {
		must(t, err)
		_, err = client.Call[int](ctx, g.Client(), "echo", 1)
		must(t, err)
		break
	}
	if taken > window {
		t.Fatalf("Map took %d inputs for one result", taken)
	}
}

func TestAFrozenClientsSlotGoesToAnother(t *testing.T) {
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"})
	flood := g.Prepare("flood", "c1").Start()
	flood.AwaitLog(flowing)
	flood.Freeze()
	_, err := client.Call[int](patient(t), g.Client(), "echo", 1)
	must(t, err)
}

func TestCallsThatWaitCostTheirClientLittleAndAreFreedWithIt(t *testing.T) {
	const calls, most = 5_000, 16 << 10
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"})
	c, futures := g.Client(), make([]*client.Future[time.Duration], calls)
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel()
	before := liveHeap()
	for i := range futures {
		futures[i] = client.Go[time.Duration](ctx, c, "nap", time.Hour)
	}
	testenv.Eventually(t, "the last call has a reason to wait", func() bool { return futures[calls-1].Why() != "" })
	held := liveHeap() - before
	if t.Logf("a call that waits takes %d bytes", held/calls); held/calls > most {
		t.Errorf("that is over %d", most)
	}
	cancel()
	for _, f := range futures {
		if _, err := f.Wait(t.Context()); !errors.Is(err, context.Canceled) {
			t.Fatalf("a cancelled call gave: %v", err)
		}
	}
	clear(futures)
	testenv.Eventually(t, "the calls are freed", func() bool { return liveHeap()-before < held*3/4 })
}

func TestThousandsOfClassesAllGetThrough(t *testing.T) {
	const classes = 2000
	c, ctx := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_SLOTS=64"}}).Client(), patient(t)
	futures := make([]*client.Future[int], classes)
	for i := range futures {
		futures[i] = client.Go[int](ctx, c, "echo", i, client.Priority(i))
	}
	for i, f := range futures {
		if out, err := f.Wait(ctx); err != nil || out != i {
			t.Fatalf("call %d gave %d: %v", i, out, err)
		}
	}
}
