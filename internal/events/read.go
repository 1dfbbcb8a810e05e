package events

import (
	"context"

	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// Reader reads the log in order. It keeps its place, so a change of leader neither skips nor repeats.
type Reader struct {
	Masters *transport.Masters
	// After is the number up to which the log has been read.
	After uint64
}

// Read passes on the events that are logged by now.
func (r *Reader) Read(ctx context.Context, each func(*pb.GridEvent) error) error {
	return r.read(ctx, false, each)
}

// Follow passes on events until ctx ends, each fails or the grid refuses. It outlasts any time with
// no leader, and tells interrupted of each.
func (r *Reader) Follow(ctx context.Context, each func(*pb.GridEvent) error, interrupted func(error)) error {
	var failed error
	var backoff wake.Backoff
	for told := false; ctx.Err() == nil; {
		err := r.read(ctx, true, func(e *pb.GridEvent) error {
			failed = each(e)
			return failed
		})
		if failed != nil || err != nil && transport.Final(err) {
			return err
		}
		if err != nil && backoff.Wait(ctx) && !told {
			interrupted(err)
		}
		told = err != nil
	}
	return nil
}

func (r *Reader) read(ctx context.Context, wait bool, each func(*pb.GridEvent) error) error {
	return r.Masters.Do(ctx, func(conn *transport.Conn) error {
		stream, err := pb.NewEventServiceClient(conn).ListEvents(ctx, &pb.ListEventsRequest{After: r.After, Wait: wait})
		if err != nil {
			return err
		}
		return transport.Each(stream, func(page *pb.ListEventsResponse) error {
			for _, e := range page.GetEvents() {
				if err := each(e); err != nil {
					return err
				}
				r.After = e.GetNumber()
			}
			r.After = page.GetNext()
			return nil
		})
	})
}

// Find returns the events that a request selects, and the number of the log's newest.
func Find(ctx context.Context, masters *transport.Masters, request *pb.ListEventsRequest) (found []*pb.GridEvent, last uint64, err error) {
	found, err = transport.Gather(ctx, masters, pb.NewEventServiceClient, pb.EventServiceClient.ListEvents, request, func(page *pb.ListEventsResponse) []*pb.GridEvent {
		last = page.GetLast()
		return page.GetEvents()
	})
	return found, last, err
}

// Links returns each node's link to its parent and its failure rate, by name.
func Links(ctx context.Context, masters *transport.Masters) ([]*pb.NodeLink, error) {
	return transport.Gather(ctx, masters, pb.NewEventServiceClient, pb.EventServiceClient.ListLinks, &pb.ListLinksRequest{}, (*pb.ListLinksResponse).GetLinks)
}
