package main

import (
	"cmp"
	"context"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func userCommand() *cli.Command {
	return &cli.Command{
		Name: "user", Usage: "list users, change their roles, weights and quotas, and revoke them",
		Subcommands: []*cli.Command{
			{Name: "list", Usage: "list the users", Flags: clientFlags(), Action: asking(listUsers)},
			{
				Name: "set", Usage: "change a user's role, weight, priority or quotas, at once", ArgsUsage: "NAME",
				Flags:  clientFlags(append(termsFlags(), &cli.StringFlag{Name: "role", Usage: "the new `ROLE`: user or admin"})...),
				Action: asking(setUser),
			},
			{
				Name: "revoke", Usage: "void a user's certificates and tokens, and end their calls and jobs", ArgsUsage: "NAME",
				Description: "Their data is deleted after job-history-age, 7 days by default, unless they are admitted again.",
				Flags:       clientFlags(), Action: asking(revokeUser),
			},
		},
	}
}

type userJSON struct {
	Name  string `json:"name"`
	Role  string `json:"role"`
	State string `json:"state"`
	view.Terms
}

func userOf(u *pb.User) userJSON {
	state := "active"
	if u.GetRevoked() {
		state = "revoked"
	}
	return userJSON{u.GetName(), u.GetRole(), state, view.TermsOf(u.GetTerms())}
}

func listUsers(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	found, err := grid.Users(ctx)
	if err != nil {
		return err
	}
	users, rows := make([]userJSON, len(found)), [][]any{{"NAME", "ROLE", "STATE"}}
	for i, u := range found {
		users[i] = userOf(u)
		rows = append(rows, []any{users[i].Name, users[i].Role, users[i].State})
	}
	if c.Bool("json") {
		return printJSON(c, map[string]any{"users": users})
	}
	return printTable(c.App.Writer, rows)
}

func setUser(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	change, err := termsChange(c)
	if err != nil {
		return err
	}
	if change == nil && !c.IsSet("role") {
		return fault.New(fault.Invalid, "say what to change: --role, --weight, --priority, --max-running, --max-queued or --max-stored")
	}
	user, err := grid.SetUser(ctx, c.Args().First(), c.String("role"), change)
	if err != nil {
		return err
	}
	u := userOf(user)
	return confirm(c, u, "%s has the role %s, weight %v and priority %d. Quotas: %s.", u.Name, u.Role, u.Weight, u.Priority, cmp.Or(u.Quotas(), "none"))
}

func revokeUser(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	user, err := grid.Revoke(ctx, c.Args().First())
	if err != nil {
		return err
	}
	return confirm(c, userOf(user), "%s is revoked.", user.GetName())
}
