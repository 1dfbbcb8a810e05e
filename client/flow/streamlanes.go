package flow

import (
	"context"

	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxTransfers bounds those of one route, since each takes a connection on every SeD of its path.
// Routes count apart, so that one that is paced slowly holds up no other.
const maxTransfers = 64

// A lane has a token for each transfer that is under way on a route.
type lane chan struct{}

// lanes are by route. Only the loop uses the map.
type lanes map[string]lane

func (ls *lanes) of(route string) lane {
	if *ls == nil {
		*ls = make(lanes)
	}
	if (*ls)[route] == nil {
		(*ls)[route] = make(lane, maxTransfers)
	}
	return (*ls)[route]
}

// transfer runs a request to a SeD once its lane has room.
func (l *loop) transfer(ctx context.Context, lane lane, station *pb.Station, request func(*transport.Conn) error) error {
	select {
	case lane <- struct{}{}:
		defer func() { <-lane }()
		return l.Data.SeDs.With(ctx, station.GetPeer(), request)
	case <-ctx.Done():
		return ctx.Err()
	}
}
