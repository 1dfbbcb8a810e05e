// Package actuator is what a node does to a machine: it puts its own to sleep, and wakes others.
//
// A command comes only from the node's own settings. Whatever comes from the wire reaches it in the
// environment, and never in its text.
package actuator

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// finishTime is how long a command may run on when it is no longer waited for. A power-off stops the
// SeD before its own command has ended.
const finishTime = 2 * time.Second

// run sends the output to the node's standard error, since it may hold secrets that an event must not.
func run(ctx context.Context, text string, variables ...string) error {
	command := exec.CommandContext(ctx, "/bin/sh", "-c", text)
	if runtime.GOOS == "windows" {
		command = exec.CommandContext(ctx, "cmd", "/C", text)
	}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COPPICE_") })
	command.Env, command.Stdout, command.Stderr = append(inherited, variables...), os.Stderr, os.Stderr
	command.Cancel, command.WaitDelay = func() error { return nil }, finishTime
	return command.Run()
}

// Sleep runs a SeD's sleep command, and returns nil once the process has stood still for at least gap.
// A command may return before its machine sleeps, so its success says nothing until limit has passed.
func Sleep(ctx context.Context, command, name string, gap, limit time.Duration) error {
	running, abandon := context.WithCancel(ctx)
	outcome := make(chan error, 1)
	defer func() {
		if abandon(); outcome != nil {
			<-outcome //nolint:errcheck // the command was abandoned, and only has to end
		}
	}()
	ticker := time.NewTicker(max(gap/10, time.Millisecond))
	defer ticker.Stop()
	began := time.Now()
	go func(outcome chan<- error) {
		outcome <- run(running, command, "COPPICE_NODE="+name, "COPPICE_NODE_PID="+strconv.Itoa(os.Getpid()))
	}(outcome)
	for last := began; ; {
		var err error
		select {
		case err = <-outcome:
			outcome = nil
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		// The monotonic clock stops with a suspended machine, and the wall clock does not.
		switch now := time.Now(); {
		case max(now.Sub(last), now.Round(0).Sub(last.Round(0))) >= gap:
			return nil
		case err != nil:
			return fault.New(fault.Failed, "its sleep-command failed (%w); see its log", err)
		case now.Sub(began) > limit:
			return fault.New(fault.Failed, "it still runs %s after its sleep-command; try that command by hand", limit)
		default:
			last = now
		}
	}
}
