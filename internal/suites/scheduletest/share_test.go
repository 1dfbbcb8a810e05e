//go:build unix

package scheduletest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

func shareServices(s *sed.Server) {
	// count appends its steps to a file until the folder has one named stop, and returns how many it took.
	sed.Register(s, "count", func(ctx context.Context, path string) (steps int, err error) {
		if _, err = sed.Restore(ctx, &steps); err != nil {
			return 0, err
		}
		file, err := os.OpenFile(path, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
		if err != nil {
			return 0, err
		}
		defer file.Close()
		for ; err == nil; err = sed.Checkpoint(ctx, &steps) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), "stop")); err == nil {
				return steps, nil
			}
			steps++
			fmt.Fprint(file, ".")
			time.Sleep(20 * time.Millisecond)
		}
		return 0, err
	})
	sed.Register(s, "blink", func(context.Context, any) (bool, error) {
		time.Sleep(50 * time.Millisecond)
		return true, nil
	})
	sed.Register(s, "echo", func(_ context.Context, in []byte) ([]byte, error) { return in, nil })
}

func gridOf(t *testing.T, env ...string) *testgrid.Grid {
	g := testgrid.Start(t, testgrid.Options{})
	g.AwaitNode(g.Node("sed", "s1", env...).Start().Name)
	return g
}

func setTerms(t *testing.T, g *testgrid.Grid, user string, terms *pb.Terms) {
	_, err := g.Admin.SetUser(t.Context(), user, "", terms)
	must(t, err)
}

// awaitRunning waits for a text such as "ann 3, bob 2", and returns the shares.
func awaitRunning(t *testing.T, g *testgrid.Grid, want string) (shares []*pb.Share) {
	t.Helper()
	testenv.Eventually(t, "the users run "+want, func() bool {
		var got []string
		shares, _ = g.Admin.Shares(t.Context())
		for _, s := range shares {
			if s.GetRunning() > 0 {
				got = append(got, fmt.Sprint(s.GetName(), " ", s.GetRunning()))
			}
		}
		return strings.Join(got, ", ") == want
	})
	return shares
}

func TestTheDRFExampleWithNoWorkLost(t *testing.T) {
	t.Parallel()
	g, dir := gridOf(t, "COPPICE_SLOTS=9", "COPPICE_CORES=9", "COPPICE_MEMORY=18GB"), t.TempDir()
	ann, _ := g.User("ann")
	bob, _ := g.User("bob")
	var jobs []client.JobID
	for i := range 5 {
		id, err := ann.Submit(t.Context(), "count", filepath.Join(dir, fmt.Sprint("ann", i)), client.Cores(1), client.Memory(4e9), client.Retries(0))
		must(t, err)
		jobs = append(jobs, id)
	}
	awaitRunning(t, g, "ann 4")
	var calls []*client.Future[int]
	for i := range 3 {
		calls = append(calls, client.Go[int](t.Context(), bob, "count", filepath.Join(dir, fmt.Sprint("bob", i)), client.Cores(3), client.Memory(1e9)))
	}
	shares := awaitRunning(t, g, "ann 3, bob 2")
	if a, b := shares[1], shares[2]; a.GetDominant() != "memory" || b.GetDominant() != "slots" || a.GetQueued() != 2 || b.GetQueued() != 1 {
		t.Errorf("got %v", shares)
	}
	must(t, os.WriteFile(filepath.Join(dir, "stop"), nil, 0o600))
	for _, call := range calls {
		_, err := call.Wait(t.Context())
		must(t, err)
	}
	for i, id := range jobs {
		steps, err := client.Result[int](t.Context(), ann, id)
		must(t, err)
		if done, _ := os.ReadFile(filepath.Join(dir, fmt.Sprint("ann", i))); len(done) != steps {
			t.Errorf("job %s took %d steps, and counts %d", id, len(done), steps)
		}
	}
}

// flood keeps the grid busy with so many classes of calls, until the test ends.
func flood(t testing.TB, c *client.Client, classes int, ended func()) {
	var callers sync.WaitGroup
	t.Cleanup(callers.Wait)
	for class := range classes {
		callers.Go(func() {
			endless := func(yield func(int) bool) {
				for yield(0) {
				}
			}
			for _, err := range client.Map[bool](t.Context(), c, "blink", endless, client.Memory(int64(1+class))) {
				if err != nil {
					return
				}
				ended()
			}
		})
	}
}

func TestWeightsHoldAgainstAFloodAndAQuotaAgainstWeights(t *testing.T) {
	t.Parallel()
	g := gridOf(t, "COPPICE_SLOTS=6")
	ann, _ := g.User("ann")
	bob, asBob := g.User("bob")
	setTerms(t, g, "ann", &pb.Terms{Weight: new(2.0)})
	flood(t, bob, 20, func() {})
	awaitRunning(t, g, "bob 6")
	dir := t.TempDir()
	for i := range 6 {
		client.Go[int](t.Context(), ann, "count", filepath.Join(dir, fmt.Sprint(i)))
	}
	awaitRunning(t, g, "ann 4, bob 2")
	setTerms(t, g, "ann", &pb.Terms{MaxRunning: new(uint64(1))})
	awaitRunning(t, g, "ann 1, bob 5")
	seen, err := asBob.Shares(t.Context())
	must(t, err)
	if other := seen[1]; other.GetTerms().GetWeight() != 2 || other.GetTerms().GetMaxRunning() != 0 || other.Stored != nil {
		t.Errorf("bob sees %v", other)
	}
}

func TestQuotasOnJobsAndStoredBytes(t *testing.T) {
	t.Parallel()
	g, ctx := gridOf(t), t.Context()
	ann, asAnn := g.User("ann")
	setTerms(t, g, "ann", &pb.Terms{MaxQueued: new(uint64(3)), MaxStored: new(uint64(1 << 20))})

	ids := make(chan client.JobID, 20)
	var submitters sync.WaitGroup
	for range cap(ids) {
		submitters.Go(func() {
			if id, err := ann.Submit(ctx, "absent", nil); err == nil {
				ids <- id
			} else if !errors.Is(err, client.ErrTooLarge) || !strings.Contains(err.Error(), "--max-queued") {
				t.Error(err)
			}
		})
	}
	submitters.Wait()
	if close(ids); len(ids) < 1 || len(ids) > 3 {
		t.Fatalf("%d jobs were taken", len(ids))
	}
	for id := range ids {
		must(t, ann.CancelJob(ctx, id))
	}

	value := bytes.Repeat([]byte{1}, 600<<10)
	first, err := ann.Submit(ctx, "echo", value)
	must(t, err)
	_, err = client.Result[[]byte](ctx, ann, first)
	must(t, err)
	if _, err := ann.Submit(ctx, "echo", value); !errors.Is(err, client.ErrTooLarge) || !strings.Contains(err.Error(), "job forget") {
		t.Fatalf("beside a result of 600 KiB: %v", err)
	}
	var number uint64
	_, err = fmt.Sscan(string(first), &number)
	must(t, err)
	_, err = transport.Ask(ctx, asAnn.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ForgetJob, &pb.ForgetJobRequest{Id: number})
	must(t, err)
	_, err = ann.Submit(ctx, "echo", value)
	must(t, err)
}

func TestSubmissionsThatComeTogetherShareTheRoomInTheStore(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	ann, _ := g.User("ann")
	setTerms(t, g, "ann", &pb.Terms{MaxStored: new(uint64(1 << 20))})
	var taken atomic.Int64
	var submitters sync.WaitGroup
	for range 20 {
		submitters.Go(func() {
			if _, err := ann.Submit(t.Context(), "absent", make([]byte, 600<<10)); err == nil {
				taken.Add(1)
			} else if !errors.Is(err, client.ErrTooLarge) {
				t.Error(err)
			}
		})
	}
	if submitters.Wait(); taken.Load() != 1 {
		t.Errorf("%d inputs of 600 KiB were taken into 1 MiB", taken.Load())
	}
}

func TestAFullQueueRefusesUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	c, ctx := testgrid.Start(t, testgrid.Options{Env: []string{"COPPICE_JOB_BACKLOG=500kB"}}).Client(), t.Context()
	input := make([]byte, 50_000)
	var last client.JobID
	for range 3 {
		id, err := c.Submit(ctx, "absent", input)
		must(t, err)
		last = id
	}
	if _, err := c.Submit(ctx, "absent", input); !errors.Is(err, client.ErrTooLarge) || !strings.Contains(err.Error(), "queue is full") {
		t.Fatalf("got %v", err)
	}
	must(t, c.CancelJob(ctx, last))
	_, err := c.Submit(ctx, "absent", input)
	must(t, err)
}

// BenchmarkSettling has a user of weight 2 join one of weight 1 who floods the grid. It gives her part
// of the calls that end in each of the first five seconds.
func BenchmarkSettling(b *testing.B) {
	g := testgrid.Start(b, testgrid.Options{})
	g.AwaitNode(g.Node("sed", "s1", "COPPICE_SLOTS=6").Start().Name)
	g.AwaitNode(g.Node("sed", "s2", "COPPICE_SLOTS=6").Start().Name)
	ann, _ := g.User("ann")
	bob, _ := g.User("bob")
	if _, err := g.Admin.SetUser(b.Context(), "ann", "", &pb.Terms{Weight: new(2.0)}); err != nil {
		b.Fatal(err)
	}
	var hers, his atomic.Int64
	flood(b, bob, 50, func() { his.Add(1) })
	time.Sleep(2 * time.Second)
	his.Store(0)
	flood(b, ann, 1, func() { hers.Add(1) })
	for second := range 5 {
		time.Sleep(time.Second)
		mine := hers.Swap(0)
		part := float64(mine) / float64(max(mine+his.Swap(0), 1))
		b.ReportMetric(part, fmt.Sprint("part-in-second-", second+1))
		if second == 4 && math.Abs(part/(2.0/3)-1) > 0.1 {
			b.Errorf("in the fifth second her part is %.2f, which is not within 10%% of two thirds", part)
		}
	}
	b.ReportMetric(0, "ns/op")
}
