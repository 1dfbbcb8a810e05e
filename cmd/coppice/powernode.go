package main

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

// switchNode asks for a SeD's sleep or waking, and returns once it is in none of the states on the way,
// or the time is up.
func switchNode(ctx context.Context, c *cli.Context, grid *access.Grid, waking bool, onTheWay ...string) (last view.NodePower, err error) {
	name := c.Args().First()
	asking, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err := grid.SleepNode(asking, name, waking); err != nil {
		return last, err
	}
	ctx, stop := unlessWaiting(ctx, c)
	defer stop()
	defer time.AfterFunc(patience, func() { tell(c, "Waiting for %s.", name) }).Stop()
	last, err = awaitNode(ctx, name, func(ctx context.Context) ([]*pb.NodePower, error) {
		_, nodes, err := grid.Power(ctx)
		return nodes, err
	}, view.NodePowerOf, func(n view.NodePower) bool { return !slices.Contains(onTheWay, n.State) })
	if c.Err() != nil {
		return last, fault.New(fault.Cancelled, "stopped waiting for %s, but the request stands; follow it with: coppice power status", name)
	}
	return last, err
}

func sleepNode(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	node, err := switchNode(ctx, c, grid, false, "draining", "suspending")
	switch {
	case err != nil:
		return err
	case node.State == "asleep":
		return confirm(c, node, "%s is asleep. Wake it with: coppice node wake %[1]s", node.Name)
	case node.State == "draining" || node.State == "suspending":
		return confirm(c, node, "%s is still %s. What cannot move finishes in place; wait for it with: coppice node sleep --wait %[1]s", node.Name, node.State)
	}
	return fault.New(fault.Failed, "%s is not asleep: %s", node.Name, cmp.Or(node.Reason, "it has been woken again; see: coppice events"))
}

func wakeNode(ctx context.Context, c *cli.Context, grid *access.Grid) error {
	node, err := switchNode(ctx, c, grid, true, "suspending", "waking")
	switch {
	case err != nil:
		return err
	case node.State == "suspending" || node.State == "waking":
		return confirm(c, node, "%s is being woken. Wait for it with: coppice node wake --wait %[1]s", node.Name)
	case node.State == "down":
		return fault.New(fault.Failed, "%s is down: %s", node.Name, cmp.Or(node.Reason, "start it on its machine"))
	}
	return confirm(c, node, "%s is awake.", node.Name)
}
