package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/view"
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
