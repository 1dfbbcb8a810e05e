package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

func tokenCommand() *cli.Command {
	return &cli.Command{
		Name: "token", Usage: "let nodes and users join",
		Subcommands: []*cli.Command{{
			Name: "create", Usage: "print a join token, which any number may use until it expires",
			Flags: clientFlags(
				&cli.StringFlag{Name: "role", Usage: "the `ROLE` that it gives: master, agent, sed, user or admin"},
				&cli.StringFlag{Name: "name", Usage: "the only `NAME` that it gives"},
				&cli.StringFlag{Name: "lifetime", Usage: "the `TIME` until it expires (default: 24h)"},
			),
			Action: asking(createToken),
		}},
	}
}

func createToken(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	if !c.IsSet("role") {
		return fault.New(fault.Invalid, "say who the token is for: --role master, agent, sed, user or admin")
	}
	lifetime, err := duration(c, "lifetime")
	if err != nil {
		return err
	}
	if c.IsSet("lifetime") && lifetime <= 0 {
		return fault.New(fault.Invalid, "--lifetime is %s; give a positive time, such as 1h", lifetime)
	}
	token, err := grid.CreateToken(ctx, &pb.CreateTokenRequest{Role: c.String("role"), Name: c.String("name"), Lifetime: int64(lifetime)})
	if err != nil {
		return err
	}
	return printAlone(c, "token", token)
}
