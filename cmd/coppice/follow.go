package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/jobclient"
	pb "github.com/coppice-grid/coppice/proto"
)

func streamsOf(c *cli.Context) jobclient.Streams {
	return jobclient.Streams{Stdout: c.App.Writer, Stderr: c.App.ErrWriter}
}

// followCommand streams a command's output, brings its outputs back, and returns its exit. hint
// gives advice on a task that failed, or nothing.
func followCommand(ctx context.Context, c *cli.Context, job jobclient.Job, hint func(*pb.Job) string) error {
	story := narrate(ctx, job, func(line string) { tell(c, "%s", line) })
	defer story.stop()
	if err := job.Logs(ctx, true, streamsOf(c)); err != nil {
		return err
	}
	end, err := job.End(ctx)
	if err != nil {
		return err
	}
	story.finish(end.GetJob())
	exit := exitOf(job, end)
	if saysItAll(end) {
		exit.message = ""
	}
	if err := job.Outputs(ctx, end, "."); err != nil && ctx.Err() != nil {
		return err
	} else if err != nil {
		tell(c, "coppice: %s", notFetched(job, err))
		exit.code = cmp.Or(exit.code, command.ExitFailed)
	}
	if exit.code == 0 {
		return nil
	}
	if advice := hint(end.GetJob()); advice != "" && exit.message != "" {
		exit.message += "\n" + advice
	} else if advice != "" {
		tell(c, "%s", advice)
	}
	return exit
}

func notFetched(job jobclient.Job, err error) string {
	return fmt.Sprintf("the outputs of %s are not here: %v; they are kept for: coppice job fetch %s --to DIR", job, err, job.Arguments())
}

// exitOf returns how the process ends that stands for a command. Its code is zero for a success.
func exitOf(job jobclient.Job, end *pb.ShowResponse) exitError {
	err := job.Failure(end)
	if err == nil {
		return exitError{}
	}
	code := int(end.GetJob().GetExitCode())
	if code < 1 || code > 255 {
		code = command.ExitFailed
	}
	return exitError{code, err.Error()}
}

// saysItAll reports whether a command's failure is only that its program gave an exit code.
func saysItAll(end *pb.ShowResponse) bool {
	return strings.HasSuffix(end.GetError().GetMessage(), command.Exited(int(end.GetJob().GetExitCode())))
}
