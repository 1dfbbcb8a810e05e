package web

import (
	"cmp"
	"context"
	"time"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

const defaultWindow = 15 * time.Minute

func (x *exchange) job(id uint64) jobclient.Job {
	return jobclient.Job{Masters: x.guest.Masters, Data: x.guest.data, ID: id, Most: maxResult}
}

// onJob passes on the job that the path and the parameter task name.
func onJob(handle func(*exchange, jobclient.Job) error) func(*exchange) error {
	return func(x *exchange) error {
		id, err := jobclient.ParseID(x.request.PathValue("id"))
		job := x.job(id)
		if task := x.query("task"); task != "" && err == nil {
			job, err = job.Choose(x.ctx(), task)
		}
		if err != nil {
			return err
		}
		return handle(x, job)
	}
}

// look describes a job now, in a request that may otherwise last.
func (x *exchange) look(job jobclient.Job) (*pb.ShowResponse, error) {
	ctx, cancel := context.WithTimeout(x.ctx(), answerTime)
	defer cancel()
	return job.Show(ctx)
}

func (x *exchange) replyJob(job *pb.Job, err error) error {
	if err != nil {
		return err
	}
	return x.reply(view.JobOf(job))
}

func listJobs(x *exchange) error {
	before, limit, pageErr := x.numbered(shortPages, 64)
	everyone, usersErr := order.Parsed(x.parameters(), "all-users", order.ParseSwitch)
	if err := cmp.Or(pageErr, usersErr); err != nil {
		return err
	}
	page, err := transport.Ask(x.ctx(), x.guest.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs,
		&pb.ListJobsRequest{Before: before, Limit: uint32(limit), State: x.query("state"), Everyone: everyone, Search: x.query("search")})
	if err != nil {
		return err
	}
	for _, job := range page.GetJobs() {
		before = job.GetId()
	}
	return x.reply(nextAt(page.GetMore(), before).of("jobs", view.All(page.GetJobs(), view.JobOf)))
}

func showJob(x *exchange, job jobclient.Job) error {
	shown, err := job.Show(x.ctx())
	return x.replyJob(shown.GetJob(), err)
}

func cancelJob(x *exchange, job jobclient.Job) error { return x.replyJob(job.Cancel(x.ctx())) }

func setJob(x *exchange, job jobclient.Job) error {
	f, err := x.readObject("checkpoint-every")
	if err != nil {
		return err
	}
	every, err := order.Interval(f)
	if err != nil {
		return err
	}
	return x.replyJob(job.SetInterval(x.ctx(), every))
}

func migrateJob(x *exchange, job jobclient.Job) error {
	f, err := x.readObject("to")
	if err != nil {
		return err
	}
	return x.replyJob(job.Migrate(x.ctx(), f.String("to")))
}

func listTasks(x *exchange, job jobclient.Job) error {
	skip, limit, pageErr := x.numbered(shortPages, 32)
	running, err := order.Parsed(x.parameters(), "running", order.ParseSwitch)
	if err = cmp.Or(pageErr, err); err != nil {
		return err
	}
	page, err := transport.Ask(x.ctx(), job.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListTasks,
		&pb.ListTasksRequest{Id: job.ID, Skip: uint32(skip), Limit: uint32(limit), Running: running})
	if err != nil {
		return err
	}
	tasks := view.All(page.GetTasks(), func(task *pb.ShowResponse) view.Job { return view.JobOf(task.GetJob()) })
	return x.reply(nextAt(page.GetMore(), skip+uint64(len(tasks))).of("tasks", tasks))
}

func listWork(x *exchange) error {
	skip, limit, pageErr := x.numbered(longPages, 32)
	window, err := order.Parsed(x.parameters(), "window", config.ParseDuration)
	if err = cmp.Or(pageErr, err); err != nil {
		return err
	}
	if !x.parameters().IsSet("window") {
		window = defaultWindow
	}
	found, err := transport.Ask(x.ctx(), x.guest.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListSpans,
		&pb.ListSpansRequest{Window: int64(window), Skip: uint32(skip), Limit: uint32(limit)})
	if err != nil {
		return err
	}
	page := nextAt(found.GetMore(), skip+uint64(len(found.GetSpans()))).of("spans", view.All(found.GetSpans(), view.SpanOf))
	page["now"] = view.Time(found.GetNow())
	return x.reply(page)
}
