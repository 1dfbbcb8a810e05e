package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func jobCommand() *cli.Command {
	return &cli.Command{
		Name: "job", Usage: "follow and steer commands, and the calls that were made with --detach",
		Subcommands: []*cli.Command{
			{
				Name: "list", Usage: "list your jobs, newest first", Action: asking(listJobs),
				Flags: clientFlags(
					&cli.StringFlag{Name: "state", Usage: "only those in `STATE`: queued, running, succeeded, failed or cancelled"},
					&cli.IntFlag{Name: "limit", Usage: "at most `N`, or all with 0", Value: 50},
					&cli.StringFlag{Name: "before", Usage: "only those before job `ID`"},
					&cli.StringFlag{Name: "search", Usage: "only those with each of these `WORDS` in their id, command, service, user or nodes"},
					&cli.BoolFlag{Name: "all-users", Usage: "everyone's, for an admin", DisableDefaultText: true},
				),
			},
			{Name: "show", Usage: "describe a job and its attempts", ArgsUsage: "ID", Flags: clientFlags(taskFlag()), Action: asking(onJob(showJob))},
			{Name: "why", Usage: "say why a job is in its state", ArgsUsage: "ID", Flags: clientFlags(taskFlag()), Action: asking(onJob(explainJob))},
			{
				Name: "logs", Usage: "print what a command has printed", ArgsUsage: "ID", Action: connected(onJob(printLogs)),
				Description: "Of an array or a workflow, it prints the tasks that have ended, each under a heading on standard error.",
				Flags:       clientFlags(taskFlag(), &cli.BoolFlag{Name: "follow", Usage: "go on until the job has ended", DisableDefaultText: true}),
			},
			{
				Name: "wait", Usage: "wait for a job to end", ArgsUsage: "ID", Action: connected(onJob(waitForJob)),
				Description: "It prints a service's or a workflow's result as JSON, and files in that go to the current directory.\n" +
					"It exits with a command's own code, and with 0 only if the job succeeded.",
				Flags: clientFlags(taskFlag(), &cli.StringFlag{Name: "timeout", Usage: "stop waiting after this `TIME`; the job goes on"}),
			},
			{
				Name: "fetch", Usage: "bring back the files of a job that has ended", ArgsUsage: "ID", Action: connected(onJob(fetchJob)),
				Flags: clientFlags(taskFlag(), &cli.StringFlag{Name: "to", Usage: "put them in `DIRECTORY`", Value: "."}),
			},
			{Name: "cancel", Usage: "end a job", ArgsUsage: "ID", Flags: clientFlags(), Action: asking(onJob(cancelJob))},
			{Name: "forget", Usage: "delete a job that has ended, with its result", ArgsUsage: "ID", Flags: clientFlags(), Action: asking(onJob(forgetJob))},
			{
				Name: "rerun", Usage: "run the tasks of an array or a workflow that did not succeed, as a new job", ArgsUsage: "ID",
				Flags: clientFlags(detachFlag(), resultsFlag()), Action: connected(onJob(rerunJob)),
			},
			{
				Name: "migrate", Usage: "move a running job to another SeD, with a checkpoint", ArgsUsage: "ID", Action: connected(onJob(migrateJob)),
				Flags: clientFlags(taskFlag(), &cli.StringFlag{Name: "to", Usage: "the SeD's `NAME` (default: any other)"}),
			},
			{Name: "set", Usage: "change a job that has not ended", ArgsUsage: "ID", Flags: clientFlags(intervalFlag()), Action: asking(onJob(setJob))},
		},
	}
}

func taskFlag() cli.Flag {
	return &cli.StringFlag{Name: "task", Usage: "only one `TASK`: an array's by its index, or a workflow's by its name"}
}

// onJob passes on the job that the argument and --task name.
func onJob(act func(context.Context, *cli.Context, jobclient.Job) error) gridAction {
	return func(ctx context.Context, c *cli.Context, grid *access.Grid) (err error) {
		job := jobclient.Job{Masters: grid.Masters, Data: data.NewClient(grid.Dialer, grid.Masters, grid.Creds.Name)}
		defer job.Data.Close()
		if job.ID, err = jobclient.ParseID(c.Args().First()); err != nil {
			return err
		}
		if c.IsSet("task") {
			asking, cancel := context.WithTimeout(ctx, requestTimeout)
			defer cancel()
			if job, err = job.Choose(asking, c.String("task")); err != nil {
				return err
			}
		}
		return act(ctx, c, job)
	}
}

// look describes a job now, or says why it cannot.
func look(ctx context.Context, job jobclient.Job) (*pb.ShowResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return job.Show(ctx)
}

func showJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := job.Show(ctx)
	if err != nil {
		return err
	}
	status := view.JobOf(shown.GetJob())
	if status.Tasks != nil && status.Tasks.Failed > 0 {
		var failed failures
		if _, err := job.Tasks(ctx, false, failed.note, nil); err != nil {
			return err
		}
		if status.Tasks.FailedBrief = failed.brief(failed.indexes); status.Workflow {
			status.Tasks.FailedNames = failed.namesOf(failed.indexes)
		} else {
			status.Tasks.FailedIndexes = taskset.Of(failed.indexes).String()
		}
	}
	return printJob(c, status)
}

func explainJob(ctx context.Context, c *cli.Context, job jobclient.Job) error {
	shown, err := job.Show(ctx)
	if err != nil {
		return err
	}
	status := view.JobOf(shown.GetJob())
	if broker.AboutShares(status.Reason) {
		// The reason stands without the figures, if they cannot be had.
		shares, _ := (&access.Grid{Masters: job.Masters}).Shares(ctx)
		if now := rivalry(shares, status.User); now != "" {
			status.Reason += ". " + now
		}
	}
	return printWhy(c, status)
}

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
	}
	return printJobs(c, jobs)
}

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
		return fmt.Errorf("gave up moving %s, which goes on; see where with: coppice job why %d", job, job.ID)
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
