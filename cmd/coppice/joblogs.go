package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func printLogs(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := look(ctx, job)
	if err = cmp.Or(err, job.CheckLog(shown.GetJob())); err != nil {
		return err
	}
	status, follow := view.JobOf(shown.GetJob()), c.Bool("follow")
	if status.User != job.Data.User {
		// A user's own program may draw on their terminal, but not on an admin's.
		c.App.Writer, c.App.ErrWriter = guarded(c.App.Writer), guarded(c.App.ErrWriter)
	}
	if follow {
		defer narrate(ctx, job, func(line string) { tell(c, "%s", line) }).stop()
	} else if status.State == "queued" {
		tell(c, "%s", status.Why())
	}
	if status.Tasks == nil {
		err = printLog(c, job, func(to jobclient.Streams) error { return job.Logs(ctx, follow, to) })
	} else {
		err = printTaskLogs(ctx, c, job)
	}
	if err != nil && ctx.Err() != nil {
		return fault.New(fault.Cancelled, "stopped following %s, which goes on; follow it again with: coppice job logs --follow %s", job, job.Arguments())
	}
	return err
}

func printTaskLogs(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	array, err := job.Tasks(ctx, c.Bool("follow"), func(end *pb.ShowResponse) error {
		task := job.Of(end)
		if task.TaskName != "" && !hasLog(end) {
			return nil
		}
		if !c.Bool("json") {
			tell(c, "%s", heading(task, end))
		}
		return printLog(c, task, func(to jobclient.Streams) error { return task.FinalLogs(ctx, end, to) })
	}, nil)
	if err == nil && !jobclient.Ended(array) {
		tell(c, "Job %d: %s. See a task that runs with --task.", job.ID, view.CountsOf(array.GetTasks()))
	}
	return err
}

func heading(task jobclient.Job, end *pb.ShowResponse) string {
	return fmt.Sprintf("==> task %s, %s <==", task.Label(), end.GetJob().GetState())
}

// printLog passes a log on as it comes, or with --json as one object once it is whole.
func printLog(c *cli.Context, job jobclient.Job, write func(jobclient.Streams) error) error {
	if !c.Bool("json") {
		return write(streamsOf(c))
	}
	var stdout, stderr strings.Builder
	if err := write(jobclient.Streams{Stdout: &stdout, Stderr: &stderr}); err != nil {
		return err
	}
	return printJSON(c, wholeLog{ID: fmt.Sprint(job.ID), Task: job.Task, TaskName: job.TaskName, Stdout: stdout.String(), Stderr: stderr.String()})
}

type wholeLog struct {
	ID       string  `json:"id"`
	Task     *uint32 `json:"task"`
	TaskName string  `json:"task_name,omitempty"`
	Stdout   string  `json:"stdout"`
	Stderr   string  `json:"stderr"`
}
