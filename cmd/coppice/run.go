package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a program on the grid", ArgsUsage: "COMMAND [ARG...]", UsageText: "coppice run [FLAG...] -- COMMAND [ARG...]",
		Description: "It copies the inputs into the task's directory, streams the output, brings the outputs back,\n" +
			"and exits with the command's own code. No shell sees the arguments. Ctrl-C cancels the job.",
		Flags: policyFlags(
			&cli.StringSliceFlag{Name: "input", Usage: "send the file or folder at `PATH`; may be repeated", KeepSpace: true},
			&cli.StringSliceFlag{Name: "output", Usage: "bring back what is at `PATH`, or matches it; may be repeated", KeepSpace: true},
			&cli.StringSliceFlag{Name: "env", Usage: "set `NAME=VALUE`, or NAME to its value here; may be repeated", KeepSpace: true},
			detachFlag(),
			&cli.StringFlag{Name: "name", Usage: "call the job `NAME` in lists", DefaultText: "its command line"},
			&cli.StringFlag{Name: "array", Usage: "run a task for each of the `INDEXES`, such as 1-100 or 3,7,9-11"},
			&cli.StringFlag{Name: "each", Usage: "run a task for each line of `FILE`, or of standard input with -; the line is its last argument"},
			&cli.StringFlag{Name: "time-limit", Usage: "fail a task that has run for this `TIME`"},
			&cli.StringFlag{Name: "image", Usage: "run in a container of this `IMAGE`"},
			&cli.StringFlag{Name: "checkpoint", Usage: "the `KIND` of checkpoint: off, files or process", DefaultText: "off"},
		),
		Action: run,
	}
}

func run(c *cli.Context) error {
	o, err := orderOf(c)
	if err != nil {
		return err
	}
	sent, err := gatherInputs(c, &o.Spec)
	if err != nil {
		return err
	}
	defer sent.discard()
	return connected(func(ctx context.Context, c *cli.Context, grid *access.Grid) error {
		// A grid that is not there is an error, though one that goes away later is waited for.
		reaching, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		if err := grid.Masters.Refresh(reaching); err != nil {
			return err
		}
		file, sum, err := sent.pack(ctx)
		if err != nil {
			return err
		}
		input, err := o.Seal(file, sum)
		if err != nil {
			return err
		}
		job, err := submit(c, grid.Masters, o.Request, input)
		if sent.discard(); err != nil {
			return err
		}
		if o.Request.GetArray() != "" {
			return attend(c, job, true, func() error { return followArray(ctx, c, job, sent.hint) })
		}
		return attend(c, job, false, func() error { return followCommand(ctx, c, job, sent.hint) })
	})(c)
}
