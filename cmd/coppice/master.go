package main

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/internal/wording"
)

func masterCommand() *cli.Command {
	return &cli.Command{
		Name: "master", Usage: "run a master, after init or with a token; or back up and restore the masters", Flags: nodeFlags("master"),
		Action: func(c *cli.Context) error { return agent.ServeMaster(c.Context, masterOptions(c)...) },
		Subcommands: []*cli.Command{{
			Name: "backup", Usage: "save a running grid in one file, which holds the grid's key", ArgsUsage: "FILE",
			Flags: clientFlags(), Action: backUp,
		}, {
			Name: "restore", Usage: "make an empty state directory the only master of a saved grid", ArgsUsage: "FILE",
			Description: "Stop the grid's other masters first. With the name of one of them, this master takes its address.",
			Flags:       nodeFlags("master"), Action: restoreMaster,
		}, {
			Name: "recover", Usage: "make a stopped master the only one, after a majority is lost for good",
			Description: "Stop every master first. Changes that had not reached this one are lost.",
			Flags:       nodeFlags("master"), Action: recoverMaster,
		}, {
			Name: "credentials", Usage: "give S3 copies of the store a new key and secret", ArgsUsage: "URL...",
			Description: "Each URL is as for init --store. Without KEY:SECRET@ in it, they come from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
			Flags:       clientFlags(), Action: asking(setCredentials),
		}},
	}
}

func masterOptions(c *cli.Context) []agent.Option {
	return nodeOptions(c, agent.ConfigFile, agent.Setting)
}

func backUp(c *cli.Context) error {
	file := c.Args().First()
	if err := agent.Backup(c.Context, c.String("config"), file); err != nil {
		return err
	}
	tell(c, "Wrote %s. It holds the grid's key and the store's credentials, so keep it private.", file)
	if c.Bool("json") {
		return printJSON(c, map[string]string{"file": file})
	}
	return nil
}

func setCredentials(ctx context.Context, c *cli.Context, grid *access.Grid) (err error) {
	urls := c.Args().Slice()
	for i, url := range urls {
		if urls[i], err = storeurl.Resolve(url); err != nil {
			return err
		}
	}
	if err := grid.SetStoreCredentials(ctx, urls); err != nil {
		return err
	}
	tell(c, "The new credentials work, and each node takes them up when the old ones are refused. Revoke those on the S3 server, and make a new backup.")
	return nil
}

func restoreMaster(c *cli.Context) error {
	file, err := agent.Restore(c.Context, c.Args().First(), masterOptions(c)...)
	if err != nil {
		return err
	}
	tell(c, "Restored the grid as it was at the backup. Jobs that had not ended by then run again. The admin's client file is %s.", file)
	tellHowToGoOn(c, filepath.Dir(file))
	return nil
}

func recoverMaster(c *cli.Context) error {
	dir, err := agent.Recover(c.Context, masterOptions(c)...)
	if err != nil {
		return err
	}
	tell(c, "Recovered the grid. Changes that had not reached this master are lost: jobs, results, tokens and revocations, even acknowledged ones.")
	tellHowToGoOn(c, dir)
	return nil
}

func tellHowToGoOn(c *cli.Context, stateDir string) {
	tell(c, "Run its only master with: %s", masterCommandLine(c, stateDir))
	tell(c, "Then add masters with tokens, and forget the lost ones with: coppice node remove NAME")
}

// masterCommandLine repeats the settings that were just given, since the state directory keeps only
// the name and the addresses.
func masterCommandLine(c *cli.Context, stateDir string) string {
	line := "coppice master --state-dir " + wording.ShellWord(stateDir)
	for _, flag := range nodeFlags("master") {
		name := flag.Names()[0]
		if c.IsSet(name) && !slices.Contains([]string{"state-dir", "name", "listen", "advertise", "token"}, name) {
			line += " --" + name + " " + wording.ShellWord(c.String(name))
		}
	}
	return line
}
