//go:build unix

package systemtest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// seldom has a call save only the checkpoints of its moves, so any work that it keeps is theirs.
var seldom = client.CheckpointEvery(time.Hour)

// drain and awaitState are about s1.
func drain(t *testing.T, g *testgrid.Grid, resume bool) {
	t.Helper()
	_, err := transport.Ask(patient(t), g.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.DrainNode, &pb.DrainNodeRequest{Name: "s1", Resume: resume})
	must(t, err)
}

func awaitState(t *testing.T, g *testgrid.Grid, state string) {
	t.Helper()
	const name = "s1"
	testenv.Eventually(t, name+" is "+state, func() bool {
		nodes, _ := g.Admin.Nodes(patient(t))
		for _, n := range nodes {
			if n.GetName() == name {
				return n.GetState() == state && int(n.GetPid()) == g.Process(name).PID()
			}
		}
		return false
	})
}

// lossless checks that no step of a count was done twice.
func lossless(t *testing.T, b board, out tally) {
	t.Helper()
	if steps := b.count("step"); !out.right() || out.ResumedAt == 0 || steps != out.Steps {
		t.Errorf("got %+v from %d steps", out, steps)
	}
}

func (j *counting) number() uint64 {
	number, err := jobclient.ParseID(string(j.id))
	must(j.t, err)
	return number
}

func (j *counting) migrate(to string) error {
	_, err := transport.Ask(patient(j.t), j.g.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: j.number(), To: to})
	return err
}

func (j *counting) setInterval(every time.Duration) {
	j.t.Helper()
	_, err := transport.Ask(patient(j.t), j.g.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.SetJob,
		&pb.SetJobRequest{Id: j.number(), CheckpointEvery: new(int64(every))})
	must(j.t, err)
}

func (j *counting) awaitInterval(phrase string) *pb.Job {
	j.t.Helper()
	return j.await("has an interval with "+phrase, func(job *pb.Job) bool { return strings.Contains(job.GetInterval(), phrase) })
}

func TestFiveDrainsUseNoRetryAndLoseNoWork(t *testing.T) {
	g := start(t, "m1(a1(s1))")
	call := watch[tally](t, g.Client(), "count", seldom, client.Retries(0), client.CrashLimit(1))
	for round := 1; round <= 5; round++ {
		call.awaitMore(client.Progressed)
		drain(t, g, false)
		call.await(client.Moved, round)
		awaitState(t, g, "drained")
		testenv.Eventually(t, "the call says why it waits", func() bool {
			waits := call.seen(client.Waiting)
			return len(waits) > 0 && strings.Contains(waits[len(waits)-1].Message, "drained")
		})
		drain(t, g, true)
		call.await(client.Resumed, round)
	}
	lossless(t, call.board, call.finish())
}

func TestADrainLastsThroughRestartsAndSparesWhatCannotMove(t *testing.T) {
	g := start(t, "m1(s1)")
	call := watch[tally](t, g.Client(), "count", client.AtMostOnce())
	call.await(client.Checkpointed, 1)
	drain(t, g, false)
	awaitState(t, g, "draining")
	call.awaitMore(client.Checkpointed)
	undisturbed(call)
	awaitState(t, g, "drained")

	job := submitCount(t, g)
	for _, name := range []string{"s1", "m1"} {
		g.Process(name).Kill()
		g.Process(name).Start()
		awaitState(t, g, "drained")
		job.await("says why it waits", func(job *pb.Job) bool { return strings.Contains(job.GetReason(), "drained") })
	}
	drain(t, g, true)
	job.finish("succeeded")
}

func TestSIGTERMLosesNoWork(t *testing.T) {
	g := start(t, "m1(a1(s1 s2 s3))")
	c := g.Client()
	call := watch[tally](t, c, "count", client.NoCheckpoints(), client.Retries(0))
	if code := g.Process(call.await(client.Progressed, 2).Node).Terminate(); code != 0 {
		t.Errorf("the SeD exited with %d", code)
	}
	call.await(client.Resumed, 1)
	lossless(t, call.board, call.finish())

	files := watch[journal](t, c, "scribe", seldom, client.Retries(0), client.FilesTo(t.TempDir()))
	g.Process(files.await(client.Interval, 1).Node).Terminate()
	files.await(client.Resumed, 1)
	out := files.finish()
	text, err := os.ReadFile(out.File.Path())
	if lines := strings.Fields(string(text)); err != nil || out.ResumedAt == 0 || len(lines) != out.Lines {
		t.Errorf("got %+v with %d lines, %v", out, len(lines), err)
	}
}

func TestMigratingAJob(t *testing.T) {
	g := start(t, "m1(s1)")
	job := submitCount(t, g, client.Retries(0))
	job.awaitCheckpoint()
	job.setInterval(-1)
	job.awaitInterval("off")
	for _, name := range []string{"s2", "s3"} {
		g.AwaitNode(g.Node("sed", name).Start().Name)
	}
	wantError(t, job.migrate("s1"), fault.Invalid, "already")
	must(t, job.migrate("s3"))

	// With no store there is no checkpoint, so the job must stay.
	calls := filepath.Join(g.Dir, "m1", "store", "calls")
	must(t, os.Rename(calls, calls+"-aside"))
	must(t, os.WriteFile(calls, nil, 0o600))
	wantError(t, job.migrate(""), fault.Failed, "stays on s3")
	must(t, os.Remove(calls))
	must(t, os.Rename(calls+"-aside", calls))

	must(t, job.migrate("s2"))
	out := job.finish("moved moved (resumed) succeeded (resumed)")
	if lossless(t, job.board, out); out.Node != "s2" {
		t.Errorf("it ended on %s", out.Node)
	}
}

func TestAJobGoesOnIfItsTargetFails(t *testing.T) {
	g := start(t, "m1(s1)")
	job := submitCount(t, g)
	job.awaitCheckpoint()
	g.AwaitNode(g.Node("sed", "s2", "DIE_AT_START=1").Start().Name)
	wantError(t, job.migrate("s2"), fault.Failed, "s2 died", "sent to s1")
	lossless(t, job.board, job.finish("moved lost succeeded (resumed)"))
}

func TestACheckpointWaitsForASeDOfItsVersion(t *testing.T) {
	g := start(t, "m1(s1)")
	job := submitCount(t, g)
	job.awaitCheckpoint()
	g.AwaitNode(g.Node("sed", "s2", "STATE_VERSION=2").Start().Name)
	g.Process("s1").Kill()
	waits := func(job *pb.Job) bool {
		return job.GetState() == "queued" && strings.Contains(job.GetReason(), "has state version 0") && strings.Contains(job.GetReason(), "s2 has")
	}
	job.await("says why it waits", waits)
	if job.board.count("start") != 1 {
		t.Error("the job was sent to a SeD that cannot resume it")
	}
	// A new leader knows nothing of the checkpoint, and learns from the SeD that cannot use it.
	g.Process("m1").Kill()
	g.AwaitNode(g.Process("m1").Start().Name)
	job.await("says why again", waits)
	g.Process("s1").Start()
	job.await("resumes", func(job *pb.Job) bool { return len(job.GetAttempts()) == 2 && job.GetAttempts()[1].GetResumed() })
	job.board.open()
	if out, err := client.Result[tally](patient(t), g.Client(), job.id); err != nil || !out.right() || out.Node != "s1" || out.ResumedAt == 0 {
		t.Errorf("got %+v, %v", out, err)
	}
}

func TestTheIntervalChangesWhileAJobRuns(t *testing.T) {
	g := start(t, "m1(s1)")
	// The automatic interval counts the SeD's failures.
	for range 2 {
		g.Process("s1").Kill()
		g.AwaitNode(g.Process("s1").Start().Name)
	}
	job := submitCount(t, g)
	job.awaitCheckpoint()
	job.awaitInterval("every 100ms, as its user asked")
	job.setInterval(-1)
	job.awaitInterval("off")

	g.Process("m1").Kill()
	g.AwaitNode(g.Process("m1").Start().Name)
	before := job.awaitInterval("off").GetCheckpoints()
	steps := job.board.count("step")
	testenv.Eventually(t, "the job works for five of its old intervals", func() bool { return job.board.count("step") > steps+100 })
	if after := job.awaitInterval("off").GetCheckpoints(); after > before+1 {
		t.Errorf("%d checkpoints were saved while they were off", after-before)
	}
	job.setInterval(0)
	job.awaitInterval("cost of")
	job.setInterval(50 * time.Millisecond)
	job.awaitCheckpoint()
	job.finish("succeeded")
}

func TestACallThatFallsBehindMovesOnce(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_MOVE_AFTER=500ms", "COPPICE_SLOTS=2")
	c := g.Client()
	mover, twin := watch[tally](t, c, "count"), watch[tally](t, c, "count", client.Stay())
	mover.await(client.Progressed, 40)
	twin.await(client.Progressed, 40)
	g.AwaitNode(g.Node("sed", "s2").Start().Name)
	mover.board.note("slow on s1")
	twin.board.note("slow on s1")
	if moved := mover.await(client.Moved, 1); !strings.Contains(moved.Message, "too slow") {
		t.Errorf("it moved as: %s", moved)
	}
	mover.await(client.Resumed, 1)
	lossless(t, mover.board, mover.finish())
	undisturbed(twin)
}

func TestACallLeavesAThrottledSeDAndOvertakesItsTwin(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_MOVE_AFTER=500ms", "COPPICE_SLOTS=2", "COPPICE_DETECTION_TIME=20s")
	c := g.Client(client.Detector(fd.QoS{Detection: 20 * time.Second}))
	every := client.CheckpointEvery(time.Second)
	mover, twin := watch[int](t, c, "burn", every), watch[int](t, c, "burn", every, client.Stay())
	mover.await(client.Checkpointed, 1)
	twin.await(client.Checkpointed, 1)
	g.Process("s1").Throttle(5)
	g.AwaitNode(g.Node("sed", "s2").Start().Name)
	if resumed := mover.await(client.Resumed, 1); resumed.Node != "s2" || len(mover.seen(client.Lost)) > 0 {
		t.Fatalf("it %s, with the losses %v", resumed, mover.seen(client.Lost))
	}
	goal := []byte(fmt.Sprint(int(max(mover.awaitMore(client.Progressed).Done, twin.awaitMore(client.Progressed).Done)) + 1000))
	for _, b := range []board{twin.board, mover.board} {
		must(t, textfile.WriteAtomic(filepath.Join(string(b), "goal"), goal, 0o600))
	}
	select {
	case <-mover.Done():
		mover.finish()
	case <-twin.Done():
		t.Error("the twin that stayed finished first")
	}
	if len(twin.seen(client.Moved)) > 0 || len(mover.seen(client.Moved)) != 1 {
		t.Errorf("the call moved as %v, and its twin as %v", mover.seen(client.Moved), twin.seen(client.Moved))
	}
}
