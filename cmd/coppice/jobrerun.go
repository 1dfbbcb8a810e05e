package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/jobclient"
	pb "github.com/coppice-grid/coppice/proto"
)

func rerunJob(ctx context.Context, c *cli.Context, old jobclient.Job) error {
	shown, err := look(ctx, old)
	if err == nil && !shown.GetJob().GetWorkflow() {
		err = checkJSON(c)
	}
	if err != nil {
		return err
	}
	job, err := submit(c, old.Masters, &pb.SubmitRequest{Rerun: old.ID}, codec.Value{})
	if err != nil {
		return err
	}
	if job.Data = old.Data; shown.GetJob().GetWorkflow() {
		return attend(c, job, true, func() error { return followWorkflow(ctx, c, job) })
	}
	return attend(c, job, true, func() error { return followArray(ctx, c, job, func(*pb.Job) string { return "" }) })
}
