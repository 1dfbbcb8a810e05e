package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	pb "github.com/coppice-grid/coppice/proto"
)

// fetchedFiles is what fetch prints with --json.
type fetchedFiles struct {
	ID      string   `json:"id"`
	Folders []string `json:"folders"`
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
		return fault.New(fault.Conflict, "%s has not ended, so its files are not ready; wait for it with: coppice job wait %s", job, job.Arguments())
	}
	dir, fetched, missed := cmp.Or(c.String("to"), "."), []string{}, 0
	if job.OfWorkflow(shown) {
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
	result := fetchedFiles{ID: fmt.Sprint(job.ID), Folders: fetched}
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

// fetchOutputs brings back the files in a workflow's result as far as it has one, or in one task's output.
func fetchOutputs(ctx context.Context, c *cli.Context, job jobclient.Job, end *pb.ShowResponse, dir string) error {
	result, _, err := job.FlowResult(ctx, end, dir)
	if err != nil {
		return err
	}
	tellDisplaced(c, result, dir)
	fetched := fetchedFiles{ID: fmt.Sprint(job.ID), Folders: []string{}}
	switch {
	case len(result.Files) > 0:
		fetched.Folders = []string{dir}
		return confirm(c, fetched, "The files of %s are in %s.", job, folderName(dir))
	case end.GetError() != nil:
		return fmt.Errorf("there are no files to fetch from %w", job.Failure(end))
	}
	return confirm(c, fetched, "There are no files to fetch from %s; print its result with: coppice job wait %s", job, job.Arguments())
}
