package main

import (
	"context"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func forgetJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	if _, err := transport.Ask(ctx, job.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ForgetJob, &pb.ForgetJobRequest{Id: job.ID}); err != nil {
		return err
	}
	return confirm(c, map[string]string{"id": strconv.FormatUint(job.ID, 10), "state": "forgotten"}, "Job %d is forgotten.", job.ID)
}

func cancelJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := job.Cancel(ctx)
	if err != nil {
		return err
	}
	status := view.JobOf(shown)
	return confirm(c, status, "%s", status.Why())
}

// migrateJob has no time limit, since a checkpoint takes as long as it is large.
func migrateJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	defer time.AfterFunc(patience, func() { tell(c, "Waiting for %s to save a checkpoint and move.", job) }).Stop()
	shown, err := job.Migrate(ctx, c.String("to"))
	if err != nil && ctx.Err() != nil {
		return fault.New(fault.Cancelled, "gave up moving %s, which goes on; see where with: coppice job why %d", job, job.ID)
	} else if err != nil {
		return err
	}
	status := view.JobOf(shown)
	return confirm(c, status, "%s", status.Why())
}

func setJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	every, err := order.Interval(flagOptions{c})
	if err != nil {
		return err
	}
	shown, err := job.SetInterval(ctx, every)
	if err != nil {
		return err
	}
	how := "a checkpoint every " + every.String()
	if every == 0 {
		how = "checkpoints as often as their cost and the rate of failures call for"
	} else if every < 0 {
		how = "no more checkpoints"
	}
	return confirm(c, view.JobOf(shown), "Job %d takes %s.", job.ID, how)
}
