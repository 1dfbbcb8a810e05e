package main

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/clientlink"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func workflowFlags() []cli.Flag {
	return []cli.Flag{
		detachFlag(), keyFlag(), resultsFlag(),
		&cli.StringFlag{Name: "resume", Usage: "do not repeat the tasks that succeeded in the job of this `ID` and are unchanged"},
	}
}

func resultsFlag() cli.Flag {
	return &cli.StringFlag{Name: "to", Usage: "put the files of a flow's result in `DIRECTORY`", Value: "."}
}

// runWorkflow runs a flow once, as a job.
func runWorkflow(c *cli.Context, grid *client.Client, f *flow.Flow) error {
	id, err := submitWorkflow(c, grid, f)
	if err != nil {
		return err
	}
	own := clientlink.Of(grid).Data
	job := jobclient.Job{Masters: own.Masters, Data: own}
	if job.ID, err = jobclient.ParseID(string(id)); err != nil {
		return err
	}
	return attend(c, job, true, func() error { return followWorkflow(c.Context, c, job) })
}

func submitWorkflow(c *cli.Context, grid *client.Client, f *flow.Flow) (client.JobID, error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(c.Context))
	defer cancel()
	defer context.AfterFunc(c.Context, func() { time.AfterFunc(submitGrace, cancel) })()
	defer time.AfterFunc(2*patience, func() { tell(c, "Sending the workflow and its files.") }).Stop()
	var opts []client.CallOption
	if c.IsSet("key") {
		opts = append(opts, client.Key(c.String("key")))
	}
	if c.IsSet("resume") {
		return flow.Resume(ctx, grid, f, client.JobID(c.String("resume")), opts...)
	}
	return flow.Submit(ctx, grid, f, opts...)
}

// followWorkflow passes each command's log to standard error as it ends, and then prints the result.
func followWorkflow(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	screen := newProgress(c)
	defer screen.close()
	story := narrate(ctx, job, screen.say)
	defer story.stop()
	var failed failures
	reused := 0
	workflow, err := job.Tasks(ctx, true, func(end *pb.ShowResponse) error {
		task := job.Of(end)
		if end.GetJob().GetReused() != 0 {
			reused++
		} else if hasLog(end) {
			screen.say(heading(task, end))
			if err := screen.aside(func(to jobclient.Streams) error {
				return task.FinalLogs(ctx, end, jobclient.Streams{Stdout: to.Stderr, Stderr: to.Stderr})
			}); err != nil {
				return err
			}
		}
		return failed.note(end)
	}, screen.update)
	if err != nil {
		return err
	}
	story.finish(workflow)
	screen.close()
	if workflow.GetState() != "succeeded" {
		return exitError{command.ExitFailed, failed.summary(workflow, "")}
	}
	if counts := view.CountsOf(workflow.GetTasks()); reused > 0 {
		tell(c, "Job %d: %s, %d of them in an earlier job.", job.ID, counts, reused)
	} else {
		tell(c, "Job %d: %s.", job.ID, counts)
	}
	if err = printResults(ctx, c, job); err != nil && ctx.Err() == nil {
		return exitError{command.ExitFailed, notFetched(job, err)}
	}
	return err
}

// hasLog reports whether a workflow's task that has ended printed anything beside its output.
func hasLog(end *pb.ShowResponse) bool { return len(end.GetOutput()) > 0 || end.GetBulk() != nil }

// printResults prints the result of a workflow that has succeeded, and fetches its files.
func printResults(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	dir := cmp.Or(c.String("to"), ".")
	result, _, err := job.Results(ctx, dir)
	if err != nil {
		return err
	}
	tellDisplaced(c, result, dir)
	return printValue(c, result.Data)
}

// tellDisplaced says where the files are whose names were taken in dir, since the JSON has only names.
func tellDisplaced(c *cli.Context, result codec.Value, dir string) {
	home, _ := filepath.Abs(dir) // the files were put there
	displaced := slices.DeleteFunc(slices.Clone(result.Files), func(f codec.Attachment) bool { return filepath.Dir(f.Path) == home })
	for _, f := range displaced[:min(len(displaced), maxReasons)] {
		tell(c, "There is a %s already, so the new one is %s.", filepath.Join(dir, f.Name), filepath.Join(dir, filepath.Base(filepath.Dir(f.Path)), f.Name))
	}
	if rest := len(displaced) - maxReasons; rest > 0 {
		tell(c, "So it is with %d more files; choose an empty folder with --to.", rest)
	}
}
