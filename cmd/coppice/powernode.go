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
	"github.com/coppice-grid/coppice/internal/wake"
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
	if !c.Bool("wait") {
		ctx, cancel = context.WithTimeout(ctx, drainTime)
		defer cancel()
	}
	defer time.AfterFunc(patience, func() { tell(c, "Waiting for %s.", name) }).Stop()
	for backoff := (wake.Backoff{}); backoff.Wait(ctx); {
		var nodes []*pb.NodePower
		if _, nodes, err = grid.Power(ctx); err != nil {
			continue
		}
		i := slices.IndexFunc(nodes, func(n *pb.NodePower) bool { return n.GetName() == name })
		if i < 0 {
			return last, fault.New(fault.NotFound, "%s has been removed from the grid; see the nodes with: coppice status", name)
		}
		if last = view.NodePowerOf(nodes[i]); !slices.Contains(onTheWay, last.State) {
			return last, nil
		}
	}
	switch {
	case c.Err() != nil:
		return last, fault.New(fault.Cancelled, "stopped waiting for %s, but the request stands; follow it with: coppice power status", name)
	case last.Name == "":
		return last, err
	}
	return last, nil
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
