// Coppice runs the nodes of a grid, and calls its services.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"
)

// The exit codes that shells give after Ctrl-C, and to a program whose reader has gone.
const (
	interrupted = 130
	brokenPipe  = 141
)

// exitError ends the process with a code of its own. The message may be empty.
type exitError struct {
	code    int
	message string
}

func (e exitError) Error() string { return e.message }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A later signal ends the process at once. One that follows closely is the same: timeout(1) sends two.
	context.AfterFunc(ctx, func() { time.AfterFunc(500*time.Millisecond, stop) })
	app := newApp()
	args, err := flagsFirst(app, os.Args)
	if err == nil {
		err = app.RunContext(ctx, args)
	}
	if err == nil {
		return
	}
	if err.Error() != "" {
		fmt.Fprintln(os.Stderr, "coppice:", printable(err.Error()))
	}
	if exit, ok := errors.AsType[exitError](err); ok {
		os.Exit(exit.code)
	}
	if ctx.Err() != nil {
		os.Exit(interrupted)
	}
	os.Exit(1)
}

func newApp() *cli.App {
	app := &cli.App{
		Name:  "coppice",
		Usage: "run programs and functions on a grid of machines, and get the result even when they die",
		Commands: []*cli.Command{
			upCommand(), downCommand(), initCommand(), masterCommand(), agentCommand(), sedCommand(),
			tokenCommand(), loginCommand(), statusCommand(), servicesCommand(), callCommand(), runCommand(), jobCommand(),
			flowCommand(), dataCommand(), userCommand(), shareCommand(), powerCommand(), nodeCommand(), eventsCommand(), doctorCommand(), uiCommand(),
			completionCommand(), versionCommand(),
		},
		HideVersion:               true,
		DisableSliceFlagSeparator: true,
		Action:                    chooseCommand,
		OnUsageError:              usageError,
		ExitErrHandler:            func(*cli.Context, error) {},
	}
	completeCommands(app.Commands)
	return app
}
