package main

import (
	"fmt"
	"runtime"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/transport"
)

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Usage: "print the versions of the build and its protocol", Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			version, platform := transport.Build(), runtime.GOOS+"/"+runtime.GOARCH
			if c.Bool("json") {
				return printJSON(c, map[string]any{"version": version, "protocol": transport.Protocol, "go": runtime.Version(), "platform": platform})
			}
			_, err := fmt.Fprintf(c.App.Writer, "coppice %s, protocol %d, %s, %s\n", version, transport.Protocol, runtime.Version(), platform)
			return err
		},
	}
}
