package supervisor

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// transfer is one try at moving an attempt's input or result. A call's transfers run in turn.
type transfer struct {
	stop  context.CancelFunc
	ended chan struct{}
	// sink passes from each transfer to the next, so that a download resumes.
	sink Sink
}

// Sink takes the stream of a result, as a payload.Sink does.
type Sink interface {
	io.Writer
	Offset() int64
	Done() bool
	Value() codec.Value
	Discard()
}

func (c *Call) newSink(result *pb.Bulk) (Sink, error) {
	if streams, ok := c.keeper.(Streams); ok {
		return streams.Output(result), nil
	}
	sink, err := payload.NewSink(result, cmp.Or(c.FilesTo, payload.TempDir()))
	if err != nil {
		return nil, err
	}
	if id := result.GetKept(); id != "" && c.Unwanted != nil {
		return keptSink{sink, func() { c.Unwanted(id) }}, nil
	}
	return sink, nil
}

// keptSink takes the handle of a datum, which the SeD keeps for good once that is asked for.
type keptSink struct {
	Sink
	remove func()
}

func (s keptSink) Discard() {
	s.Sink.Discard()
	s.remove()
}

// Discard removes the files of a result that nobody will get.
func (c *Call) Discard() {
	if c.fetched != nil {
		c.fetched.Discard()
	}
}

// next stops the call's transfer, and runs work once that has ended.
func (h host) next(c *Call, work func(context.Context, *transfer)) {
	if h.ctx.Err() != nil {
		return
	}
	ctx, stop := context.WithCancel(h.ctx)
	previous, t := c.transfer, &transfer{stop: stop, ended: make(chan struct{})}
	c.transfer = t
	if previous != nil {
		previous.stop()
	}
	h.workers.Go(func() {
		defer close(t.ended)
		defer stop()
		if previous != nil {
			<-previous.ended
			t.sink = previous.sink
		}
		work(ctx, t)
	})
}

func (h host) Halt(call *calls.Call) {
	if c := call.Shell.(*Call); c.transfer != nil {
		h.next(c, func(_ context.Context, t *transfer) {
			if t.sink != nil {
				t.sink.Discard()
				t.sink = nil
			}
		})
	}
}

// local marks an error on this machine, which no other attempt would mend.
type local struct{ error }

func (l local) Unwrap() error { return l.error }

// move runs a transfer of the call's present attempt. A result or a lasting error ends the call.
// Any other error closes the connection, since the next one takes up every transfer again.
func (h host) move(cl *calls.Link, c *Call, work func(context.Context, *transfer, pb.CallServiceClient, *pb.Transfer) error) {
	conn := cl.Shell.(*link).conn
	place := &pb.Transfer{Session: h.session, Call: c.ID, Attempt: c.Attempt, User: h.tenure.User}
	h.next(c, func(ctx context.Context, t *transfer) {
		err := work(ctx, t, pb.NewCallServiceClient(conn), place)
		_, isLocal := errors.AsType[local](err)
		switch {
		case ctx.Err() != nil, err == nil && t.sink == nil, errors.Is(err, fault.NotFound) && !isLocal:
		case err == nil, isLocal, transport.Final(err):
			h.step(func(time.Time) {
				if c.transfer == t {
					if err == nil {
						c.output, c.fetched = t.sink.Value(), t.sink
					}
					h.machine.Fetched(cl, &c.Call, place.GetAttempt(), err)
				}
			})
		default:
			conn.Close()
		}
	})
}

func (h host) Upload(l *calls.Link, call *calls.Call, offset int64) {
	c := call.Shell.(*Call)
	input := c.input
	h.move(l, c, func(ctx context.Context, _ *transfer, sed pb.CallServiceClient, place *pb.Transfer) error {
		place.Offset = offset
		if streams, ok := c.keeper.(Streams); ok {
			return upload(ctx, sed, place, streams.Input(ctx, offset))
		}
		source, err := payload.Open(input, offset)
		if err != nil {
			return local{err}
		}
		return upload(ctx, sed, place, source)
	})
}

func upload(ctx context.Context, sed pb.CallServiceClient, place *pb.Transfer, source io.ReadCloser) error {
	stream, err := sed.Upload(ctx)
	if err != nil {
		return errors.Join(err, source.Close())
	}
	err = transport.Upload(source, func(chunk []byte) error {
		request := &pb.UploadRequest{Transfer: place, Data: chunk}
		place = nil
		return stream.Send(request)
	})
	if err != nil {
		return local{err}
	}
	_, err = stream.CloseAndRecv()
	return err
}

func (h host) Download(l *calls.Link, call *calls.Call, result *pb.Bulk) {
	c := call.Shell.(*Call)
	h.move(l, c, func(ctx context.Context, t *transfer, sed pb.CallServiceClient, place *pb.Transfer) (err error) {
		if t.sink == nil {
			if t.sink, err = c.newSink(result); err != nil {
				return local{err}
			}
		}
		if t.sink.Done() {
			return nil
		}
		place.Offset = t.sink.Offset()
		return download(ctx, sed, place, t.sink)
	})
}

func download(ctx context.Context, sed pb.CallServiceClient, place *pb.Transfer, sink Sink) error {
	stream, err := sed.Download(ctx, &pb.DownloadRequest{Transfer: place})
	if err != nil {
		return err
	}
	err = transport.Each(stream, func(chunk *pb.DownloadResponse) error {
		if _, err := sink.Write(chunk.GetData()); err != nil {
			return local{err}
		}
		return nil
	})
	if err == nil && !sink.Done() {
		return fault.New(fault.Damaged, "the result is shorter than its SeD said (%w); see that SeD's log, and make the call again", io.ErrUnexpectedEOF)
	}
	return err
}
