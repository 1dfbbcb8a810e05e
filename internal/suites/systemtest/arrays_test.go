//go:build unix

package systemtest

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

// taskInput steers arrayTask. Until the board is open, the tasks in Fail do, and those in Hold count.
type taskInput struct {
	Board      board
	Fail, Hold []int
	Cargo      []byte
}

type taskOutput struct {
	Index int
	Cargo []byte
}

func arrayTask(ctx context.Context, in taskInput) (out taskOutput, err error) {
	out = taskOutput{sed.TaskIndex(ctx), in.Cargo}
	in.Board.note(fmt.Sprintf("ran <%d>", out.Index))
	if slices.Contains(in.Hold, out.Index) {
		_, err = count(ctx, in.Board)
	} else if slices.Contains(in.Fail, out.Index) && !in.Board.isOpen() {
		err = fmt.Errorf("%d is unlucky", out.Index)
	}
	return out, err
}

// array is a job as one user's requests see it.
type array struct {
	t    *testing.T
	grid *access.Grid
	id   uint64
}

func askJobs[Q, R any](a array, method func(pb.JobServiceClient, context.Context, *Q, ...grpc.CallOption) (*R, error), request *Q) (*R, error) {
	return transport.Ask(patient(a.t), a.grid.Masters, pb.NewJobServiceClient, method, request)
}

func submitArray(t *testing.T, grid *access.Grid, service string, request *pb.SubmitRequest, input any) array {
	t.Helper()
	value, err := codec.Encode(input)
	must(t, err)
	request.Need, request.Retries, request.CrashLimit = &pb.Need{Service: service}, 5, 5
	id, err := new(jobclient.Submitter).Submit(patient(t), grid.Masters, request, value)
	must(t, err)
	return array{t, grid, id}
}

func (a array) await(what string, task *uint32, done func(*pb.Job) bool) (shown *pb.ShowResponse) {
	a.t.Helper()
	testenv.Eventually(a.t, what, func() bool {
		shown, _ = askJobs(a, pb.JobServiceClient.Show, &pb.ShowRequest{Id: a.id, Task: task})
		return shown != nil && done(shown.GetJob())
	})
	return shown
}

func (a array) show(task *uint32) *pb.ShowResponse {
	a.t.Helper()
	return a.await("the job shows", task, func(*pb.Job) bool { return true })
}

// finish follows the array to its end, and returns its tasks by index.
func (a array) finish() (*pb.Job, map[int]*pb.ShowResponse) {
	a.t.Helper()
	tasks := make(map[int]*pb.ShowResponse)
	var page *pb.ListTasksResponse
	testenv.Eventually(a.t, "the array ends", func() bool {
		page, _ = askJobs(a, pb.JobServiceClient.ListTasks, &pb.ListTasksRequest{Id: a.id, Skip: uint32(len(tasks)), Wait: true})
		for _, task := range page.GetTasks() {
			index := int(task.GetJob().GetTask())
			if tasks[index] != nil {
				a.t.Fatalf("task %d ended twice", index)
			}
			tasks[index] = task
		}
		return page.GetJob().GetEnded() != 0 && !page.GetMore()
	})
	return page.GetJob(), tasks
}

// result decodes the value of a result that has no files.
func (a array) result(shown *pb.ShowResponse, into any) {
	a.t.Helper()
	data, ctx := shown.GetOutput(), patient(a.t)
	if shown.GetBulk() != nil {
		must(a.t, a.grid.Masters.Do(ctx, func(conn *transport.Conn) error {
			stream, err := pb.NewJobServiceClient(conn).Fetch(ctx, &pb.FetchRequest{Id: a.id, Task: shown.GetJob().Task})
			if data = nil; err != nil {
				return err
			}
			return transport.Each(stream, func(chunk *pb.FetchResponse) error {
				data = append(data, chunk.GetData()...)
				return nil
			})
		}))
	}
	must(a.t, codec.Decode(codec.Value{Data: data}, into))
}

func (a array) rerun(key string) (array, error) {
	response, err := askJobs(a, pb.JobServiceClient.Submit, &pb.SubmitRequest{Key: key, After: a.id, Rerun: a.id})
	return array{a.t, a.grid, response.GetId()}, err
}

func (a array) cancel() (*pb.Job, error) {
	response, err := askJobs(a, pb.JobServiceClient.Cancel, &pb.CancelRequest{Id: a.id})
	return response.GetJob(), err
}

func TestArrayRunsEachTaskOnceThroughALeadersDeath(t *testing.T) {
	g, b := startThree(t, "m1(s1 s2)"), board(t.TempDir())
	a := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "1-2000"}, taskInput{Board: b, Hold: []int{5, 1990}})
	a.await("tasks succeed", nil, func(job *pb.Job) bool { return job.GetTasks().GetSucceeded() > 100 })
	g.Leader().Kill()
	a.await("both held tasks run", nil, func(*pb.Job) bool { return b.count("start") == 2 })
	b.open()
	job, tasks := a.finish()
	if job.GetState() != "succeeded" || job.GetTasks().GetSucceeded() != 2000 || len(tasks) != 2000 || job.ExitCode == nil || job.GetExitCode() != 0 {
		t.Fatalf("%d tasks are listed of %v", len(tasks), job)
	}
	for index, task := range tasks {
		var out taskOutput
		if a.result(task, &out); out.Index != index {
			t.Errorf("task %d gave %d", index, out.Index)
		}
	}
	if runs := b.count("ran"); runs != 2000 {
		t.Errorf("there were %d runs", runs)
	}
}

func TestRerunRepeatsOnlyWhatFailed(t *testing.T) {
	g, b := start(t, "m1(s1 s2)"), board(t.TempDir())
	cargo := bytes.Repeat([]byte("cargo"), 20_000)
	a := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "0-20", Title: "sweep"}, taskInput{Board: b, Fail: []int{3, 7, 9}, Cargo: cargo})
	job, tasks := a.finish()
	if job.GetReason() != "3 of 21 tasks failed: 3,7,9" || job.GetExitCode() != 1 || !strings.Contains(tasks[7].GetError().GetMessage(), "7 is unlucky") {
		t.Fatalf("the array is %v, and task 7 %v", job, tasks[7])
	}
	b.open()
	again, err := a.rerun("again")
	must(t, err)
	if repeat, err := a.rerun("again"); repeat.id != again.id {
		t.Errorf("a repeated request gave job %d, %v", repeat.id, err)
	}
	job, tasks = again.finish()
	var out taskOutput
	if again.result(tasks[9], &out); job.GetState() != "succeeded" || job.GetTitle() != "sweep" || len(tasks) != 3 || b.count("ran") != 24 || !bytes.Equal(out.Cargo, cargo) {
		t.Errorf("%d runs gave %v", b.count("ran"), job)
	}
	_, err = again.rerun("more")
	wantError(t, err, fault.Invalid, "succeeded")
}

func TestArrayKeepsItsLaterResultsInTheStore(t *testing.T) {
	g := start(t, "m1(s1 s2)")
	cargo := make([]byte, 4000)
	a := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "1-4250"}, taskInput{Board: board(t.TempDir()), Cargo: cargo})
	_, tasks := a.finish()
	stored := 0
	for index, task := range tasks {
		if task.GetBulk() != nil {
			stored++
		}
		var out taskOutput
		if a.result(task, &out); out.Index != index || len(out.Cargo) != len(cargo) {
			t.Fatalf("task %d gave %d bytes from task %d", index, len(out.Cargo), out.Index)
		}
	}
	// The records take 16 MiB of them.
	if len(tasks) != 4250 || stored < 50 || stored > 100 {
		t.Errorf("%d of %d results are in the store", stored, len(tasks))
	}
}

func TestArrayIsSteeredAndCancelled(t *testing.T) {
	g, b := start(t, "m1", "COPPICE_CALL_GRACE=200ms"), board(t.TempDir())
	a := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "1-1000000", CheckpointEvery: -1}, taskInput{Board: b, Hold: []int{1, 2, 3}})
	a.await("the array says why it waits", nil, func(job *pb.Job) bool { return strings.Contains(job.GetReason(), `no SeD offers "task"`) })
	first, last := new(uint32(1)), new(uint32(1_000_000))
	if job := a.show(last).GetJob(); job.GetState() != "queued" || job.GetTask() != *last {
		t.Errorf("the last task is %v", job)
	}
	_, err := askJobs(a, pb.JobServiceClient.Show, &pb.ShowRequest{Id: a.id, Task: new(uint32(0))})
	wantError(t, err, fault.NotFound, "its tasks are 1-1000000")
	_, err = a.rerun("early")
	wantError(t, err, fault.Invalid, "has not ended")

	g.Node("sed", "s1").Start()
	a.await("a task runs", first, func(job *pb.Job) bool { return job.GetProgress() != nil })
	_, err = askJobs(a, pb.JobServiceClient.SetJob, &pb.SetJobRequest{Id: a.id, CheckpointEvery: new(int64(20 * time.Millisecond))})
	must(t, err)
	a.await("it checkpoints", nil, func(job *pb.Job) bool { return job.GetCheckpoints() > 0 && job.GetState() == "running" })
	_, err = askJobs(a, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: a.id})
	wantError(t, err, fault.Invalid, "name one of its tasks")
	_, err = askJobs(a, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: a.id, Task: first, To: "s11"})
	wantError(t, err, fault.NotFound, `did you mean "s1"`)
	_, err = askJobs(a, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: a.id, Task: last})
	wantError(t, err, fault.Invalid, "task 1000000 of job 1 is queued")
	page, err := askJobs(a, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{})
	if len(page.GetJobs()) != 1 {
		t.Errorf("the jobs are %v, %v", page, err)
	}

	job, err := a.cancel()
	if job.GetState() != "cancelled" || job.GetTasks().GetCancelled() != *last || a.show(last).GetJob().GetReason() != "cancelled by admin" {
		t.Errorf("got %v, %v", job, err)
	}
	testenv.Eventually(t, "the task stops", func() bool { return b.count("stop") == b.count("start") })
	if _, tasks := a.finish(); tasks[1].GetJob().GetState() != "cancelled" || tasks[int(*last)] != nil {
		t.Errorf("the listed tasks are %v", tasks)
	}
	awaitEmpty(t, storeDir(g))
}

func TestTaskOfAnArrayMoves(t *testing.T) {
	g, b := start(t, "m1(s1 s2)"), board(t.TempDir())
	a := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "4", Stay: true}, taskInput{Board: b, Hold: []int{4}})
	task := new(uint32(4))
	a.await("the task runs", task, func(job *pb.Job) bool { return job.GetProgress() != nil })
	moved, err := askJobs(a, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: a.id, Task: task})
	must(t, err)
	if tries := moved.GetJob().GetAttempts(); len(tries) != 2 || tries[0].GetOutcome() != "moved" || tries[0].GetNode() == tries[1].GetNode() {
		t.Errorf("the attempts are %v", tries)
	}
	b.open()
	if job, tasks := a.finish(); job.GetState() != "succeeded" || !tasks[4].GetJob().GetAttempts()[1].GetResumed() {
		t.Errorf("got %v", tasks)
	}
}

func TestArrayEndsWithItsTimeout(t *testing.T) {
	g := start(t, "m1")
	job, _ := submitArray(t, g.Admin, "task", &pb.SubmitRequest{Array: "1-1000000", Timeout: int64(200 * time.Millisecond)}, nil).finish()
	if counts := job.GetTasks(); job.GetState() != "failed" || !strings.Contains(job.GetReason(), "timeout") || counts.GetFailed()+counts.GetCancelled() != 1_000_000 {
		t.Errorf("got %v", job)
	}
}

func TestArrayIsOnlyItsUsers(t *testing.T) {
	g := start(t, "m1")
	_, owners := g.User("owner")
	_, others := g.User("other")
	a := submitArray(t, owners, "task", &pb.SubmitRequest{Array: "1-100"}, nil)
	other, admin, task := array{t, others, a.id}, array{t, g.Admin, a.id}, new(uint32(1))
	refused := func(_ any, err error) {
		t.Helper()
		wantError(t, err, client.ErrNotFound, "you have no job")
	}
	refused(askJobs(other, pb.JobServiceClient.Show, &pb.ShowRequest{Id: a.id, Task: task}))
	refused(askJobs(other, pb.JobServiceClient.ListTasks, &pb.ListTasksRequest{Id: a.id}))
	refused(askJobs(other, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: a.id, Task: task}))
	refused(askJobs(other, pb.JobServiceClient.SetJob, &pb.SetJobRequest{Id: a.id}))
	refused(nil, other.logs(&pb.LogsRequest{Task: task}, nil))
	refused(other.rerun("theirs"))
	refused(other.cancel())
	refused(askJobs(a, pb.JobServiceClient.Cancel, &pb.CancelRequest{Id: ledger.TaskCall(a.id, 0)}))
	wantError(t, a.logs(&pb.LogsRequest{Task: task}, nil), fault.Invalid, "only a command has a log")
	_, err := askJobs(a, pb.JobServiceClient.Submit, &pb.SubmitRequest{Key: "k", Need: &pb.Need{Service: "task", Speed: 1}, CrashLimit: 1})
	wantError(t, err, fault.Invalid, "by its speed")

	_, err = transport.Ask(patient(t), g.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.RevokeUser, &pb.RevokeUserRequest{Name: "owner"})
	must(t, err)
	if job, _ := admin.finish(); job.GetReason() != "its user was revoked" {
		t.Errorf("got %v", job)
	}
	_, err = admin.rerun("theirs")
	wantError(t, err, client.ErrDenied, "belongs to owner")
}
