package chaos

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

var (
	seed       = flag.Uint64("seed", 1, "the seed of the faults and of the work")
	faultCount = flag.Int("faults", 30, "how many faults a round has, of which about one begins each second")
	jobCount   = flag.Int("jobs", 300, "how many jobs a round has; calls and streams run beside them")
	minutes    = flag.Float64("minutes", 0, "for how long to repeat rounds, in which what the nodes hold must level off; 0 is one round")
	recordDir  = flag.String("record", "", "a folder in which to keep the history, the profiles and the logs")
)

const (
	// logBound is a little over the size at which the masters' log stops growing.
	logBound = 72 << 20
	// rest is how long the grid is idle before a soak's sample, in which it closes its spare connections.
	rest = 3 * time.Second
)

// run offers the tasks over a span while harm does its worst, and reports whether they then ended in time.
func (w *world) run(tasks []task, span time.Duration, harm func()) bool {
	ctx, giveUp := context.WithCancel(w.t.Context())
	u := &users{w: w, ctx: ctx, main: w.main, other: w.other}
	var helpers sync.WaitGroup
	ended := make(chan struct{})
	helpers.Go(func() { w.followLeader(ctx) })
	helpers.Go(func() { w.browser.roam(ctx) })
	helpers.Go(func() {
		defer close(ended)
		u.offer(tasks, span)
		u.busy.Wait()
	})
	defer helpers.Wait()
	defer giveUp()
	harm()
	defer w.revive()
	select {
	case <-ended:
		w.note(Event{Kind: Settled, Ended: w.lastRead.Load()})
		return true
	case <-time.After(2 * testenv.Patience):
		return false
	}
}

// finish completes the history of a round.
func (w *world) finish() {
	ctx, cancel := context.WithTimeout(w.t.Context(), testenv.Patience+time.Duration(*jobCount)*10*time.Millisecond)
	defer cancel()
	w.audit(ctx)
}

// round reports whether all its work ended, and then it has taken a sample.
func (w *world) round(number int, phase Phase) bool {
	faults := Schedule(*seed+uint64(number)<<32, *faultCount)
	ended := w.run(plan(*seed, number, *jobCount), faults[len(faults)-1].At, func() { w.inflict(phase.Admit(faults)) })
	if w.finish(); ended {
		if *minutes > 0 {
			time.Sleep(rest)
		}
		w.sample(phase)
	} else {
		w.t.Errorf("the work of round %d did not end", number)
	}
	return ended
}

// soak fills the masters' log, so that it is at its bound, and then repeats rounds in each phase.
func (w *world) soak(length time.Duration) {
	w.lasting = Lasting
	began, number := time.Now(), 0
	for ; number**jobCount*loggedSize < logBound; number++ {
		w.run(filling(number, *jobCount), time.Duration(*jobCount)*5*time.Millisecond, func() {})
		w.finish()
	}
	for i, phase := range []Phase{OneLeader, AllFaults} {
		for n := 0; n < LeastSamples || time.Since(began) < length/2*time.Duration(i+1); n, number = n+1, number+1 {
			if !w.round(number, phase) {
				return
			}
			w.t.Logf("round %d, with %s, ended after %v", number, phase, time.Since(began).Round(time.Second))
		}
	}
}

func TestChaos(t *testing.T) {
	if *faultCount < 1 || *jobCount < 100 || *minutes < 0 {
		t.Fatal("a round needs at least one fault and 100 jobs, and the minutes cannot be negative")
	}
	// The history of jobs has room for a round, which is audited before the next pushes it out.
	w := newWorld(t, cmp.Or(*recordDir, t.TempDir()), fmt.Sprint("COPPICE_JOB_HISTORY=", *jobCount*3/2))
	if w == nil {
		return
	}
	t.Logf("seed %d: %d faults and %d jobs in a round", *seed, *faultCount, *jobCount)
	// A round that stops the test still leaves a history that is worth checking.
	defer w.judge()
	if *minutes > 0 {
		w.soak(time.Duration(*minutes * float64(time.Minute)))
	} else if !w.round(0, AllFaults) {
		w.grid.AwaitTree(wholeTree)
	}
}

func (w *world) judge() {
	history, _ := w.load(0)
	violations, figures := Check(history), Measure(history)
	fmt.Println(figures)
	// One broken stream has many items, which must not hide the other promises.
	shown := make(map[Promise]int)
	for _, v := range violations {
		if shown[v.Promise]++; shown[v.Promise] <= 20 {
			w.t.Error(v)
		}
	}
	for _, form := range Forms {
		if len(figures.Outcomes[form]) == 0 {
			w.t.Errorf("no %s ended", form)
		}
	}
	if figures.served == 0 || figures.Kinds[Sampled] == 0 {
		w.t.Errorf("%d requests over HTTP were served, and %d samples taken", figures.served, figures.Kinds[Sampled])
	}
	if *minutes > 0 {
		if left := Unjudged(figures.Trends); len(left) > 0 {
			w.t.Errorf("there are too few samples to judge %q; give the soak more minutes", left)
		}
		if figures.Kinds[Resumed] == 0 {
			w.t.Error("no run resumed from a checkpoint")
		}
	}
}

// TestSabotageIsCaught breaks two promises from outside: the service repeats a step when it resumes,
// and the masters' disks go back to a time before the jobs.
func TestSabotageIsCaught(t *testing.T) {
	w := newWorld(t, t.TempDir(), stumbleVariable+"=1")
	if w == nil {
		return
	}
	w.offline(Masters, func(dir string) { w.net.Run("cp -a " + dir + " " + dir + ".old") })
	var tasks []task
	for _, key := range []string{"first", "second"} {
		tasks = append(tasks, task{key: key, work: Work{Form: Service, Steps: 200}, hurry: submitPatience})
	}
	w.run(tasks, 0, func() {
		w.awaitCheckpoint()
		w.offline(SeDs, func(string) {})
	})
	w.offline(Masters, func(dir string) {
		must(t, os.RemoveAll(dir))
		must(t, os.Rename(dir+".old", dir))
	})

	w.finish()
	history, _ := w.load(0)
	violations := Check(history)
	t.Log(violations)
	for _, promise := range []Promise{RightValue, Kept} {
		if !slices.ContainsFunc(violations, func(v Violation) bool { return v.Promise == promise }) {
			t.Errorf("the checker still believes that %s", promise)
		}
	}
}

// offline kills some nodes, has their state directories changed, and starts them again.
func (w *world) offline(nodes []string, change func(dir string)) {
	for _, name := range nodes {
		w.processes[name].Kill()
	}
	for _, name := range nodes {
		change(w.grid.Process(name).Dir)
		w.processes[name].restart()
	}
	w.grid.Leader()
}

func (w *world) awaitCheckpoint() {
	testenv.Eventually(w.t, "a job has a checkpoint", func() bool {
		page, _ := transport.Ask(w.t.Context(), w.grid.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{})
		return slices.ContainsFunc(page.GetJobs(), func(job *pb.Job) bool { return job.GetCheckpoints() > 0 })
	})
}
