package main

import (
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/cmd/coppice/internal/localgrid"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/wording"
)

func dirFlag() cli.Flag {
	return &cli.StringFlag{Name: "dir", Usage: "the grid's `DIRECTORY` (default: in your state directory)"}
}

func localGrid(c *cli.Context) (localgrid.Grid, error) {
	dir := c.String("dir")
	var err error
	if dir == "" {
		dir, err = config.LocalGridDir()
	} else {
		dir, err = filepath.Abs(dir)
	}
	return localgrid.Grid{Dir: dir}, err
}

func upCommand() *cli.Command {
	return &cli.Command{
		Name: "up", Usage: "run a grid on this machine",
		Description: "Each node is a process of its own, and none is restarted when it dies.\n" +
			"Run again on the same directory, up starts whichever nodes are down, with their state.",
		Flags: []cli.Flag{
			dirFlag(),
			&cli.IntFlag{Name: "masters", Usage: "run `N` masters: 1, 3 or 5", DefaultText: "1"},
			&cli.IntFlag{Name: "agents", Usage: "run `N` local agents", DefaultText: "1"},
			&cli.IntFlag{Name: "seds", Usage: "run `N` SeDs", DefaultText: "2"},
			&cli.IntFlag{Name: "slots", Usage: "give each SeD `N` slots", DefaultText: "one for each core"},
			storeFlag(),
			&cli.BoolFlag{Name: "detach", Usage: "return once the grid is ready, and leave it running", DisableDefaultText: true},
		},
		Action: up,
	}
}

func up(c *cli.Context) error {
	grid, err := localGrid(c)
	if err != nil {
		return err
	}
	started, err := grid.Up(c.Context, c.StringSlice("store"), func(s *localgrid.Shape) {
		for name, count := range map[string]*int{"masters": &s.Masters, "agents": &s.Agents, "seds": &s.SeDs, "slots": &s.Slots} {
			if c.IsSet(name) {
				*count = c.Int(name)
			}
		}
	})
	if err != nil {
		return err
	}
	tell(c, "The grid is ready. Nodes started: %d. Their state and logs are in %s.", started, grid.Dir)
	tellHowToUse(c, grid.ClientFile())
	tell(c, `Try: coppice status, or: coppice run -- echo hello`)
	tellLink(c, grid.ClientFile())
	if c.Bool("detach") {
		where := ""
		if c.IsSet("dir") {
			where = " --dir " + wording.ShellWord(grid.Dir)
		}
		tell(c, "Stop it with: coppice down%s", where)
		return nil
	}
	tell(c, "Stop it with Ctrl-C.")
	grid.Wait(c.Context)
	_, err = grid.Down()
	return err
}
