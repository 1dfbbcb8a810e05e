package main

import (
	"context"
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
)

func dataCommand() *cli.Command {
	return &cli.Command{
		Name: "data", Usage: "keep values and files on the grid, for calls to use",
		Description: `In the input of a call, {"data": "ID"} stands for the value of a datum.`,
		Subcommands: []*cli.Command{
			{
				Name: "put", Usage: "put a value or a file on the grid, and print its id", ArgsUsage: "[JSON]", Action: dialed(putData),
				Description: "With - as the JSON, it is read from standard input.",
				Flags:       clientFlags(append(modeFlags(), &cli.StringFlag{Name: "file", Usage: "put the file at `PATH`, in place of JSON"})...),
			},
			{
				Name: "get", Usage: "print a datum as JSON, and bring back its files", ArgsUsage: "ID", Action: dialed(getData),
				Flags: clientFlags(&cli.StringFlag{Name: "to", Usage: "put the files in `DIRECTORY`", Value: "."}),
			},
			{Name: "list", Usage: "list your data, and where its copies are", Flags: clientFlags(), Action: dialed(listData)},
			{Name: "remove", Usage: "delete every copy of some data", ArgsUsage: "ID...", Flags: clientFlags(), Action: dialed(removeData)},
		},
	}
}

func modeFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "pin", Usage: "keep the datum on the SeD `NAME`, and run its calls there"},
		&cli.BoolFlag{Name: "replicate", Usage: "also write the datum to the store, so that it outlives every SeD", DisableDefaultText: true},
	}
}

func modeOf(c *cli.Context) (opts []client.DataOption) {
	if c.IsSet("pin") {
		opts = append(opts, client.Pinned(c.String("pin")))
	}
	if c.Bool("replicate") {
		opts = append(opts, client.Replicated())
	}
	return opts
}

func putData(c *cli.Context, grid *client.Client) (err error) {
	var value any
	switch {
	case c.IsSet("file") == c.Args().Present():
		err = fault.New(fault.Invalid, "give either JSON or --file PATH; see: coppice data put --help")
	case c.IsSet("file"):
		value = client.NewFile(c.String("file"))
	default:
		value, err = valueArgument(c, 0)
	}
	if err != nil {
		return err
	}
	d, err := client.Put(c.Context, grid, value, modeOf(c)...)
	if err != nil {
		return err
	}
	return printAlone(c, "data", d.String())
}

func getData(c *cli.Context, grid *client.Client) error {
	value, err := client.Get(c.Context, grid, client.Data[codec.Raw]{ID: client.DataID(c.Args().First())}, client.FilesTo(c.String("to")))
	if err != nil {
		return err
	}
	return printValue(c, value)
}

func listData(c *cli.Context, grid *client.Client) error {
	ctx, cancel := context.WithTimeout(c.Context, requestTimeout)
	defer cancel()
	list, err := grid.ListData(ctx)
	switch {
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(c, map[string]any{"data": list})
	case len(list) == 0:
		tell(c, "You have no data on the grid. Put some there with: coppice data put")
		return nil
	}
	rows := [][]any{{"ID", "SIZE", "COPIES"}}
	for _, d := range list {
		if d.Stored {
			d.Nodes = append(d.Nodes, "the store")
		}
		rows = append(rows, []any{d.ID, data.Bytes(d.Size), strings.Join(d.Nodes, ", ")})
	}
	return printTable(c.App.Writer, rows)
}

// removeData goes on after an id that is wrong, but not after an outage.
func removeData(c *cli.Context, grid *client.Client) (failures error) {
	removed := []string{}
	for _, id := range c.Args().Slice() {
		ctx, cancel := context.WithTimeout(c.Context, requestTimeout)
		err := grid.RemoveData(ctx, client.DataID(id))
		cancel()
		if failures = errors.Join(failures, err); err == nil {
			removed = append(removed, id)
		} else if !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.NotFound) {
			break
		}
	}
	if c.Bool("json") {
		return errors.Join(failures, printJSON(c, map[string][]string{"removed": removed}))
	}
	return failures
}
