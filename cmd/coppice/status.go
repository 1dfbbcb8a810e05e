package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/view"
)

func statusCommand() *cli.Command {
	return &cli.Command{Name: "status", Usage: "draw the grid's tree", Flags: clientFlags(), Action: asking(status)}
}

func status(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	found, err := grid.Nodes(ctx)
	if err != nil {
		return err
	}
	nodes := view.All(found, view.NodeOf)
	if c.Bool("json") {
		return printJSON(c, map[string]any{"nodes": nodes})
	}
	return drawTree(c.App.Writer, nodes)
}

// drawTree draws each node once, under its parent if that is there.
func drawTree(out io.Writer, nodes []view.Node) error {
	children := make(map[string][]view.Node)
	for _, n := range nodes {
		children[n.Parent] = append(children[n.Parent], n)
	}
	rows := [][]any{{"NODE", "ROLE", "STATE", "ADDRESS", "BUSY", "SERVICES"}}
	drawn := make(map[string]bool)
	var draw func(n view.Node, branch, indent string)
	draw = func(n view.Node, branch, indent string) {
		if drawn[n.Name] {
			return
		}
		drawn[n.Name] = true
		state, busy := n.State, ""
		if n.Leader {
			state += ", leader"
		}
		if n.Slots > 0 {
			busy = fmt.Sprintf("%d/%d", n.Busy, n.Slots)
		}
		rows = append(rows, []any{branch + n.Name, n.Role, state, n.Address, busy, strings.Join(n.Services, ", ")})
		for i, child := range children[n.Name] {
			if i == len(children[n.Name])-1 {
				draw(child, indent+"└─ ", indent+"   ")
			} else {
				draw(child, indent+"├─ ", indent+"│  ")
			}
		}
	}
	for _, n := range nodes {
		if n.Role == "master" {
			draw(n, "", "")
		}
	}
	for _, n := range nodes {
		draw(n, "", "")
	}
	return printTable(out, rows)
}
