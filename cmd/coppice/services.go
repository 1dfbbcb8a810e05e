package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/profile"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wording"
)

func servicesCommand() *cli.Command {
	return &cli.Command{
		Name: "services", Usage: "list what can be called, or show what one service takes and returns", ArgsUsage: "[NAME]",
		Flags: clientFlags(), Action: asking(services),
	}
}

func services(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	list, err := view.Services(ctx, grid, c.Args().First())
	if err != nil {
		return err
	}
	switch {
	case c.Bool("json"):
		return printJSON(c, map[string]any{"services": list})
	case c.Args().First() != "":
		return printService(c, list[0])
	}
	return printServices(c, list)
}

func about(p *view.Profile) string {
	if p.Unavailable {
		return "(the leader could not get its profile; unless its SeDs sleep, see: coppice doctor)"
	}
	return strings.TrimSpace(p.Description)
}

func printServices(c *cli.Context, list []*view.Service) error {
	rows := [][]any{{"SERVICE", "SEDS", "SLOTS", "VERSION", "DESCRIPTION"}}
	for _, s := range list {
		for _, p := range s.Profiles {
			first, _, _ := strings.Cut(about(p), "\n")
			rows = append(rows, []any{s.Name, len(p.SeDs), p.Slots, cmp.Or(p.Version, "-"), wording.Shorten(first, 72)})
		}
	}
	err := printTable(c.App.Writer, rows)
	for _, s := range list {
		if len(s.Profiles) > 1 {
			tell(c, "The SeDs of %q disagree, and a call may go to any of them; compare them with: coppice services %s", s.Name, wording.ShellWord(s.Name))
		}
	}
	return err
}

func printService(c *cli.Context, s *view.Service) error {
	const shown = 8
	for i, p := range s.Profiles {
		heading := strings.TrimSpace(s.Name+" "+p.Version) + ", on " + strings.Join(p.SeDs[:min(shown, len(p.SeDs))], ", ")
		if len(p.SeDs) > shown {
			heading += fmt.Sprintf(" and %d more", len(p.SeDs)-shown)
		}
		if heading = strings.TrimSpace(heading+"\n"+about(p)) + "\n"; i > 0 {
			heading = "\n" + heading
		}
		if _, err := fmt.Fprint(c.App.Writer, printable(heading)); err != nil {
			return err
		}
		if p.Unavailable {
			continue
		}
		rows := [][]any{{}}
		for _, line := range slices.Concat(profile.Outline("input", p.Input), profile.Outline("output", p.Output)) {
			rows = append(rows, []any{line.Name, line.Type, line.Doc})
		}
		if err := printTable(c.App.Writer, rows); err != nil {
			return err
		}
	}
	if len(s.Profiles) > 1 {
		tell(c, "The SeDs of %q disagree, and a call may go to any of them; run the same program on all, or give each form its own name", s.Name)
	}
	return nil
}
