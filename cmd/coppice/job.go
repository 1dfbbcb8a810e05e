package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/jobclient"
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
