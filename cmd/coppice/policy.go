package main

import (
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/calls"
)

func intervalFlag() cli.Flag {
	return &cli.StringFlag{Name: "checkpoint-every", Usage: "the `TIME` between checkpoints, or auto, or off"}
}

func policyFlags(more ...cli.Flag) []cli.Flag {
	return clientFlags(append(more,
		intervalFlag(),
		&cli.IntFlag{Name: "cpus", Aliases: []string{"cores"}, Usage: "reserve `N` cores", DefaultText: "one slot"},
		&cli.StringFlag{Name: "memory", Usage: "reserve memory of this `SIZE`"},
		&cli.StringFlag{Name: "labels", Usage: "run only on a SeD that has each `KEY=VALUE`, between commas"},
		&cli.StringFlag{Name: "resources", Usage: "reserve each `NAME=COUNT`, between commas, such as gpu=1"},
		&cli.StringFlag{Name: "on", Usage: "run only on the SeD of this `NAME`"},
		&cli.IntFlag{Name: "priority", Usage: "go before your work of a priority below `N`"},
		&cli.IntFlag{Name: "retries", Usage: "replace at most `N` lost attempts", Value: calls.DefaultRetries},
		&cli.BoolFlag{Name: "stay", Usage: "never move just to end sooner", DisableDefaultText: true},
		keyFlag(),
	)...)
}

func keyFlag() cli.Flag {
	return &cli.StringFlag{Name: "key", Usage: "submit no job if you have one with this `KEY`, but use that"}
}

// flagOptions are flags as the options of an order.
type flagOptions struct{ *cli.Context }

func (flagOptions) Spell(name string) string { return "--" + name }
