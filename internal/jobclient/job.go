package jobclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// Job is a job on a grid, or one task of an array. The methods that wait or fetch go on
// through any outage of the masters.
type Job struct {
	Masters *transport.Masters
	ID      uint64
	Task    *uint32
	// TaskName is that task's, if the job is a workflow.
	TaskName string
	// Data reads the outputs of a workflow.
	Data *data.Client
	// Most, unless zero, bounds the bytes of a workflow's result, and of what Value reads.
	Most int64
}

// Label returns the task's name, or else its index.
func (j Job) Label() string { return cmp.Or(j.TaskName, fmt.Sprint(*j.Task)) }

// String names it in a message.
func (j Job) String() string {
	if j.Task != nil {
		return fmt.Sprintf("task %s of job %d", j.Label(), j.ID)
	}
	return fmt.Sprintf("job %d", j.ID)
}

// Arguments names it on a command line.
func (j Job) Arguments() string {
	if j.Task != nil {
		return fmt.Sprintf("%d --task %s", j.ID, wording.ShellWord(j.Label()))
	}
	return fmt.Sprint(j.ID)
}

// Of returns the task of the array that ended so.
func (j Job) Of(end *pb.ShowResponse) Job {
	j.Task, j.TaskName = new(end.GetJob().GetTask()), end.GetJob().GetTaskName()
	return j
}

// Choose returns one of its tasks: a workflow's by its name, and else an array's by its index.
func (j Job) Choose(ctx context.Context, task string) (Job, error) {
	index, noIndex := strconv.ParseUint(strings.TrimSpace(task), 10, 32)
	named := j
	named.TaskName = task
	switch shown, err := named.Show(ctx); {
	case shown.GetJob().GetTaskName() != "":
		return j.Of(shown), nil
	case err != nil && (noIndex != nil || transport.Final(err)):
		// With an index, a caller that waits can do so through an outage.
		return j, err
	case noIndex != nil:
		return j, fault.New(fault.Invalid, "%.32q is no task's index; give one number, such as 7", task)
	}
	j.Task = new(uint32(index))
	return j, nil
}

// Show describes it as it is now.
func (j Job) Show(ctx context.Context) (*pb.ShowResponse, error) {
	return transport.Ask(ctx, j.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Show, &pb.ShowRequest{Id: j.ID, Task: j.Task, TaskName: j.TaskName})
}

// Cancel ends the whole job, unless it has ended.
func (j Job) Cancel(ctx context.Context) (*pb.Job, error) {
	response, err := transport.Ask(ctx, j.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Cancel, &pb.CancelRequest{Id: j.ID})
	return response.GetJob(), err
}

// Migrate returns once it has checkpointed and been sent to a SeD, or to any other if none is named.
func (j Job) Migrate(ctx context.Context, to string) (*pb.Job, error) {
	response, err := transport.Ask(ctx, j.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Migrate, &pb.MigrateRequest{Id: j.ID, Task: j.Task, To: to})
	return response.GetJob(), err
}

// SetInterval changes the time between the whole job's checkpoints.
func (j Job) SetInterval(ctx context.Context, every time.Duration) (*pb.Job, error) {
	response, err := transport.Ask(ctx, j.Masters, pb.NewJobServiceClient, pb.JobServiceClient.SetJob, &pb.SetJobRequest{Id: j.ID, CheckpointEvery: new(int64(every))})
	return response.GetJob(), err
}

// End waits for it to end. The error is that of the waiting, and not the job's.
func (j Job) End(ctx context.Context) (end *pb.ShowResponse, err error) {
	err = outlast(ctx, j.Masters, func(jobs pb.JobServiceClient) (err error) {
		end, err = jobs.Show(ctx, &pb.ShowRequest{Id: j.ID, Task: j.Task, Wait: true})
		return err
	})
	return end, err
}

// Failure returns the error with which it ended, if any.
func (j Job) Failure(end *pb.ShowResponse) error {
	if end.GetError() == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", j, transport.FromWire(end.GetError()))
}

// receive reads a stream that open starts where the last one broke. An error of take ends it for
// good, since no retry mends this machine's disk.
func receive[T any, Stream interface{ Recv() (*T, error) }](ctx context.Context, masters *transport.Masters,
	open func(context.Context, pb.JobServiceClient) (Stream, error), take func(*T) error,
) error {
	var localErr error
	err := outlast(ctx, masters, func(jobs pb.JobServiceClient) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := open(ctx, jobs)
		if err == nil {
			err = transport.Each(stream, func(message *T) error {
				localErr = take(message)
				return localErr
			})
		}
		if localErr != nil {
			return nil
		}
		return err
	})
	return errors.Join(err, localErr)
}

// Result fetches the result that end describes. Its files go into dir, and discard removes them.
func (j Job) Result(ctx context.Context, end *pb.ShowResponse, dir string) (result codec.Value, discard func(), err error) {
	if end.GetBulk() == nil {
		return codec.Value{Data: end.GetOutput()}, func() {}, nil
	}
	sink, err := payload.NewSink(end.GetBulk(), dir)
	if err != nil {
		return codec.Value{}, nil, err
	}
	err = j.fetch(ctx, sink.Offset, func(chunk []byte) error {
		_, err := sink.Write(chunk)
		return err
	})
	if err != nil {
		sink.Discard()
	}
	return sink.Value(), sink.Discard, err
}

// fetch passes on the rest of a result's stream. offset says how far that has come.
func (j Job) fetch(ctx context.Context, offset func() int64, take func([]byte) error) error {
	return receive(ctx, j.Masters, func(ctx context.Context, jobs pb.JobServiceClient) (pb.JobService_FetchClient, error) {
		return jobs.Fetch(ctx, &pb.FetchRequest{Id: j.ID, Task: j.Task, Offset: offset()})
	}, func(chunk *pb.FetchResponse) error { return take(chunk.GetData()) })
}

// Tasks passes each task of an array that has ended to each, in the order in which they did, and
// the array to progress after each page. With follow it goes on until the array has ended. It
// returns the array as it was last.
func (j Job) Tasks(ctx context.Context, follow bool, each func(*pb.ShowResponse) error, progress func(*pb.Job)) (*pb.Job, error) {
	request := &pb.ListTasksRequest{Id: j.ID, Wait: follow}
	for {
		var page *pb.ListTasksResponse
		if err := outlast(ctx, j.Masters, func(jobs pb.JobServiceClient) (err error) {
			page, err = jobs.ListTasks(ctx, request)
			return err
		}); err != nil {
			return nil, err
		}
		for _, end := range page.GetTasks() {
			if err := each(end); err != nil {
				return nil, err
			}
			request.Skip++
		}
		if progress != nil {
			progress(page.GetJob())
		}
		if !page.GetMore() && (!follow || Ended(page.GetJob())) {
			return page.GetJob(), nil
		}
	}
}

// Ended reports whether a job's state is final.
func Ended(job *pb.Job) bool { return job.GetState() != "queued" && job.GetState() != "running" }

// Wait returns a job's result once it has one. Its files go into dir, and discard removes them.
func Wait(ctx context.Context, own *data.Client, id uint64, dir string) (result codec.Value, discard func(), err error) {
	j := Job{Masters: own.Masters, ID: id, Data: own}
	end, err := j.End(ctx)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("no end of job %d was heard of: %w", id, err)
	}
	if end.GetJob().GetWorkflow() && end.GetError() == nil {
		return j.Results(ctx, dir)
	}
	if end.GetJob().GetTasks() != nil && end.GetError() == nil {
		err = fault.New(fault.Invalid, "job %d is an array, which has a result for each task; get them with: coppice job fetch %[1]d", id)
	}
	if err = errors.Join(err, j.Failure(end)); err != nil {
		return codec.Value{}, nil, err
	}
	return j.Result(ctx, end, dir)
}
