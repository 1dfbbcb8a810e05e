package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/power"
	"github.com/coppice-grid/coppice/internal/power/replay"
	"github.com/coppice-grid/coppice/internal/units"
)

func powerSimulateCommand() *cli.Command {
	return &cli.Command{
		Name: "simulate", Usage: "replay a recorded load through the policy, and show the energy saved and the wait added", ArgsUsage: "TRACE", Action: simulatePower,
		Description: "TRACE is a log in Standard Workload Format or a CSV of utilisation, and may be gzipped. It needs no grid.",
		Flags: append(powerFlags(),
			&cli.StringFlag{Name: "servers", Usage: "simulate `N` servers (default: one for each processor of a log, and 3 for a CSV)"},
			&cli.StringFlag{Name: "boards", Usage: "simulate `N` boards of one slot (default: none for a log, and 100 for a CSV)"},
			&cli.StringFlag{Name: "slots", Usage: "give each server `N` slots (default: 1 for a log, and 8 for a CSV)"},
			&cli.StringFlag{Name: "server-watts", Usage: "a server draws these `WATTS`", DefaultText: wattsText(power.ServerWatts)},
			&cli.StringFlag{Name: "board-watts", Usage: "a board draws these `WATTS`", DefaultText: wattsText(power.BoardWatts)},
			&cli.StringFlag{Name: "column", Usage: "a CSV's load is in this `COLUMN`, by name or number (default: the one named like cpu)"},
			&cli.StringFlag{Name: "step", Usage: "a CSV's rows are this `TIME` apart (default: as its times say, else 5m)"},
			jsonFlag(),
		),
	}
}

func wattsText(w config.Watts) string {
	return fmt.Sprintf("idle=%g,busy=%g,asleep=%g", w.Idle, w.Busy, w.Asleep)
}

func fleetOf(c *cli.Context, trace *replay.Trace) (replay.Fleet, error) {
	slots, slotsErr := parsed(c, "slots", upTo(1<<16))
	servers, serversErr := given(c, "servers", fromZero)
	boards, boardsErr := given(c, "boards", fromZero)
	serverWatts, serverWattsErr := parsed(c, "server-watts", config.ParseWatts)
	boardWatts, boardWattsErr := parsed(c, "board-watts", config.ParseWatts)
	f := replay.Reference(trace, slots)
	f.Servers, f.Boards = *cmp.Or(servers, &f.Servers), *cmp.Or(boards, &f.Boards)
	f.ServerWatts, f.BoardWatts = cmp.Or(serverWatts, f.ServerWatts), cmp.Or(boardWatts, f.BoardWatts)
	return f, cmp.Or(slotsErr, serversErr, boardsErr, serverWattsErr, boardWattsErr)
}

func simulatePower(c *cli.Context) error {
	change, changeErr := powerChange(c)
	step, err := duration(c, "step")
	if err := cmp.Or(changeErr, err); err != nil {
		return err
	}
	if c.IsSet("step") && step < time.Second {
		return fault.New(fault.Invalid, "--step is %s; give 1s or more, or leave it out", step)
	}
	trace, err := replay.Read(c.Args().First(), replay.Layout{Column: c.String("column"), Step: step})
	if err != nil {
		return err
	}
	fleet, err := fleetOf(c, trace)
	if err != nil {
		return err
	}
	settings := power.Defaults.With(change)
	r, err := replay.Run(c.Context, trace, fleet, settings)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, r)
	}
	rows := [][]any{{"Trace", fmt.Sprintf("%s days; %s", units.Number(r.Days), cmp.Or(trace.Reading, fmt.Sprintf("%d jobs, and %d that never ran", r.Jobs, r.Skipped)))}}
	if fleet.Servers > 0 {
		rows = append(rows, []any{"Servers", fmt.Sprintf("%d, with %d slots in all and the watts %s", fleet.Servers, fleet.Servers*fleet.ServerSlots, wattsText(fleet.ServerWatts))})
	}
	if fleet.Boards > 0 {
		rows = append(rows, []any{"Boards", fmt.Sprintf("%d, with the watts %s", fleet.Boards, wattsText(fleet.BoardWatts))})
	}
	return printTable(c.App.Writer, append(rows,
		[]any{"Energy saved", fmt.Sprintf("%.1f%%: an estimated %s kWh in place of %s", 100*r.EnergySaved, units.Number(r.Used), units.Number(r.AlwaysOn))},
		[]any{"At most", fmt.Sprintf("%.1f%%, if every free slot slept and woke in no time", 100*r.MostSaved)},
		[]any{"Added wait", fmt.Sprintf("%.1f s on average, with %s to wake", r.AddedWait, brief(settings.WakeTime))},
		[]any{"Wakes", fmt.Sprintf("%s a day for each machine", units.Number(float64(r.Wakes)/r.Days/float64(r.Servers+r.Boards)))},
		[]any{"Modes", fmt.Sprintf("servers %s, both %s, boards %s", units.Percent(r.Modes[power.Servers]), units.Percent(r.Modes[power.Both]), units.Percent(r.Modes[power.Boards]))},
	))
}
