package web

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/planner/picture"
	pb "github.com/coppice-grid/coppice/proto"
)

// flow is one that runs as a stream, or waits to.
type flow struct {
	ID     string        `json:"id"`
	User   string        `json:"user"`
	Name   string        `json:"name"`
	Reason string        `json:"reason,omitempty"`
	Plan   *planner.Plan `json:"plan,omitempty"`

	graph planner.Flow
}

func flowOf(stream *pb.ListStreamsResponse) (f flow, err error) {
	f = flow{ID: strconv.FormatUint(stream.GetNumber(), 10), User: stream.GetUser(), Reason: stream.GetDelay()}
	if err = codec.Decode(codec.Value{Data: stream.GetFlow()}, &f.graph); err == nil && len(stream.GetPlan()) > 0 {
		if err = codec.Decode(codec.Value{Data: stream.GetPlan()}, &f.Plan); err == nil && f.Plan.Routes == nil {
			f.Plan.Routes = []planner.Route{}
		}
	}
	f.Name = f.graph.Name
	return f, err
}

func (x *exchange) flows() (flows []flow, network []byte, err error) {
	streams, err := x.guest.Streams(x.ctx())
	for _, stream := range streams {
		f, decodeErr := flowOf(stream)
		if flows, err = append(flows, f), cmp.Or(err, decodeErr); network == nil {
			network = stream.GetNetwork()
		}
	}
	return flows, network, err
}

func listFlows(x *exchange) error {
	flows, _, err := x.flows()
	return replyPage(x, "flows", func(f flow) string { return fmt.Sprintf("%020s", f.ID) }, func(f flow) flow { return f }, flows, err)
}

func drawFlow(x *exchange) error {
	flows, encoded, err := x.flows()
	if err != nil {
		return err
	}
	i := slices.IndexFunc(flows, func(f flow) bool { return f.ID == x.request.PathValue("id") && f.Plan != nil })
	if i < 0 {
		return fault.New(fault.NotFound, "you have no flow %.32q that has a plan; list them at /api/v1/flows", x.request.PathValue("id"))
	}
	var network planner.Network
	if err := codec.Decode(codec.Value{Data: encoded}, &network); err != nil {
		return err
	}
	x.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox")
	return x.send(http.StatusOK, "image/svg+xml", []byte(picture.Draw(network, flows[i].graph, flows[i].Plan)))
}
