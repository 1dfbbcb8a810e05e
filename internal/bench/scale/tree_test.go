//go:build unix

package scale

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

var mostSeDs = flag.Int("seds", 2000, "how many SeDs BenchmarkTree grows to, from a tenth of that; a multiple of 40")

const (
	masters, agents = 3, 4
	// settleTime lets new SeDs measure their speed, and their heartbeats find their interval.
	settleTime = 7 * time.Second
	// pollPeriod keeps the listing of all nodes from being much of the load.
	pollPeriod = 200 * time.Millisecond
)

// forest is a grid whose SeDs are spread evenly over its agents.
type forest struct {
	*testgrid.Grid
	agents, crowds []*testgrid.Process
	states         string
	seds           int
	dead           []string
	log            events.Reader
}

// BenchmarkTree gives the cost of idle SeDs and of a lease at two sizes, and then scrapes and repairs the larger tree.
func BenchmarkTree(b *testing.B) {
	f := &forest{Grid: testgrid.Start(b, testgrid.Options{Masters: masters, Env: []string{fmt.Sprint("COPPICE_MAX_CHILDREN=", *mostSeDs)}})}
	f.states = memoryDir(b)
	f.log.Masters = f.Admin.Masters
	for i := range agents {
		f.agents = append(f.agents, f.Node("agent", fmt.Sprint("a", i), "COPPICE_LISTEN=127.0.0.1").Start())
	}
	f.awaitAll(b)
	c := f.Client()
	var first map[string]float64
	for _, size := range []int{*mostSeDs / 10, *mostSeDs} {
		took := f.grow(b, size)
		time.Sleep(settleTime)
		b.Run(fmt.Sprint("idle-", size), func(b *testing.B) {
			figures := f.idle(b)
			figures["s-to-join"], figures["false-suspicions"] = took.Seconds(), f.suspicions(b)
			report(b, figures)
		})
		b.Run(fmt.Sprint("lease-", size), func(b *testing.B) {
			figures := f.lease(b, c)
			if first == nil {
				first = maps.Clone(figures)
			} else {
				figures["ratio-median"], figures["ratio-mean"] = figures["ms-median"]/first["ms-median"], figures["ms-mean"]/first["ms-mean"]
			}
			report(b, figures)
		})
	}
	b.Run("scrape", func(b *testing.B) { report(b, f.scrape(b)) })
	leader := f.Leader()
	b.Run("leader-dies", func(b *testing.B) { f.kill(b, leader) })
	b.Run("agent-dies", func(b *testing.B) { f.kill(b, f.agents[0]) })
}

// memoryDir returns a folder that is in memory if possible. SeDs have disks of their own, and here
// their writes would queue in front of the masters'.
func memoryDir(b *testing.B) string {
	dir, err := os.MkdirTemp("/dev/shm", "coppice-scale-")
	if err != nil {
		return b.TempDir()
	}
	b.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// grow starts a process of SeDs under each agent.
func (f *forest) grow(b *testing.B, size int) time.Duration {
	began := time.Now()
	for _, a := range f.agents {
		f.crowds = append(f.crowds, f.Prepare("crowd", fmt.Sprint("s", len(f.crowds)), fmt.Sprint("CROWD=", (size-f.seds)/agents),
			"COPPICE_TOKEN="+f.Token("sed", ""), "COPPICE_PARENT="+a.Name, "COPPICE_LISTEN=127.0.0.1", "COPPICE_MOVE_AFTER=", "COPPICE_STATE_DIR="+f.states).Start())
	}
	f.seds = size
	f.awaitAll(b)
	return time.Since(began)
}

// awaitAll returns once the leader has every node that lives, and none of them under one that is dead.
func (f *forest) awaitAll(b *testing.B) {
	ctx, cancel := context.WithTimeout(b.Context(), 3*testenv.Patience)
	defer cancel()
	for want, got := masters+agents+f.seds-len(f.dead), 0; ; time.Sleep(pollPeriod) {
		nodes, err := f.Admin.Nodes(ctx)
		if ctx.Err() != nil {
			b.Fatalf("%d of %d nodes are attached: %v", got, want, err)
		}
		got = len(slices.DeleteFunc(nodes, func(n *pb.Node) bool {
			return n.GetState() != "running" || slices.Contains(f.dead, n.GetName()) || slices.Contains(f.dead, n.GetParent())
		}))
		if got == want {
			return
		}
	}
}

// suspicions counts what the log has gained of suspicions and failures of nodes that live.
func (f *forest) suspicions(b *testing.B) (count float64) {
	must(b, f.log.Read(b.Context(), func(e *pb.GridEvent) error {
		if kind := events.Kind(e.GetKind()); (kind == events.Suspicion || kind == events.Failure) && !slices.Contains(f.dead, e.GetNode()) {
			if count++; count <= 3 {
				b.Logf("%s of %s: %s", kind, e.GetNode(), e.GetMessage())
			}
		}
		return nil
	}))
	return count
}

// idle gives what each level of the tree uses, in all, while there are no calls.
func (f *forest) idle(b *testing.B) map[string]float64 {
	const span = 15 * time.Second
	levels := map[string][]*testgrid.Process{"leader": {f.Leader()}, "agents": f.agents, "seds": f.crowds}
	before, figures := make(map[string]usage), make(map[string]float64)
	for name, level := range levels {
		before[name] = usageOf(b, level...)
	}
	time.Sleep(span)
	for name, level := range levels {
		after := usageOf(b, level...)
		figures["%core-"+name], figures["MiB-"+name] = 100*(after.seconds-before[name].seconds)/span.Seconds(), after.mebibytes
	}
	return figures
}

// lease times calls that each are of a new class, and so hold no slot. They are spaced so that the
// slots which the last ones have yet to give back never fill the smaller grid.
func (f *forest) lease(b *testing.B, c *client.Client) map[string]float64 {
	const leases, spacing = 500, 10 * time.Millisecond
	leader := f.Leader()
	before, total := usageOf(b, leader), 0.0
	var millis []float64
	for i := range leases {
		began := time.Now()
		_, err := client.Call[int](b.Context(), c, "echo", i, client.Priority(i))
		must(b, err)
		took := time.Since(began)
		millis, total = append(millis, took.Seconds()*1e3), total+took.Seconds()*1e3
		time.Sleep(spacing - took)
	}
	slices.Sort(millis)
	return map[string]float64{
		"ms-median": millis[leases/2], "ms-mean": total / leases, "ms-p99": millis[leases*99/100],
		"ms-leader-cpu": (usageOf(b, leader).seconds - before.seconds) * 1e3 / leases,
	}
}

func (f *forest) kill(b *testing.B, victim *testgrid.Process) {
	// aftermath is longer than the leader waits before it calls a node's absence a failure.
	const aftermath = 8 * time.Second
	f.dead = append(f.dead, victim.Name)
	began := time.Now()
	victim.Kill()
	f.awaitAll(b)
	took := time.Since(began)
	time.Sleep(aftermath)
	f.awaitAll(b)
	report(b, map[string]float64{"s-to-attach": took.Seconds(), "false-suspicions": f.suspicions(b)})
}
