package depot

import (
	"context"
	"io"
	"math"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	maxPath = 128
	// A chunk is about chunkTime of its route's bandwidth, and a route may catch up on burstChunks.
	chunkTime             = 10 * time.Millisecond
	leastChunk, mostChunk = 1 << 10, 256 << 10
	burstChunks           = 4
	// leastBandwidth lets each of a route's transfers send a chunk well within stallTime.
	leastBandwidth = 4 << 10
	stallTime      = 10 * time.Second
)

type service struct {
	pb.UnimplementedParcelServiceServer
	*Depots
}

// Service returns the service through which others reach the depots.
func (ds *Depots) Service() pb.ParcelServiceServer { return service{Depots: ds} }

// nameOf lets only a node act for another.
func nameOf(ctx context.Context, wire *pb.ParcelName) Name {
	name := Name{wire.GetUser(), wire.GetStream(), wire.GetItem(), wire.GetNumber()}
	if caller := transport.CallerOf(ctx); !caller.Role.IsNode() {
		name.User = caller.Name
	}
	return name
}

func (s service) Tend(ctx context.Context, request *pb.TendRequest) (*pb.TendResponse, error) {
	number, err := s.tend(owner{transport.CallerOf(ctx).Name, request.GetStream()}, request.GetFirst(), request.GetOver())
	return &pb.TendResponse{Depot: number}, err
}

func (s service) Feed(stream pb.ParcelService_FeedServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	number, err := s.receive(nameOf(stream.Context(), first.GetName()), first.GetBulk(), func(w io.Writer) error {
		return transport.Each(stream, func(r *pb.FeedRequest) error {
			_, err := w.Write(r.GetData())
			return err
		})
	})
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.FeedResponse{Depot: number})
}

func (s service) Carry(ctx context.Context, request *pb.CarryRequest) (*pb.CarryResponse, error) {
	name, response := nameOf(ctx, request.GetName()), &pb.CarryResponse{}
	request.Name = &pb.ParcelName{User: name.User, Stream: name.Stream, Item: name.Item, Number: name.Number}
	if err := s.Admit(name); err != nil {
		return nil, err
	}
	return response, s.fetch(ctx, request, func(stream passage) error {
		first, err := stream.Recv()
		if err != nil {
			return err
		}
		response.Depot, err = s.receive(name, first.GetBulk(), func(w io.Writer) error {
			return transport.Each(stream, func(r *pb.PassResponse) error {
				_, err := w.Write(r.GetData())
				return err
			})
		})
		return err
	})
}

// passage is a Pass that is given up when it stalls.
type passage struct {
	stream  pb.ParcelService_PassClient
	stalled *time.Timer
}

func (p passage) Recv() (*pb.PassResponse, error) {
	p.stalled.Reset(stallTime)
	defer p.stalled.Stop()
	return p.stream.Recv()
}

// fetch asks the last SeD of the path for a parcel.
func (ds *Depots) fetch(outer context.Context, request *pb.CarryRequest, receive func(passage) error) error {
	last := len(request.GetPath()) - 1
	if last < 0 || last >= maxPath {
		return fault.New(fault.Invalid, "a parcel's path has %d SeDs; give 1 to %d", last+1, maxPath)
	}
	ctx, cancel := context.WithCancel(outer)
	defer cancel()
	stalled := time.AfterFunc(stallTime, cancel)
	defer stalled.Stop()
	peer, err := ds.find(ctx, request.GetPath()[last])
	if err != nil {
		return err
	}
	onward := proto.CloneOf(request)
	onward.Path = onward.GetPath()[:last]
	began := false
	err = ds.seds.With(ctx, peer, func(conn *transport.Conn) error {
		if began {
			// What has been relayed cannot be taken back.
			return fault.New(fault.Unavailable, "the connection from %s to %s broke", ds.Name, peer.GetName())
		}
		stream, err := pb.NewParcelServiceClient(conn).Pass(ctx, &pb.PassRequest{Carry: onward})
		if err != nil {
			return err
		}
		began = true
		return receive(passage{stream, stalled})
	})
	if err != nil && ctx.Err() != nil && outer.Err() == nil {
		return fault.New(fault.Deadline, "%s has had nothing from %s for %s", ds.Name, peer.GetName(), stallTime)
	}
	return err
}

// find returns a SeD with its address.
func (ds *Depots) find(ctx context.Context, named *pb.Peer) (*pb.Peer, error) {
	if known, ok := ds.peers.Load(named.GetName()); ok && known.(*pb.Peer).GetIncarnation() == named.GetIncarnation() {
		return known.(*pb.Peer), nil
	}
	found, err := transport.Ask(ctx, ds.Masters, pb.NewStreamServiceClient, pb.StreamServiceClient.Find, &pb.FindRequest{Name: named.GetName()})
	if err != nil {
		return nil, fault.New(fault.Unavailable, "%s cannot find %.63s: %s", ds.Name, named.GetName(), err.Error())
	}
	ds.peers.Store(named.GetName(), found.GetPeer())
	return found.GetPeer(), nil
}

// Pass paces a parcel where it starts. The relays hold only the chunks that are passing.
func (s service) Pass(request *pb.PassRequest, stream pb.ParcelService_PassServer) error {
	ctx, carry := stream.Context(), request.GetCarry()
	if len(carry.GetPath()) > 0 {
		return s.fetch(ctx, carry, func(from passage) error { return transport.Each(from, stream.Send) })
	}
	name := nameOf(ctx, carry.GetName())
	bulk, content, err := s.read(name)
	if err != nil {
		return err
	}
	defer content.Close()
	limiter, chunk, err := s.pace(name, carry)
	if err == nil {
		err = stream.Send(&pb.PassResponse{Bulk: bulk})
	}
	if err != nil {
		return err
	}
	return transport.SendChunks(content, func(data []byte) error {
		for len(data) > 0 {
			n := min(len(data), chunk, max(limiter.Burst(), leastChunk))
			if err := limiter.WaitN(ctx, n); err != nil {
				return fault.New(fault.Unavailable, "the transfer was cut short: %w", err)
			}
			if err := stream.Send(&pb.PassResponse{Data: data[:n]}); err != nil {
				return err
			}
			data = data[n:]
		}
		return nil
	})
}

// pace returns the limiter of a transfer's route, and the size of its chunks. A new bandwidth also
// holds for the route's transfers that are under way.
func (ds *Depots) pace(name Name, carry *pb.CarryRequest) (*rate.Limiter, int, error) {
	bandwidth := carry.GetBandwidth()
	if !(bandwidth > 0) || math.IsInf(bandwidth, 1) {
		return rate.NewLimiter(rate.Inf, mostChunk), mostChunk, nil
	}
	bandwidth = max(bandwidth, leastBandwidth)
	due := bandwidth * chunkTime.Seconds()
	chunk, burst := int(min(max(due, leastChunk), mostChunk)), int(min(max(burstChunks*due, leastChunk), math.MaxInt32))
	ds.mu.Lock()
	defer ds.mu.Unlock()
	d, err := ds.open(name.owner())
	if err != nil {
		return nil, 0, err
	}
	limiter := d.routes[carry.GetRoute()]
	if limiter == nil {
		if err := ds.reserve(leastCharge); err != nil {
			return nil, 0, err
		}
		limiter = rate.NewLimiter(rate.Limit(bandwidth), burst)
		d.routes[carry.GetRoute()] = limiter
	}
	limiter.SetLimit(rate.Limit(bandwidth))
	limiter.SetBurst(burst)
	return limiter, chunk, nil
}
