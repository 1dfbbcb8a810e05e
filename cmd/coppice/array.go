package main

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxReasons bounds the lines of a summary.
const maxReasons = 10

// taskDir is where the outputs of an array's task go.
func taskDir(dir string, task jobclient.Job) string {
	if task.Task == nil {
		return dir
	}
	return filepath.Join(dir, fmt.Sprint("task-", *task.Task))
}

// followArray prints each task's output and brings its outputs back as it ends.
func followArray(ctx context.Context, c *cli.Context, job jobclient.Job, hint func(*pb.Job) string) error {
	screen := newProgress(c)
	defer screen.close()
	story := narrate(ctx, job, screen.say)
	defer story.stop()
	var failed failures
	advice, unfetched := "", 0
	array, err := job.Tasks(ctx, true, func(end *pb.ShowResponse) error {
		task := job.Of(end)
		if err := screen.aside(func(to jobclient.Streams) error { return task.FinalLogs(ctx, end, to) }); err != nil {
			return err
		}
		if err := task.Outputs(ctx, end, taskDir(".", task)); err != nil && ctx.Err() != nil {
			return err
		} else if err != nil {
			if unfetched++; unfetched <= maxReasons {
				screen.say("coppice: " + notFetched(task, err))
			}
		}
		if advice == "" && len(failed.indexes) < maxReasons {
			advice = hint(end.GetJob())
		}
		return failed.note(end)
	}, screen.update)
	if err != nil {
		return err
	}
	story.finish(array)
	screen.close()
	if array.GetState() != "succeeded" {
		return exitError{command.ExitFailed, failed.summary(array, advice)}
	}
	if unfetched > 0 {
		return exitError{command.ExitFailed, fmt.Sprintf("all tasks succeeded, but the outputs of %d are not here; get them with: coppice job fetch %d --to DIR", unfetched, job.ID)}
	}
	tell(c, "Job %d: %s.", job.ID, view.CountsOf(array.GetTasks()))
	return nil
}
