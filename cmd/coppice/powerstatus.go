package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/view"
)

func showPower(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	g, nodes, err := grid.Power(ctx)
	if err != nil {
		return err
	}
	p := view.PowerOf(g, nodes)
	rows, metered := [][]any{{"SED", "KIND", "STATE", "BUSY", "WATTS", "NOTE"}}, 0
	for _, n := range p.Nodes {
		watts, state := "", n.State
		if n.Watts != nil {
			watts, metered = units.Number(*n.Watts), metered+1
		}
		if n.ByHand && state == "asleep" {
			state += ", by hand"
		}
		rows = append(rows, []any{n.Name, n.Kind, state, fmt.Sprintf("%d/%d", n.Busy, n.Slots), watts, n.Reason})
	}
	if c.Bool("json") {
		return printJSON(c, p)
	}
	out := c.App.Writer
	fmt.Fprintln(out, printable(describePower(g.GetSettings())))
	if p.On && p.Protected {
		fmt.Fprintln(out, "These are protected hours, so nothing sleeps by itself.")
	} else if p.On && p.Mode != "" {
		fmt.Fprintf(out, "Mode: %s. Slots in use or waited for: %d. Slots to keep awake: %d.\n", printable(p.Mode), p.Load, p.Target)
	}
	if p.Used == nil {
		fmt.Fprint(out, "There is no estimate of the energy; for one, give the SeDs the setting watts.\n\n")
	} else {
		fmt.Fprintf(out, "Since %s: %s kWh used, %s kWh saved (%s). This is an estimate, from the configured watts of %d of %d SeDs.\n\n",
			p.Since.Local().Format("2006-01-02 15:04"), units.Number(*p.Used), units.Number(*p.Saved), units.Percent(*p.Saved/max(*p.Used+*p.Saved, 1e-12)), metered, len(nodes))
	}
	return printTable(out, rows)
}
