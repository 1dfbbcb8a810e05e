package access

import (
	"context"

	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Power describes the grid's power management, and its SeDs by name.
func (g *Grid) Power(ctx context.Context) (grid *pb.GridPower, nodes []*pb.NodePower, err error) {
	nodes, err = transport.Gather(ctx, g.Masters, pb.NewPowerServiceClient, pb.PowerServiceClient.PowerStatus, &pb.PowerStatusRequest{}, func(page *pb.PowerStatusResponse) []*pb.NodePower {
		if page.GetGrid() != nil {
			grid = page.GetGrid()
		}
		return page.GetNodes()
	})
	return grid, nodes, err
}

// SetPower changes the settings that are given, and returns all.
func (g *Grid) SetPower(ctx context.Context, change *pb.PowerSettings) (*pb.PowerSettings, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewPowerServiceClient, pb.PowerServiceClient.SetPower, &pb.SetPowerRequest{Settings: change})
	return response.GetSettings(), err
}

// SleepNode begins to put a SeD to sleep, or to wake it.
func (g *Grid) SleepNode(ctx context.Context, name string, wake bool) error {
	_, err := transport.Ask(ctx, g.Masters, pb.NewPowerServiceClient, pb.PowerServiceClient.SleepNode, &pb.SleepNodeRequest{Name: name, Wake: wake})
	return err
}
