package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

func listJobs(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	before, err := parsed(c, "before", jobclient.ParseID)
	if err != nil {
		return err
	}
	limit := c.Int("limit")
	if limit < 0 {
		return fault.New(fault.Invalid, "--limit is %d; give 0 for all, or a positive number", limit)
	}
	const pageSize = 1000
	jobs, more := []view.Job{}, true
	for more && (limit == 0 || len(jobs) < limit) {
		request := &pb.ListJobsRequest{Before: before, Limit: pageSize, State: c.String("state"), Search: c.String("search"), Everyone: c.Bool("all-users")}
		if limit > 0 {
			request.Limit = uint32(min(limit-len(jobs), pageSize))
		}
		page, err := transport.Ask(ctx, grid.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, request)
		if err != nil {
			return err
		}
		for _, job := range page.GetJobs() {
			jobs, before = append(jobs, view.JobOf(job)), job.GetId()
		}
		more = page.GetMore()
	}
	if c.Bool("json") {
		return printJSON(c, map[string]any{"jobs": jobs, "more": more})
	}
	if more {
		defer tell(c, "There are more; see them with --before %d.", before)
	} else if len(jobs) == 0 && !c.Bool("all-users") && grid.Creds.Role == identity.Admin {
		defer tell(c, "None is yours. See other users' jobs with --all-users.")
	}
	return printJobs(c, jobs)
}

func printJobs(c *cli.Context, jobs []view.Job) error {
	rows := [][]any{{"ID", "USER", "SERVICE", "STATE", "NODE", "SUBMITTED", "EXIT", "TASKS", "COMMAND"}}
	for _, s := range jobs {
		tasks := ""
		if s.Tasks != nil {
			tasks = fmt.Sprintf("%d/%d", s.Tasks.Succeeded, s.Tasks.Total)
		}
		rows = append(rows, []any{s.ID, s.User, s.Service, s.State, s.Node(), clockTime(s.Submitted), optional(s.ExitCode), tasks, wording.Shorten(s.Title, 60)})
	}
	return printTable(c.App.Writer, rows)
}
