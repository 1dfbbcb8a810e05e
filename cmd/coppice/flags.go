package main

import (
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/order"
)

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

func clientFlags(more ...cli.Flag) []cli.Flag {
	return append(more, jsonFlag(),
		&cli.StringFlag{Name: "config", Usage: "the client's `FILE` (default: $COPPICE_CONFIG, else yours from login, else the local grid's)"})
}

// duration reads a flag whose value has a unit. It is zero if the flag is not set.
func duration(c *cli.Context, name string) (time.Duration, error) {
	return parsed(c, name, config.ParseDuration)
}

func parsed[T any](c *cli.Context, name string, parse func(string) (T, error)) (T, error) {
	return order.Parsed(flagOptions{c}, name, parse)
}

// nodeFlags are the settings of a role.
func nodeFlags(role string, more ...cli.Flag) []cli.Flag {
	flags := append(more, &cli.StringFlag{Name: "config", Usage: "a YAML `FILE` of these settings (default: $COPPICE_NODE_CONFIG)"})
	for _, s := range config.NodeSettings {
		if slices.Contains(s.Roles, role) {
			flags = append(flags, &cli.StringFlag{Name: s.Flag, Usage: s.Usage + " [$" + s.Env + "]"})
		}
	}
	return flags
}

// nodeOptions turns the flags of nodeFlags into the options of package agent or sed.
func nodeOptions[Option any](c *cli.Context, file func(string) Option, setting func(name, value string) Option) []Option {
	opts := []Option{file(c.String("config"))}
	for _, s := range config.NodeSettings {
		if c.IsSet(s.Flag) {
			opts = append(opts, setting(s.Flag, c.String(s.Flag)))
		}
	}
	return opts
}

func storeFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "store", Usage: "keep checkpoints at `URL`, such as s3://BUCKET?endpoint=https://HOST; repeat it for several copies (default: with the masters)"}
}
