package main

import (
	"context"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
)

// requestTimeout bounds a command that only asks a master something.
const requestTimeout = 20 * time.Second

type gridAction func(context.Context, *cli.Context, *access.Grid) error

// connected makes an action of a function that uses the grid for as long as it likes.
func connected(act gridAction) cli.ActionFunc {
	return func(c *cli.Context) error {
		grid, err := access.Open(c.String("config"))
		if err != nil {
			return err
		}
		defer grid.Close()
		return act(c.Context, c, grid)
	}
}

// asking makes an action of a function that asks the masters something.
func asking(ask gridAction) cli.ActionFunc {
	return connected(func(ctx context.Context, c *cli.Context, grid *access.Grid) error {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		return ask(ctx, c, grid)
	})
}

// dialed makes an action of a function that uses a client.
func dialed(act func(*cli.Context, *client.Client) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		grid, err := dial(c, requestTimeout)
		if err != nil {
			return err
		}
		defer grid.Close()
		return act(c, grid)
	}
}

func dial(c *cli.Context, limit time.Duration) (*client.Client, error) {
	dialing, cancel := context.WithTimeout(c.Context, limit)
	defer cancel()
	return client.Dial(dialing, client.ConfigFile(c.String("config")))
}
