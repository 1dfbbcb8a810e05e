package depot

import (
	"context"
	"runtime"
	"strings"
	"time"

	"github.com/shirou/gopsutil/v4/cpu"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed/internal/speed"
)

const (
	// A measurement leaves out its first warmTime, in which TCP finds its rate and buffers fill, or
	// half of its bytes. It ends soundTime later, or with the flood.
	warmTime, soundTime    = 200 * time.Millisecond, 400 * time.Millisecond
	floodChunk, floodBytes = 16 << 10, 32 << 20
	floodTime              = 5 * time.Second
)

func (s service) Sound(ctx context.Context, request *pb.SoundRequest) (*pb.SoundResponse, error) {
	if request.GetFrom() == nil {
		meter := speed.Meter{Fresh: time.Minute}
		return &pb.SoundResponse{Kind: kind(ctx), Speed: meter.Measure(ctx, 0).Speed}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*floodTime)
	defer cancel()
	peer, err := s.find(ctx, request.GetFrom())
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	response, busy := &pb.SoundResponse{Bandwidth: s.bandwidths[peer.GetName()]}, len(s.depots) > 0
	s.mu.Unlock()
	// Beside running streams a measurement would get only what they leave.
	if busy && response.GetBandwidth() > 0 {
		return response, nil
	}
	err = s.seds.With(ctx, peer, func(conn *transport.Conn) (err error) {
		// This closes the connection, so that what is left in its buffers does not hold the link.
		defer cancel()
		response.Bandwidth, err = timeFlood(ctx, conn)
		return err
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bandwidths[peer.GetName()] = response.GetBandwidth()
	return response, err
}

func timeFlood(ctx context.Context, conn *transport.Conn) (float64, error) {
	stream, err := pb.NewParcelServiceClient(conn).Flood(ctx, &pb.FloodRequest{})
	var first, warm time.Time
	var total, timed int
	for err == nil && total < floodBytes && (timed == 0 || time.Since(warm) < soundTime) {
		var chunk *pb.FloodResponse
		chunk, err = stream.Recv()
		switch total += len(chunk.GetData()); {
		case first.IsZero():
			first = time.Now()
		case !warm.IsZero():
			timed += len(chunk.GetData())
		case time.Since(first) >= warmTime || total >= floodBytes/2:
			warm = time.Now()
		}
	}
	if timed == 0 {
		return 0, fault.New(fault.Unavailable, "too little came to measure: %v; check the link between the two SeDs", err)
	}
	return float64(timed) / time.Since(warm).Seconds(), nil
}

func (service) Flood(_ *pb.FloodRequest, stream pb.ParcelService_FloodServer) error {
	chunk := &pb.FloodResponse{Data: make([]byte, floodChunk)}
	for sent, began := 0, time.Now(); sent < floodBytes && time.Since(began) < floodTime; sent += floodChunk {
		if err := stream.Send(chunk); err != nil {
			return err
		}
	}
	return nil
}

// kind is the same for machines on which a task should have the same work.
func kind(ctx context.Context) string {
	kind := runtime.GOOS + "/" + runtime.GOARCH
	if processors, err := cpu.InfoWithContext(ctx); err == nil && len(processors) > 0 {
		kind += " " + processors[0].ModelName
	}
	return strings.ToValidUTF8(strings.Join(strings.Fields(kind), " "), "?")
}
