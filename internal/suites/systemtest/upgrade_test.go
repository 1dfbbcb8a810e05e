//go:build unix

package systemtest

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

// loads returns kinds of work. Each does its nth piece, and returns what it got in place of n.
// None may lose an attempt, since a SeD that is told to stop hands its work back.
func loads(ctx context.Context, g *testgrid.Grid) map[string]func(n int) (string, error) {
	c, submitter := g.Client(), new(jobclient.Submitter)
	input := func(n int) any { return map[string]any{"N": n, "Pause": 30 * time.Millisecond} }
	return map[string]func(int) (string, error){
		"call": func(n int) (string, error) {
			out, err := client.Call[int](ctx, c, "work", input(n), client.Retries(0))
			return fmt.Sprint(out), err
		},
		"job": func(n int) (string, error) {
			id, err := c.Submit(ctx, "work", input(n), client.Retries(0))
			if err != nil {
				return "", err
			}
			out, err := client.Result[int](ctx, c, id)
			return fmt.Sprint(out), err
		},
		"command": func(n int) (string, error) {
			value, err := codec.Encode(shellSpec(fmt.Sprint("sleep 0.03; printf ", n)))
			if err != nil {
				return "", err
			}
			id, err := submitter.Submit(ctx, g.Admin.Masters, &pb.SubmitRequest{Need: &pb.Need{Service: command.Service}, CrashLimit: 1}, value)
			if err != nil {
				return "", err
			}
			result, err := client.Result[command.Result](ctx, c, client.JobID(fmt.Sprint(id)))
			// An attempt that was handed back may have printed too.
			text := string(result.Log.Stdout.Head)
			for _, restart := range result.Log.Restarts {
				text = string(result.Log.Stdout.Head[restart.Stdout:])
			}
			return strings.TrimSpace(text), err
		},
	}
}

func TestEveryNodeRestartsInTurnUnderLoad(t *testing.T) {
	const tree = "m1(a1(s1 s2) a2(s3))"
	g := startThree(t, tree, "COMMANDS=1", "COPPICE_SLOTS=4", "COPPICE_CORES=4", "COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off")
	job, call := submitCount(t, g, client.Retries(0)), watch[tally](t, g.Client(), "count", seldom, client.Retries(0))
	job.awaitCheckpoint()
	call.await(client.Progressed, 1)

	ctx, cancel := context.WithCancel(patient(t))
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	var over atomic.Bool
	done := make(map[string]*atomic.Int64)
	for kind, do := range loads(ctx, g) {
		count := new(atomic.Int64)
		done[kind] = count
		workers.Go(func() {
			for n := 0; !over.Load(); n++ {
				if got, err := do(n); err != nil || got != fmt.Sprint(n) {
					t.Errorf("%s %d gave %q, %v", kind, n, got, err)
					return
				}
				count.Add(1)
			}
		})
	}
	awaitWork := func() {
		for kind, count := range done {
			before := count.Load()
			testenv.Eventually(t, "a further "+kind+" ends", func() bool { return count.Load() > before || t.Failed() })
		}
	}

	// The leader goes last of the masters, as docs/upgrading.md says.
	leader, second, third := seating(g)
	for _, name := range []string{second.Name, third.Name, leader.Name, "a1", "a2", "s1", "s2", "s3"} {
		awaitWork()
		if code := g.Process(name).Terminate(); code != 0 {
			t.Errorf("%s exited with %d", name, code)
		}
		g.AwaitNode(g.Process(name).Start().Name)
		g.AwaitTree(tree)
	}
	awaitWork()
	over.Store(true)
	workers.Wait()

	lossless(t, call.board, call.finish())
	job.board.open()
	out, err := client.Result[tally](ctx, g.Client(), job.id)
	must(t, err)
	lossless(t, job.board, out)
	// A submission that was repeated across an election must still be one job.
	last, err := g.Client().Submit(ctx, "square", 2)
	if want := fmt.Sprint(done["job"].Load() + done["command"].Load() + 2); err != nil || string(last) != want {
		t.Errorf("the next job is %s and not %s, %v", last, want, err)
	}
}
