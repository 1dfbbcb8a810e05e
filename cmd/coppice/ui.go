package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const tokenLifetime = 24 * time.Hour

func uiCommand() *cli.Command {
	return &cli.Command{
		Name: "ui", Usage: "print a link that signs you in to the dashboard, or a token for the HTTP API", Action: asking(ui),
		Description: "The link works once, within 15 minutes. With --json it prints the master's URL, a link and a token.",
		Flags: clientFlags(
			&cli.BoolFlag{Name: "api-token", Usage: "print a token instead of the link", DisableDefaultText: true},
			&cli.BoolFlag{Name: "metrics", Usage: "print a token that reads only metrics, for Prometheus", DisableDefaultText: true},
			&cli.StringFlag{Name: "lifetime", Usage: "the `TIME` until the token expires (default: 24h)"},
			&cli.BoolFlag{Name: "ca", Usage: "print the certificate of the grid's authority, by which programs check HTTPS", DisableDefaultText: true},
			&cli.BoolFlag{Name: "revoke", Usage: "void all your links, tokens and sessions", DisableDefaultText: true},
		),
	}
}

func ui(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	lifetime, err := duration(c, "lifetime")
	token := c.Bool("api-token") || c.Bool("metrics")
	switch {
	case err != nil:
		return err
	case c.Bool("ca") && c.Bool("revoke"), (c.Bool("ca") || c.Bool("revoke")) && (token || c.IsSet("lifetime")):
		return fault.New(fault.Invalid, "--ca and --revoke each stand alone; run coppice ui once for each")
	case c.Bool("ca"):
		return printAlone(c, "ca", strings.TrimSpace(grid.Creds.PEM().CA))
	case c.Bool("revoke"):
		if _, err := transport.Ask(ctx, grid.Masters, pb.NewPassServiceClient, pb.PassServiceClient.RevokePasses, &pb.RevokePassesRequest{}); err != nil {
			return err
		}
		return confirm(c, map[string]string{"user": grid.Creds.Name, "state": "revoked"}, "The links, tokens and sessions of %s are void.", grid.Creds.Name)
	case c.IsSet("lifetime") && lifetime <= 0:
		return fault.New(fault.Invalid, "--lifetime is %s; give a positive time, such as 30d", lifetime)
	case token || c.Bool("json"):
		lifetime = cmp.Or(lifetime, tokenLifetime)
	case c.IsSet("lifetime"):
		return fault.New(fault.Invalid, "--lifetime is that of a token; add --api-token or --metrics")
	}
	entry, err := grid.Enter(ctx, &pb.CreatePassesRequest{Lifetime: int64(lifetime), Metrics: c.Bool("metrics")})
	switch {
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(c, entry)
	case token:
		return printAlone(c, "token", entry.Token)
	}
	tell(c, "This link signs you in as %s. It works once, within 15 minutes.", grid.Creds.Name)
	if strings.HasPrefix(entry.URL, "https:") {
		tell(c, "Unless the master has a certificate from an admin, your browser will warn that it does not know the grid's authority.")
	}
	_, err = fmt.Fprintln(c.App.Writer, printable(entry.LoginURL))
	return err
}

// tellLink prints a link to a grid's dashboard. A grid that gives none is ready all the same.
func tellLink(c *cli.Context, clientFile string) {
	grid, err := access.Open(clientFile)
	var entry access.Entry
	if err == nil {
		defer grid.Close()
		ctx, cancel := context.WithTimeout(c.Context, requestTimeout)
		defer cancel()
		entry, err = grid.Enter(ctx, &pb.CreatePassesRequest{})
	}
	if err != nil {
		tell(c, "There is no link to the dashboard yet (%v); get one with: coppice ui", err)
		return
	}
	tell(c, "See it in a browser: %s\nThat link works once; get another with: coppice ui", entry.LoginURL)
}
