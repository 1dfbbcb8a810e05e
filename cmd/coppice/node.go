package main

import (
	"context"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wake"
)

// nodeTime is how long a command waits for a SeD to be empty, asleep or back.
const nodeTime = 30 * time.Second

func nodeCommand() *cli.Command {
	return &cli.Command{
		Name: "node", Usage: "manage the grid's nodes",
		Subcommands: []*cli.Command{{
			Name: "remove", Usage: "take a master, an agent or a SeD out of the grid for good", ArgsUsage: "NAME",
			Description: "The node exits if it runs. It can join again only with a token made afterwards.",
			Flags:       clientFlags(), Action: asking(removeNode),
		}, {
			Name: "drain", Usage: "move the work off a SeD, and give it no more", ArgsUsage: "NAME", Action: connected(drainNode),
			Description: "What cannot move finishes in place. It waits up to 30 s for the SeD to be empty.",
			Flags:       clientFlags(&cli.BoolFlag{Name: "wait", Usage: "wait until the SeD is empty, however long that takes", DisableDefaultText: true}),
		}, {
			Name: "resume", Usage: "let a drained SeD have work again", ArgsUsage: "NAME", Flags: clientFlags(), Action: asking(resumeNode),
		}, {
			Name: "sleep", Usage: "move the work and the data off a SeD, and put its machine to sleep", ArgsUsage: "NAME", Action: connected(sleepNode),
			Description: "It runs the SeD's own sleep-command, and waits up to 30 s for the SeD to be asleep.",
			Flags:       clientFlags(&cli.BoolFlag{Name: "wait", Usage: "wait until the SeD is asleep, however long that takes", DisableDefaultText: true}),
		}, {
			Name: "wake", Usage: "wake a SeD that sleeps", ArgsUsage: "NAME", Action: connected(wakeNode),
			Description: "It waits up to 30 s for the SeD to be back.",
			Flags:       clientFlags(&cli.BoolFlag{Name: "wait", Usage: "wait until the SeD is back, or has been given up", DisableDefaultText: true}),
		}},
	}
}

func removeNode(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	name := c.Args().First()
	role, err := grid.RemoveNode(ctx, name)
	if err != nil {
		return err
	}
	return confirm(c, map[string]string{"name": name, "role": role, "state": "removed"}, "The %s %s is removed.", role, name)
}

func setDrained(ctx context.Context, grid *access.Grid, name string, drained bool) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return grid.DrainNode(ctx, name, !drained)
}

// awaitNode polls a list of nodes until the named one is settled or ctx ends, and returns what it saw last.
func awaitNode[Wire interface{ GetName() string }, Node any](ctx context.Context, name string,
	list func(context.Context) ([]Wire, error), convert func(Wire) Node, settled func(Node) bool,
) (last Node, err error) {
	var backoff wake.Backoff
	for seen := false; ; {
		nodes, err := list(ctx)
		i := slices.IndexFunc(nodes, func(n Wire) bool { return n.GetName() == name })
		switch {
		case err == nil && i < 0:
			return last, fault.New(fault.NotFound, "%s has been removed from the grid; see the nodes with: coppice status", name)
		case err == nil:
			if last, seen = convert(nodes[i]), true; settled(last) {
				return last, nil
			}
		case ctx.Err() == nil && transport.Final(err):
			return last, err
		}
		if !backoff.Wait(ctx) {
			if seen {
				return last, nil
			}
			return last, err
		}
	}
}

// unlessWaiting ends ctx after nodeTime, unless --wait is given.
func unlessWaiting(ctx context.Context, c *cli.Context) (context.Context, context.CancelFunc) {
	if c.Bool("wait") {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, nodeTime)
}

func drainNode(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	name := c.Args().First()
	if err := setDrained(ctx, grid, name, true); err != nil {
		return err
	}
	ctx, cancel := unlessWaiting(ctx, c)
	defer cancel()
	defer time.AfterFunc(patience, func() { tell(c, "%s takes no more work. Waiting for its calls to move or end.", name) }).Stop()
	node, err := awaitNode(ctx, name, grid.Nodes, view.NodeOf, func(n view.Node) bool { return n.State == "drained" || n.State == "down" || n.State == "asleep" })
	switch {
	case c.Err() != nil:
		return fault.New(fault.Cancelled, "stopped waiting for %s, which goes on draining; undo that with: coppice node resume %[1]s", name)
	case err != nil:
		return err
	case node.State == "drained":
		return confirm(c, node, "%s is drained. Let it have work again with: coppice node resume %[1]s", name)
	case node.State == "down" || node.State == "asleep":
		return confirm(c, node, "%s is %s, and takes no work when it returns. Undo that with: coppice node resume %[1]s", name, node.State)
	}
	return confirm(c, node, "%s takes no more work, but is still busy in %d of its %d slots. What cannot move finishes in place; wait for it with: coppice node drain --wait %[1]s",
		name, node.Busy, node.Slots)
}

func resumeNode(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	name := c.Args().First()
	if err := setDrained(ctx, grid, name, false); err != nil {
		return err
	}
	node, err := awaitNode(ctx, name, grid.Nodes, view.NodeOf, func(n view.Node) bool { return n.State != "drained" && n.State != "draining" })
	if err != nil {
		return err
	}
	return confirm(c, node, "%s may have work again, and is %s.", name, node.State)
}
