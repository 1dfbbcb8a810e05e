package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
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
		if job.OfWorkflow(end) {
			read = job.FlowResult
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
