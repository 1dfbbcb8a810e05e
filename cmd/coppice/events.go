package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func eventsCommand() *cli.Command {
	return &cli.Command{
		Name: "events", Usage: "print the log of suspicions, reattachments, elections, checkpoints and restarts",
		Flags: clientFlags(
			&cli.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on printing events as they happen", DisableDefaultText: true},
			&cli.Uint64Flag{Name: "after", Usage: "leave out the events up to this `NUMBER`", DefaultText: "none"},
			&cli.BoolFlag{Name: "links", Usage: "print each node's link and failure rate instead", DisableDefaultText: true},
		),
		Action: asking(listEvents),
	}
}

func listEvents(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	lines := json.NewEncoder(c.App.Writer)
	lines.SetEscapeHTML(false)
	if c.Bool("links") {
		return listLinks(ctx, c, grid, lines)
	}
	show := func(e *pb.GridEvent) error {
		if c.Bool("json") {
			return lines.Encode(view.EventOf(e))
		}
		return printTable(c.App.Writer, [][]any{{describeEvent(e)}})
	}
	reader := events.Reader{Masters: grid.Masters, After: c.Uint64("after")}
	if !c.Bool("follow") {
		return reader.Read(c.Context, show) // a pager may take any time
	}
	return reader.Follow(c.Context, show, func(err error) { tell(c, "Waiting for a leader: %v", err) })
}

func describeEvent(e *pb.GridEvent) string {
	var notes []string
	note := func(known bool, format string, value any) {
		if known {
			notes = append(notes, fmt.Sprintf(format, value))
		}
	}
	note(e.GetCall() != "", "call %s", e.GetCall())
	note(e.GetUser() != "", "user %s", e.GetUser())
	note(e.GetDelay() > 0, "delay %s", shortDelay(e.GetDelay()))
	note(e.GetDelay() > 0 || e.GetLoss() > 0, "loss %s", percent(e.GetLoss()))
	note(e.GetFailuresPerHour() > 0, "failures %s", perHour(e.GetFailuresPerHour()))
	line := fmt.Sprintf("%-5d %s  %-12s  %-10s  %s", e.GetNumber(), time.Unix(0, e.GetTime()).Format(time.DateTime), e.GetKind(), e.GetNode(), e.GetMessage())
	if len(notes) > 0 {
		line += " (" + strings.Join(notes, ", ") + ")"
	}
	return line
}

func shortDelay(nanoseconds int64) string { return fmt.Sprintf("%.2fms", float64(nanoseconds)/1e6) }
func percent(share float64) string        { return fmt.Sprintf("%.1f%%", 100*share) }
func perHour(rate float64) string         { return fmt.Sprintf("%.3f/h", rate) }

func listLinks(ctx context.Context, c *cli.Context, grid *access.Grid, lines *json.Encoder) error {
	if c.Bool("follow") || c.IsSet("after") {
		return fault.New(fault.Invalid, "--links shows the present and not the log; leave out --follow and --after")
	}
	links, err := events.Links(ctx, grid.Masters)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		for _, l := range links {
			if err := lines.Encode(view.LinkOf(l)); err != nil {
				return err
			}
		}
		return nil
	}
	rows := [][]any{{"NODE", "PARENT", "DELAY", "JITTER", "LOSS", "FAILURES", "OBSERVED", "RATE"}}
	for _, l := range links {
		delay, jitter, loss := "", "", ""
		if l.GetDelay() > 0 {
			delay, jitter, loss = shortDelay(l.GetDelay()), shortDelay(l.GetJitter()), percent(l.GetLoss())
		}
		rows = append(rows, []any{l.GetNode(), l.GetParent(), delay, jitter, loss, l.GetFailures(), time.Duration(l.GetLived()).Round(time.Second), perHour(l.GetFailuresPerHour())})
	}
	return printTable(c.App.Writer, rows)
}
