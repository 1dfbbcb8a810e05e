//go:build unix

package systemtest

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func each(g *testgrid.Grid, names string, do func(*testgrid.Process)) {
	for name := range strings.FieldsSeq(names) {
		do(g.Process(name))
	}
}

func restart(p *testgrid.Process) { p.Start() }

func TestNewLeaderAdoptsRunningAttempts(t *testing.T) {
	g := startThree(t, "m1(a1(s1 s2))")
	c := g.Client()
	job, call := submitCount(t, g, client.AtMostOnce()), watch[tally](t, c, "count")
	job.awaitCheckpoint()
	call.await(client.Checkpointed, 1)
	queued := submitCount(t, g, client.AtMostOnce())

	killed := g.Leader()
	killed.Kill()
	job.awaitCheckpoint()
	g.AwaitNode(killed.Start().Name)

	frozen := g.Leader()
	frozen.Freeze()
	job.awaitCheckpoint()
	_, err := c.Submit(patient(t), "square", 2)
	must(t, err)
	frozen.Thaw()
	job.awaitCheckpoint()

	job.finish("succeeded")
	queued.finish("succeeded")
	undisturbed(call)
}

func TestSeDsHoldResultsWhileAllMastersAreDown(t *testing.T) {
	g := startThree(t, "m1(s1)", "COPPICE_CALL_GRACE=100ms")
	job := submitCount(t, g)
	job.awaitCheckpoint()
	each(g, "m1 m2 m3", (*testgrid.Process).Kill)
	g.Process("s1").AwaitLog("cannot save checkpoints")
	job.board.open()
	testenv.Eventually(t, "the job's code ends", func() bool { return job.board.count("stop") == 1 })
	each(g, "m1 m2 m3", restart)
	g.AwaitTree("m1(s1)")
	job.finish("succeeded")
}

func TestKillingEverythingLosesNoJob(t *testing.T) {
	const everything = "m1 m2 m3 a1 s1 s2"
	g := startThree(t, "m1(a1(s1 s2))")
	running := []*counting{submitCount(t, g), submitCount(t, g)}
	for _, job := range running {
		job.awaitCheckpoint()
	}
	queued := submitCount(t, g)
	each(g, everything, (*testgrid.Process).Freeze)
	each(g, everything, (*testgrid.Process).Kill)
	queued.board.open()
	each(g, everything, restart)
	g.AwaitTree("m1(a1(s1 s2))")
	for _, job := range running {
		job.await("resumes", func(job *pb.Job) bool { return len(job.GetAttempts()) == 2 && job.GetAttempts()[1].GetResumed() })
		job.finish("lost succeeded (resumed)")
	}
	queued.finish("succeeded")
}

func TestJobIsAdoptedWhenItsLinkHeals(t *testing.T) {
	g := start(t, "m1(s1)")
	job := submitCount(t, g)
	job.awaitCheckpoint()
	g.Process("s1").Freeze()
	job.await("is queued", func(job *pb.Job) bool { return job.GetState() == "queued" })
	g.Process("s1").Thaw()
	job.await("runs", func(job *pb.Job) bool { return job.GetState() == "running" })
	job.finish("succeeded")
}

func TestLaterLeaderStopsAnAttemptThatWasReplaced(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	job := submitCount(t, g)
	first := job.awaitCheckpoint()
	g.Process(first).Freeze()
	job.await("resumes", func(job *pb.Job) bool { return len(job.GetAttempts()) == 2 && job.GetAttempts()[1].GetResumed() })
	g.Process("m1").Kill()
	g.Process("m1").Start()
	g.Process(first).Thaw()
	testenv.Eventually(t, "the old attempt stops", func() bool { return job.board.count("stop "+first) == 1 })
	job.finish("lost succeeded (resumed)")
}

func TestSubtreeThatIsCutOffServesItsClients(t *testing.T) {
	for name, fault := range map[string][2]func(*testgrid.Process){
		"killed": {(*testgrid.Process).Kill, restart}, "frozen": {(*testgrid.Process).Freeze, (*testgrid.Process).Thaw},
	} {
		t.Run(name, func(t *testing.T) {
			g := start(t, "m1(a1(a2(s1)))")
			before := g.Client()
			fault[0](g.Process("m1"))
			if out, err := client.Call[int](patient(t), before, "square", 3); out != 9 {
				t.Fatalf("got %d, %v", out, err)
			}
			call := watch[tally](t, g.Client(), "count")
			call.await(client.Progressed, 1)
			fault[1](g.Process("m1"))
			g.AwaitTree("m1(a1(a2(s1)))")
			call.awaitMore(client.Checkpointed)
			undisturbed(call)
			if out, err := client.Call[int](patient(t), before, "square", 4); out != 16 {
				t.Errorf("got %d, %v", out, err)
			}
		})
	}
}

func TestResultInTimeOutlastsAnOutagePastTheDeadline(t *testing.T) {
	const limit = 10 * time.Second
	g := start(t, "m1(s1)")
	job, deadline := submitCount(t, g, client.Timeout(limit)), time.After(limit)
	job.await("reports", func(job *pb.Job) bool { return job.GetProgress() != nil })
	g.Process("m1").Kill()
	job.board.open()
	<-deadline
	g.AwaitNode(g.Process("m1").Start().Name)
	job.finish("succeeded")
}

func TestSubmitGoesOnAfterAFailoverWithShortHistory(t *testing.T) {
	g := startThree(t, "m1(s1)", "COPPICE_JOB_HISTORY=1")
	c := g.Client()
	var second client.JobID
	for i, submitter := range []*client.Client{c, g.Client(), g.Client()} {
		id, err := submitter.Submit(patient(t), "square", 1)
		must(t, err)
		if i == 1 {
			second = id
		}
	}
	testenv.Eventually(t, "a later job is forgotten", func() bool {
		_, err := show(t, g.Admin, second)
		return errors.Is(err, client.ErrNotFound)
	})
	killed := g.Leader()
	killed.Kill()
	g.AwaitNode(killed.Start().Name)
	// The client's last sight of the grid's jobs must have aged.
	time.Sleep(time.Second)
	_, err := c.Submit(patient(t), "square", 2)
	must(t, err)
}

// queueLarge submits a job whose input is in the store, and returns the check of its result.
func queueLarge(t *testing.T, g *testgrid.Grid) (check func()) {
	input := bytes.Repeat([]byte("large"), 100_000)
	id, err := g.Client().Submit(patient(t), "echo", input)
	must(t, err)
	return func() {
		if out, err := client.Result[[]byte](patient(t), g.Client(), id); !bytes.Equal(out, input) {
			t.Errorf("got %d bytes, %v", len(out), err)
		}
	}
}

func TestRemovedMasterTakesNoDataAlong(t *testing.T) {
	g := start(t, "m1")
	check := queueLarge(t, g)
	g.Master("m2").Start()
	testenv.Eventually(t, "m1 is removed, as soon as it may be", func() bool {
		_, err := transport.Ask(patient(t), g.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.RemoveNode, &pb.RemoveNodeRequest{Name: "m1"})
		return err == nil
	})
	g.Process("m1").Kill()
	must(t, access.Save(g.ClientFile, g.Admin.Creds, g.Admin.Masters.Addresses()))
	g.Node("sed", "s1").Start()
	check()
}

func TestUnmountedStoreIsAnOutageAtStart(t *testing.T) {
	t.Parallel()
	mount := filepath.Join(t.TempDir(), "mount")
	g := testgrid.Start(t, testgrid.Options{Stores: []string{filepath.Join(mount, "store")}})
	check := queueLarge(t, g)
	g.Process("m1").Kill()
	must(t, os.Rename(mount, mount+".away"))
	g.AwaitNode(g.Process("m1").Start().Name)
	g.Node("sed", "s1").Start()
	(&counting{t: t, g: g, id: "1"}).await("waits for the store", func(job *pb.Job) bool { return strings.Contains(job.GetWarning(), "mount it") })
	must(t, os.Rename(mount+".away", mount))
	check()
}

func TestJobWhoseStagedInputIsGoneIsRefused(t *testing.T) {
	g := start(t, "m1")
	_, err := transport.Ask(patient(t), g.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Submit,
		&pb.SubmitRequest{Key: "late", Need: &pb.Need{Service: "echo"}, Bulk: &pb.Bulk{ValueSize: 1 << 20}, Staged: "swept", CrashLimit: 1})
	wantError(t, err, client.ErrNotFound, "submit the job again")
}

func TestSubmitWaitsForTheMasters(t *testing.T) {
	g := start(t, "m1(s1)")
	c := g.Client()
	g.Process("m1").Kill()
	short, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	_, err := c.Submit(short, "square", 3)
	wantError(t, err, context.DeadlineExceeded, "no master answers")

	g.Process("m1").Start()
	id, err := c.Submit(patient(t), "square", 3)
	must(t, err)
	if out, err := client.Result[int](patient(t), c, id); out != 9 {
		t.Errorf("got %d, %v", out, err)
	}
}

// For all that it knows, the others have another leader, under which the job has ended.
func TestALeaderWithoutFollowersDescribesNoJob(t *testing.T) {
	g := startThree(t, "m1")
	_, err := g.Client().Submit(patient(t), "absent", 1)
	must(t, err)
	leader, second, third := seating(g)
	conn, err := g.Admin.Dialer.Dial(patient(t), transport.Targets(identity.Master, []string{g.AwaitNode(leader.Name).GetAddress()})[0])
	must(t, err)
	defer conn.Close()
	second.Kill()
	third.Kill()
	var readers sync.WaitGroup
	for what, read := range map[string]func() (any, error){
		"the job":  func() (any, error) { return pb.NewJobServiceClient(conn).Show(patient(t), &pb.ShowRequest{Id: 1}) },
		"the list": func() (any, error) { return pb.NewJobServiceClient(conn).ListJobs(patient(t), &pb.ListJobsRequest{}) },
	} {
		readers.Go(func() {
			if answer, err := read(); !errors.Is(err, fault.Unavailable) {
				t.Errorf("%s is %v, %v", what, answer, err)
			}
		})
	}
	readers.Wait()
}
