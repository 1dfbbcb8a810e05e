package jobs

import (
	"context"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	defaultPage = 50
	maxPage     = 1000
	// pageBytes is the size beyond which a page takes no more.
	pageBytes = 4 << 20
)

type service struct {
	pb.UnimplementedJobServiceServer
	runner func() (*Runner, error)
}

// Serve returns the service. runner gives the present one, or the answer of a master that does not lead.
func Serve(runner func() (*Runner, error)) pb.JobServiceServer { return service{runner: runner} }

// within returns the runner, and a context that also ends with its term.
func (s service) within(ctx context.Context) (*Runner, context.Context, func(), error) {
	r, err := s.runner()
	if err != nil {
		return nil, nil, nil, err
	}
	ctx, end := context.WithCancelCause(ctx)
	stop := context.AfterFunc(r.term, func() { end(r.Replica.NotLeader()) })
	return r, ctx, func() {
		stop()
		end(nil)
	}, nil
}

// Fetch sends the stream of a result.
func (s service) Fetch(request *pb.FetchRequest, stream pb.JobService_FetchServer) error {
	r, err := s.runner()
	if err != nil {
		return err
	}
	record, err := r.own(stream.Context(), request.GetId(), request.Task)
	if err == nil {
		err = record.single()
	}
	if err != nil {
		return err
	}
	if record.End == nil || bulkOf(record.End.Output) == nil {
		return fault.New(fault.Invalid, "%s has no stream to fetch; see it with: coppice job show %s", record.ref(), record.ref().Arguments())
	}
	output := record.End.Output
	return transport.SendChunks(r.blobs.reader(stream.Context(), output.Blob, request.GetOffset(), payload.Size(bulkOf(output)), nil),
		func(chunk []byte) error { return stream.Send(&pb.FetchResponse{Data: chunk}) })
}
