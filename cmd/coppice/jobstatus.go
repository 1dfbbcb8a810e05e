package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wording"
)

// optional is a number as a table shows it, or nothing.
func optional[T int32 | uint32](n *T) string {
	if n == nil {
		return ""
	}
	return fmt.Sprint(*n)
}

func clockTime(t *time.Time) string {
	if t == nil {
		return ""
	}
	return t.Local().Format(time.DateTime)
}

func printWhy(c *cli.Context, s view.Job) error {
	if c.Bool("json") {
		return printJSON(c, map[string]string{"id": s.ID, "state": s.State, "reason": cmp.Or(s.Reason, s.Why())})
	}
	_, err := fmt.Fprintln(c.App.Writer, printable(s.Why()))
	return err
}

func printJob(c *cli.Context, s view.Job) error {
	if c.Bool("json") {
		return printJSON(c, s)
	}
	var facts [][]any
	failed, title := "", "Command"
	if s.Tasks != nil {
		failed = s.Tasks.FailedBrief
	}
	if s.Workflow || s.TaskName != "" {
		title = "Flow"
	}
	for _, fact := range [][]any{
		{"Job", s.ID}, {"Task", cmp.Or(s.TaskName, optional(s.Task))}, {"User", s.User}, {"Service", s.Service}, {title, s.Title}, {"State", s.State},
		{"Ran in job", s.ReusedFrom}, {"Exit code", optional(s.ExitCode)}, {"Tasks", s.Tasks.String()}, {"Failed tasks", failed}, {"Reason", s.Reason}, {"Warning", s.Warning},
		{"Progress", s.Progress}, {"Submitted", clockTime(s.Submitted)}, {"Ended", clockTime(s.Ended)}, {"Checkpoints", s.Checkpoints}, {"Interval", s.Interval},
		{"Time", describeTimes(s.Statistics)}, {"Used", describeUse(s.Statistics)},
	} {
		if fact[1] != "" {
			facts = append(facts, fact)
		}
	}
	if err := printTable(c.App.Writer, facts); err != nil || len(s.Attempts) == 0 {
		return err
	}
	rows := [][]any{{}, {"NODE", "STARTED", "ENDED", "OUTCOME", "RESUMED"}}
	for _, a := range s.Attempts {
		rows = append(rows, []any{a.Node, clockTime(a.Started), clockTime(a.Ended), a.Outcome, a.Resumed})
	}
	return printTable(c.App.Writer, rows)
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

func roughly(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second)).Round(10 * time.Millisecond)
}

func describeTimes(s view.Statistics) string {
	text := fmt.Sprintf("waited %s, ran %s", roughly(s.Wait), roughly(s.Run))
	if s.Paused > 0 {
		text += fmt.Sprintf(", of which %s for checkpoints", roughly(s.Paused))
	}
	if s.Saved > 0 || s.Lost > 0 {
		text += fmt.Sprintf("; %s of work saved and %s lost", roughly(s.Saved), roughly(s.Lost))
	}
	return text
}

func describeUse(s view.Statistics) string {
	if s.CPU == 0 && s.PeakMemory == 0 {
		return ""
	}
	return fmt.Sprintf("%s of CPU, and at most %s of memory", roughly(s.CPU), humanize.IBytes(s.PeakMemory))
}
