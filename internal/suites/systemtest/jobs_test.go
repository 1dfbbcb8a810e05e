//go:build unix

package systemtest

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// counting is a job of the service count.
type counting struct {
	t     *testing.T
	g     *testgrid.Grid
	id    client.JobID
	board board
}

// submitCount closes its client again, as a submitter that goes away.
func submitCount(t *testing.T, g *testgrid.Grid, opts ...client.CallOption) *counting {
	t.Helper()
	c, j := g.Client(), &counting{t: t, g: g, board: board(t.TempDir())}
	defer c.Close()
	var err error
	j.id, err = c.Submit(patient(t), "count", j.board, append(opts, client.CheckpointEvery(100*time.Millisecond))...)
	must(t, err)
	return j
}

func show(t *testing.T, grid *access.Grid, id client.JobID) (*pb.Job, error) {
	number, err := jobclient.ParseID(string(id))
	must(t, err)
	response, err := transport.Ask(patient(t), grid.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Show, &pb.ShowRequest{Id: number})
	return response.GetJob(), err
}

func (j *counting) await(what string, done func(*pb.Job) bool) (job *pb.Job) {
	j.t.Helper()
	testenv.Eventually(j.t, "the job "+what, func() bool {
		job, _ = show(j.t, j.g.Admin, j.id)
		return job != nil && done(job)
	})
	return job
}

// awaitCheckpoint waits for one that is taken from now on, and returns the job's SeD.
func (j *counting) awaitCheckpoint() string {
	j.t.Helper()
	before := j.await("shows", func(*pb.Job) bool { return true }).GetCheckpoints()
	attempts := j.await("checkpoints", func(job *pb.Job) bool { return job.GetCheckpoints() > before+1 }).GetAttempts()
	return attempts[len(attempts)-1].GetNode()
}

// finish checks the result, and the outcomes of the attempts.
func (j *counting) finish(outcomes string) tally {
	j.t.Helper()
	j.board.open()
	out, err := client.Result[tally](patient(j.t), j.g.Client(), j.id)
	must(j.t, err)
	var got []string
	for _, a := range j.await("has succeeded", func(job *pb.Job) bool { return job.GetState() == "succeeded" }).GetAttempts() {
		if got = append(got, a.GetOutcome()); a.GetResumed() {
			got = append(got, "(resumed)")
		}
	}
	if !out.right() || strings.Join(got, " ") != outcomes || j.board.count("start") != len(strings.Fields(outcomes))-strings.Count(outcomes, "(") {
		j.t.Errorf("got %+v from %d starts, with the attempts %v", out, j.board.count("start"), got)
	}
	return out
}

func TestJobOutlivesItsSubmitterAndItsSeD(t *testing.T) {
	g := start(t, "m1(a1(s1 s2))", "COPPICE_CALL_GRACE=200ms")
	job := submitCount(t, g)
	g.Process(job.awaitCheckpoint()).Kill()
	job.await("resumes", func(job *pb.Job) bool { return len(job.GetAttempts()) == 2 && job.GetAttempts()[1].GetResumed() })
	if out := job.finish("lost succeeded (resumed)"); out.ResumedAt == 0 {
		t.Errorf("got %+v", out)
	}
	awaitEmpty(t, storeDir(g))
}

func TestJobWaitsForASeDAndSaysWhy(t *testing.T) {
	g := start(t, "m1")
	job := submitCount(t, g)
	job.await("says why", func(job *pb.Job) bool {
		return job.GetState() == "queued" && strings.Contains(job.GetReason(), `no SeD offers "count"`)
	})
	// By the time that a call has given up, the job has had every chance to.
	_, err := client.Call[any](patient(t), g.Client(), "count", nil)
	wantError(t, err, client.ErrNoService)
	g.Node("sed", "s1").Start()
	job.finish("succeeded")
}

func TestJobsEndInEveryWay(t *testing.T) {
	g := start(t, "m1(s1)")
	c, ctx := g.Client(), patient(t)
	id, err := c.Submit(ctx, "square", -1)
	must(t, err)
	_, err = client.Result[int](ctx, c, id)
	wantError(t, err, client.ErrFailed, "negative")

	running, queued := submitCount(t, g), submitCount(t, g)
	running.awaitCheckpoint()
	for _, job := range []*counting{queued, running, running} {
		must(t, c.CancelJob(ctx, job.id))
		_, err = client.Result[tally](ctx, c, job.id)
		wantError(t, err, context.Canceled, "cancelled by admin")
	}
	testenv.Eventually(t, "the service stops", func() bool { return running.board.count("stop") == 1 })

	_, err = client.Result[tally](ctx, c, submitCount(t, g, client.Timeout(time.Second)).id)
	wantError(t, err, context.DeadlineExceeded)

	once := submitCount(t, g, client.AtMostOnce())
	g.Process(once.awaitCheckpoint()).Kill()
	_, err = client.Result[tally](ctx, c, once.id)
	wantError(t, err, client.ErrLost, "at most once")
	for _, id := range []client.JobID{"999", "nonsense"} {
		_, err = client.Result[int](ctx, c, id)
		wantError(t, err, client.ErrNotFound, "job list")
	}
	if queued.board.count("start") > 0 {
		t.Error("a job ran after it was cancelled")
	}
}

func TestKeyMakesSubmissionIdempotent(t *testing.T) {
	g := start(t, "m1")
	input := map[string]int{"a": 1, "b": 2, "c": 3, "d": 4}
	first, err := g.Client().Submit(patient(t), "echo", input, client.Key("nightly"))
	must(t, err)
	c := g.Client()
	for range 10 {
		if again, err := c.Submit(patient(t), "echo", input, client.Key("nightly")); again != first {
			t.Fatalf("got job %q after job %q: %v", again, first, err)
		}
	}
	_, err = c.Submit(patient(t), "echo", 2, client.Key("nightly"))
	wantError(t, err, client.ErrConflict, "nightly")
}

func TestLargeValuesOfJobsGoThroughTheStoreAndAreSwept(t *testing.T) {
	g := start(t, "m1", "COPPICE_CALL_GRACE=1s", "COPPICE_JOB_HISTORY=3")
	c, path := g.Client(), filepath.Join(t.TempDir(), "input")
	type cargo struct {
		Bytes []byte
		File  client.File
	}
	data := make([]byte, 9<<20)
	_, _ = rand.NewChaCha8([32]byte{3}).Read(data)
	must(t, os.WriteFile(path, data, 0o600))
	inputs := []cargo{{Bytes: data[:10_000]}, {Bytes: data[:4<<20]}, {File: client.NewFile(path)}}
	var ids []client.JobID
	for _, in := range inputs {
		id, err := c.Submit(patient(t), "echo", in)
		must(t, err)
		ids = append(ids, id)
	}
	must(t, os.Remove(path))
	g.Process("m1").Kill()
	g.AwaitNode(g.Process("m1").Start().Name)
	g.Node("sed", "s1").Start()
	for i, id := range ids {
		out, err := client.Result[cargo](patient(t), c, id)
		must(t, err)
		if i == 2 {
			defer os.RemoveAll(filepath.Dir(out.File.Path()))
			out.Bytes, inputs[i].Bytes = nil, data
			out.Bytes, err = os.ReadFile(out.File.Path())
		}
		if err != nil || !bytes.Equal(out.Bytes, inputs[i].Bytes) {
			t.Errorf("result %d has %d bytes: %v", i, len(out.Bytes), err)
		}
	}
	for range 3 {
		_, err := c.Submit(patient(t), "square", 1)
		must(t, err)
	}
	awaitEmpty(t, filepath.Join(g.Process("m1").Dir, "store", "jobs"))
}

func TestForgottenJobNeverRunsAgain(t *testing.T) {
	g := start(t, "m1(s1)", "COPPICE_JOB_HISTORY_AGE=1ms")
	submit := func() *pb.SubmitResponse {
		response, err := transport.Ask(patient(t), g.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Submit,
			&pb.SubmitRequest{Key: "delayed", Need: &pb.Need{Service: "where"}, Input: []byte{0xf6}, CrashLimit: 1})
		must(t, err)
		return response
	}
	id := client.JobID(fmt.Sprint(submit().GetId()))
	testenv.Eventually(t, "the job is forgotten", func() bool {
		_, err := show(t, g.Admin, id)
		return err != nil
	})
	if again := submit(); !again.GetTooOld() {
		t.Errorf("a late repeat became job %d", again.GetId())
	}
	if next, err := g.Client().Submit(patient(t), "where", nil); err != nil || next == id {
		t.Errorf("a new job got %q, %v", next, err)
	}
}

func TestUsersTouchOnlyTheirOwnJobs(t *testing.T) {
	g, ctx := start(t, "m1(s1)"), patient(t)
	owner, _ := g.User("owner")
	other, others := g.User("other")
	large, err := owner.Submit(ctx, "echo", make([]byte, 1<<20), client.Key("same"))
	must(t, err)
	_, err = client.Result[[]byte](ctx, owner, large)
	must(t, err)
	job := &counting{t: t, g: g, board: board(t.TempDir())}
	job.id, err = owner.Submit(ctx, "count", job.board)
	must(t, err)

	for _, id := range []client.JobID{large, job.id} {
		_, err = client.Result[any](ctx, other, id)
		wantError(t, err, client.ErrNotFound)
		wantError(t, other.CancelJob(ctx, id), client.ErrNotFound)
		wantError(t, others.Masters.Do(ctx, func(conn *transport.Conn) error {
			number, _ := jobclient.ParseID(string(id))
			stream, err := pb.NewJobServiceClient(conn).Fetch(ctx, &pb.FetchRequest{Id: number})
			if err == nil {
				_, err = stream.Recv()
			}
			return err
		}), client.ErrNotFound)
	}
	page, err := transport.Ask(ctx, others.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{})
	if err != nil || len(page.GetJobs()) > 0 {
		t.Errorf("another user lists %v, %v", page, err)
	}
	_, err = transport.Ask(ctx, others.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{Everyone: true})
	wantError(t, err, client.ErrDenied)
	if id, err := other.Submit(ctx, "echo", 1, client.Key("same")); err != nil || id == large {
		t.Errorf("the same key gave another user job %q, %v", id, err)
	}
	job.finish("succeeded")
}
