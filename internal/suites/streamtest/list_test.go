//go:build unix

package streamtest

import (
	"errors"
	"io"
	"testing"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func listStreams(t *testing.T, grid *access.Grid) (list []*pb.ListStreamsResponse) {
	ctx := patient(t)
	must(t, grid.Masters.Do(ctx, func(conn *transport.Conn) error {
		stream, err := pb.NewStreamServiceClient(conn).ListStreams(ctx, &pb.ListStreamsRequest{})
		for list = nil; err == nil; {
			var item *pb.ListStreamsResponse
			if item, err = stream.Recv(); err == nil {
				list = append(list, item)
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}))
	return list
}

func TestAUserListsOnlyTheirOwnStreams(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)"}, mesh(2))
	ann, anns := g.User("ann")
	bob, bobs := g.User("bob")
	first := run(t, ann, diamond(brief{}), loads(-1, 10))
	first.awaitMore(1)
	if list := listStreams(t, bobs); len(list) != 0 {
		t.Fatalf("bob sees %v", list)
	}
	// This one waits for the memory that the first has.
	run(t, bob, &flow.Flow{Tasks: []flow.Task{task(brief{Name: "big"}, 900)}}, loads(-1, 10))
	testenv.Eventually(t, "the admin sees both", func() bool { return len(listStreams(t, g.Admin)) == 2 })
	all := listStreams(t, g.Admin)
	var f planner.Flow
	var plan planner.Plan
	var network planner.Network
	must(t, errors.Join(codec.Decode(codec.Value{Data: all[0].GetFlow()}, &f), codec.Decode(codec.Value{Data: all[0].GetPlan()}, &plan),
		codec.Decode(codec.Value{Data: all[0].GetNetwork()}, &network)))
	if all[0].GetUser() != "ann" || len(f.Tasks) != 4 || plan.Placement["left"] == plan.Placement["right"] || plan.Bottleneck == "" || len(network.Nodes) < 2 {
		t.Errorf("the first is %s's %+v, with %+v on %+v", all[0].GetUser(), f, plan, network)
	}
	if waiting := all[1]; waiting.GetUser() != "bob" || waiting.GetDelay() == "" || waiting.GetPlan() != nil || waiting.GetNetwork() != nil {
		t.Errorf("the second is %v", waiting)
	}
	for user, grid := range map[string]*access.Grid{"ann": anns, "bob": bobs} {
		if own := listStreams(t, grid); len(own) != 1 || own[0].GetUser() != user || own[0].GetNetwork() == nil {
			t.Errorf("%s sees %v", user, own)
		}
	}
	first.end()
	testenv.Eventually(t, "the second has the grid to itself", func() bool {
		list := listStreams(t, g.Admin)
		return len(list) == 1 && list[0].GetPlan() != nil
	})
}
