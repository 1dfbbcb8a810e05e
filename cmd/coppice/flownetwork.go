package main

import (
	"context"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/survey"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/units"
	pb "github.com/coppice-grid/coppice/proto"
)

func flowNetworkCommand() *cli.Command {
	return &cli.Command{
		Name: "network", Usage: "show the network on which streams are planned, or as an admin declare it", Action: connected(showNetwork),
		Description: "With --json it prints a network file.",
		Flags: clientFlags(
			&cli.StringFlag{Name: "set", Usage: "declare the network in `FILE`; the grid measures the figures that it leaves out"},
			&cli.BoolFlag{Name: "unset", Usage: "go back to the grid's tree, as measured", DisableDefaultText: true},
		),
	}
}

// surveyGrid says so if the grid takes long to measure itself.
func surveyGrid(ctx context.Context, c *cli.Context, grid *access.Grid, needs map[string]*pb.Need) (*survey.View, error) {
	defer time.AfterFunc(2*time.Second, func() { tell(c, "Waiting for the grid to measure its SeDs and links.") }).Stop()
	return survey.Ask(ctx, grid.Masters, needs)
}

func declareNetwork(ctx context.Context, c *cli.Context, grid *access.Grid) (declared planner.Network, err error) {
	request := &pb.DeclareRequest{}
	switch {
	case c.IsSet("set") && c.Bool("unset"):
		return declared, fault.New(fault.Invalid, "give either --set or --unset")
	case c.IsSet("set"):
		if request.File, err = textfile.Read(c.String("set")); err == nil {
			declared, err = netfile.Parse(c.String("set"), request.GetFile())
		}
	case !c.Bool("unset"):
		return declared, nil
	}
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		_, err = transport.Ask(ctx, grid.Masters, pb.NewStreamServiceClient, pb.StreamServiceClient.Declare, request)
	}
	return declared, err
}

func showNetwork(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	declared, err := declareNetwork(ctx, c, grid)
	if err != nil {
		return err
	}
	view, err := surveyGrid(ctx, c, grid, nil)
	if err != nil {
		return err
	}
	for _, n := range declared.Nodes {
		if !n.Switch && view.Station(n.Name) == nil {
			tell(c, "%s is left out for now, since no SeD of that name takes work. If it is none, give it: switch: true", n.Name)
		}
	}
	if c.Bool("json") {
		return printJSON(c, networkFileOf(view.Network))
	}
	if !view.Declared {
		tell(c, "This is the grid's tree, as measured. An admin can declare the links with --set FILE.")
	}
	nodes, links := [][]any{{"NODE", "SPEED", "MEMORY", "KIND"}}, [][]any{{"BETWEEN", "AND", "BANDWIDTH"}}
	for _, n := range view.Network.Nodes {
		if n.Switch {
			nodes = append(nodes, []any{n.Name, "", "", "switch"})
		} else {
			nodes = append(nodes, []any{n.Name, units.Number(n.Speed), units.Size(n.Memory), n.Kind})
		}
	}
	for _, l := range view.Network.Links {
		links = append(links, []any{l.A, l.B, units.Bandwidth(l.Bandwidth)})
	}
	if err := printTable(c.App.Writer, nodes); err != nil || len(links) == 1 {
		return err
	}
	fmt.Fprintln(c.App.Writer)
	return printTable(c.App.Writer, links)
}

// networkFile is what --json prints, and --set takes back.
type networkFile struct {
	Nodes []networkNode `json:"nodes"`
	Links []networkLink `json:"links"`
}

type networkNode struct {
	Name   string `json:"name"`
	Switch bool   `json:"switch,omitempty"`
	// A switch has none of these.
	Speed  *float64 `json:"speed,omitempty"`
	Memory string   `json:"memory,omitempty"`
	Kind   *string  `json:"kind,omitempty"`
}

type networkLink struct {
	Between   [2]string `json:"between"`
	Bandwidth string    `json:"bandwidth"`
}

func networkFileOf(network planner.Network) networkFile {
	file := networkFile{Nodes: []networkNode{}, Links: []networkLink{}}
	for _, n := range network.Nodes {
		node := networkNode{Name: n.Name, Switch: n.Switch}
		if !n.Switch {
			node.Speed, node.Memory, node.Kind = &n.Speed, fmt.Sprintf("%dB", n.Memory), &n.Kind
		}
		file.Nodes = append(file.Nodes, node)
	}
	for _, l := range network.Links {
		file.Links = append(file.Links, networkLink{Between: [2]string{l.A, l.B}, Bandwidth: fmt.Sprintf("%.0fB/s", l.Bandwidth)})
	}
	return file
}
