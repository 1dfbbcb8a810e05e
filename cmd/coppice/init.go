package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/wording"
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", Usage: "found a grid, with this machine as its master", Flags: nodeFlags("master", storeFlag()),
		Action: func(c *cli.Context) error {
			file, err := agent.Found(c.Context, c.StringSlice("store"), masterOptions(c)...)
			if err != nil {
				return err
			}
			admin, err := config.LoadClient(file)
			if err != nil {
				return err
			}
			tell(c, "Founded a grid whose master is at %s. The admin's client file is %s.", admin.Masters[0], file)
			if own, err := ownClientFile(); err == nil {
				if _, err := os.Stat(own); errors.Is(err, fs.ErrNotExist) && config.SaveClient(own, admin) == nil {
					tell(c, "A copy is in %s, so your commands use this grid.", own)
				} else {
					tellHowToUse(c, file)
				}
			}
			tell(c, "Run the master with: %s", masterCommandLine(c, filepath.Dir(file)))
			return nil
		},
	}
}

// tellHowToUse says how to select a client file, unless it is the default.
func tellHowToUse(c *cli.Context, file string) {
	if current, err := config.LoadClient(""); err != nil || current.Path != file {
		tell(c, "Use this grid with: export COPPICE_CONFIG=%s", wording.ShellWord(file))
	}
}
