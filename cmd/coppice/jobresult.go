package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func waitForJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	if timeout, err := duration(c, "timeout"); err != nil {
		return err
	} else if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	// A wait that goes on silently through an outage should not also hide why.
	if shown, err := look(ctx, job); shown.GetJob().GetState() == "queued" {
		tell(c, "%s", view.JobOf(shown.GetJob()).Why())
	} else if err != nil && !transport.Final(err) && ctx.Err() == nil {
		tell(c, "waiting: %s", err)
	}
	end, err := job.End(ctx)
	if err == nil {
		err = reportEnd(ctx, c, job, end)
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("stopped waiting for %s, which goes on: %w", job, ctx.Err())
	}
	return err
}

func reportEnd(ctx context.Context, c *cli.Context, job jobclient.Job, end *pb.ShowResponse) error {
	shown := end.GetJob()
	if shown.GetService() != command.Service && shown.GetTasks() == nil {
		if err := job.Failure(end); err != nil {
			return err
		}
		read := job.Result
		if job.TaskName != "" {
			read = job.TaskOutput
		}
		result, _, err := read(ctx, end, ".")
		if err != nil {
			return err
		}
		return printValue(c, result.Data)
	}
	if shown.GetWorkflow() && end.GetError() == nil {
		return printResults(ctx, c, job)
	}
	if c.Bool("json") {
		if err := printJSON(c, view.JobOf(shown)); err != nil {
			return err
		}
	}
	switch {
	case shown.GetState() == "succeeded":
		return nil
	case shown.GetTasks() == nil:
		return exitOf(job, end)
	}
	var failed failures
	if _, err := job.Tasks(ctx, false, failed.note, nil); err != nil {
		return err
	}
	return exitError{command.ExitFailed, failed.summary(shown, "")}
}

func printLogs(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := look(ctx, job)
	if err != nil {
		return err
	}
	status, follow := view.JobOf(shown.GetJob()), c.Bool("follow")
	if status.Service != command.Service && !status.Workflow {
		return fault.New(fault.Invalid, "%s calls the service %q, and only a command has a log; see it with: coppice job show %s", job, status.Service, arguments(job))
	}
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
		return fmt.Errorf("stopped following %s, which goes on", job)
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
	log := map[string]any{"id": fmt.Sprint(job.ID), "task": job.Task, "stdout": stdout.String(), "stderr": stderr.String()}
	if job.TaskName != "" {
		log["task_name"] = job.TaskName
	}
	return printJSON(c, log)
}

func folderName(dir string) string {
	if dir == "." {
		return "the current directory"
	}
	return dir
}

func fetchJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := look(ctx, job)
	if err != nil {
		return err
	}
	if !jobclient.Ended(shown.GetJob()) {
		return fault.New(fault.Conflict, "%s has not ended, so its files are not ready; wait for it with: coppice job wait %s", job, arguments(job))
	}
	dir, fetched, missed := cmp.Or(c.String("to"), "."), []string{}, 0
	if shown.GetJob().GetWorkflow() || job.TaskName != "" {
		return fetchOutputs(ctx, c, job, shown, dir)
	}
	fetch := func(job jobclient.Job, end *pb.ShowResponse) (err error) {
		if !jobclient.HasFiles(end) {
			return nil
		}
		if end.GetJob().GetService() == command.Service {
			err = job.Outputs(ctx, end, taskDir(dir, job))
		} else {
			_, _, err = job.Result(ctx, end, taskDir(dir, job))
		}
		if err == nil {
			fetched = append(fetched, taskDir(dir, job))
		}
		return err
	}
	if shown.GetJob().GetTasks() == nil {
		err = fetch(job, shown)
	} else {
		// One task's bad archive must not keep the user from the others.
		_, err = job.Tasks(ctx, false, func(end *pb.ShowResponse) error {
			if err := fetch(job.Of(end), end); err != nil && ctx.Err() == nil {
				if missed++; missed <= maxReasons {
					tell(c, "coppice: %s: %v", job.Of(end), err)
				}
			}
			return ctx.Err()
		}, nil)
	}
	result := map[string]any{"id": fmt.Sprint(job.ID), "folders": fetched}
	switch {
	case err != nil:
		return err
	case missed > 0:
		return fault.New(fault.Failed, "the outputs of %d tasks are not here, and those of %d are; mend the cause and fetch again", missed, len(fetched))
	case len(fetched) > 0:
		return confirm(c, result, "The files of %s are in %s.", job, folderName(dir))
	case shown.GetError() != nil:
		return fmt.Errorf("there are no files to fetch from %w", job.Failure(shown))
	}
	return confirm(c, result, "There are no files to fetch from %s. A command has only those that --output names.", job)
}
