package main

import (
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/textfile"
)

const standardInput = "standard input"

// textArgument returns an argument, or standard input if that is "-".
func textArgument(c *cli.Context, index, limit int, advice string) ([]byte, error) {
	if arg := c.Args().Get(index); arg != "-" {
		return []byte(arg), nil
	}
	return textfile.ReadFrom(c.App.Reader, standardInput, limit, advice)
}

// valueArgument reads JSON. An argument that is not there is null.
func valueArgument(c *cli.Context, index int) (codec.Raw, error) {
	if c.NArg() <= index {
		return nil, nil
	}
	text, err := textArgument(c, index, textfile.MaxData, "put large data on the grid as a file, with: coppice data put")
	if err != nil {
		return nil, err
	}
	value, err := codec.FromJSON(text)
	return codec.MarkHandles(value, data.Meant), err
}
