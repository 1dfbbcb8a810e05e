package data

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// Client is one user's access to their data. It is safe for concurrent use.
type Client struct {
	Fetcher
	Hints
	Pins *Pins
	User string
	// life ends with Close.
	life context.Context
	end  context.CancelFunc

	mu sync.Mutex
	// unwanted are ids to remove. While there are any, one of removers runs.
	unwanted []string
	removers sync.WaitGroup
	closed   bool
}

// NewClient does no I/O.
func NewClient(dialer transport.Dialer, masters *transport.Masters, user string) *Client {
	c := &Client{Masters: masters, SeDs: &SeDs{Dialer: dialer}, User: user}
	c.Store = c.readStored
	c.life, c.end = context.WithCancel(context.Background())
	c.Pins = NewPins(c.life, c.Locate)
	return c
}

// Close gives discarded data a moment to be removed, and stops whatever else is under way.
func (c *Client) Close() {
	limit := time.AfterFunc(2*time.Second, c.end)
	defer limit.Stop()
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.removers.Wait()
	c.end()
	c.Pins.Wait()
	c.SeDs.Close()
}

// within runs work until ctx ends or the client closes.
func (c *Client) within(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	err := c.life.Err()
	if err == nil {
		err = work(ctx)
	}
	if err != nil && c.life.Err() != nil {
		return fault.New(fault.Closed, "the client is closed")
	}
	return err
}

func (c *Client) readStored(ctx context.Context, request *pb.ReadRequest, receive func(*pb.ReadResponse) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return c.Masters.Do(ctx, func(conn *transport.Conn) error {
		stream, err := pb.NewCatalogServiceClient(conn).ReadStored(ctx, &pb.ReadStoredRequest{Read: request})
		if err != nil {
			return err
		}
		return transport.Each(stream, func(r *pb.ReadStoredResponse) error { return receive(r.GetRead()) })
	})
}

// Get returns a datum's value, with its files in dir. discard removes those.
func (c *Client) Get(ctx context.Context, id, dir string, waiting func(error)) (v codec.Value, discard func(), err error) {
	err = c.within(ctx, func(ctx context.Context) error {
		v, discard, err = c.Value(ctx, Name{c.User, id}, dir, waiting)
		return err
	})
	return v, discard, err
}

// Put makes a datum of a value, on the given SeD or else on any that has room.
func (c *Client) Put(ctx context.Context, v codec.Value, mode pb.Keep, node string) (h Handle, err error) {
	// A SeD that has just died is still offered for a moment, so one round of failures proves nothing.
	const patience = 5 * time.Second
	size := int64(len(v.Data)) + payload.Size(payload.Describe(codec.Value{Files: v.Files}))
	err = c.within(ctx, func(ctx context.Context) error {
		var backoff wake.Backoff
		for began, stall := time.Now(), leastStall; ; {
			place, err := transport.Ask(ctx, c.Masters, pb.NewCatalogServiceClient, pb.CatalogServiceClient.Place, &pb.PlaceRequest{Size: size, Node: node})
			var full error
			for _, sed := range place.GetSeds() {
				h = New(c.User, mode, size, sed.GetName())
				if failure := c.write(ctx, sed, h, v, stall); errors.Is(failure, fault.TooLarge) {
					full = failure
				} else if errors.Is(failure, errSilent) && stall < mostStall {
					// It may be the link that is slow, so the next try has longer.
					err, began, stall = failure, time.Now(), 2*stall
				} else if err = failure; err == nil || transport.Final(err) {
					return err
				}
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if err == nil || transport.Final(err) || time.Since(began) > patience || !backoff.Wait(ctx) {
				return cmp.Or(full, err)
			}
		}
	})
	if err != nil {
		return Handle{}, fmt.Errorf("cannot put the data on the grid: %w", err)
	}
	return h, nil
}

var errSilent = fault.New(fault.Unavailable, "the SeD does not answer")

// write gives a SeD up once it has taken nothing, and answered nothing, for stall.
func (c *Client) write(ctx context.Context, peer *pb.Peer, h Handle, v codec.Value, stall time.Duration) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	var asker sync.WaitGroup
	defer asker.Wait()
	defer cancel(nil)
	defer func() {
		if err != nil && errors.Is(context.Cause(ctx), errSilent) {
			err = fmt.Errorf("%s: %w", peer.GetName(), errSilent)
		}
	}()
	silent := time.AfterFunc(stall, func() { cancel(errSilent) })
	defer silent.Stop()
	// A SeD that answers may have to hand other data on before it takes any, so this is generous.
	stalled := time.AfterFunc(mostStall, func() { cancel(nil) })
	defer stalled.Stop()
	return c.SeDs.Do(ctx, peer, func(sed pb.DataServiceClient) error {
		asker.Go(func() {
			wake.Every(ctx, leastStall/6, func() {
				// A read of no datum is refused at once.
				if answer, err := sed.Read(ctx, &pb.ReadRequest{}); err == nil {
					if _, err = answer.Recv(); transport.Final(err) {
						silent.Reset(stall)
					}
				}
			})
		})
		bulk, source, err := Open(v)
		if err != nil {
			return err
		}
		defer source.Close()
		stream, err := sed.Write(ctx)
		if err != nil {
			return err
		}
		sum := sha256.New()
		_ = stream.Send(&pb.WriteRequest{Id: h.ID, Bulk: bulk}) // CloseAndRecv gives the reason
		err = transport.Upload(io.NopCloser(io.TeeReader(source, sum)), func(chunk []byte) error {
			defer stalled.Reset(mostStall)
			defer silent.Reset(stall)
			return stream.Send(&pb.WriteRequest{Data: chunk})
		})
		if err != nil {
			return err
		}
		_ = stream.Send(&pb.WriteRequest{Sha256: sum.Sum(nil)})
		if h.Mode == Replicated {
			// The SeD now copies it to the store, at no less than a megabyte a second.
			stalled.Reset(mostStall + time.Duration(h.Size>>20)*time.Second)
		}
		_, err = stream.CloseAndRecv()
		return err
	})
}

// List returns the user's data, by id.
func (c *Client) List(ctx context.Context) (list []*pb.DatumCopies, err error) {
	err = c.within(ctx, func(ctx context.Context) (err error) {
		list, err = transport.Gather(ctx, c.Masters, pb.NewCatalogServiceClient, pb.CatalogServiceClient.ListData, &pb.ListDataRequest{}, (*pb.ListDataResponse).GetData)
		return err
	})
	return list, err
}

// Remove succeeds also if the datum was removed before, or is lost.
func (c *Client) Remove(ctx context.Context, id string) error {
	return c.within(ctx, func(ctx context.Context) error {
		_, err := transport.Ask(ctx, c.Masters, pb.NewCatalogServiceClient, pb.CatalogServiceClient.RemoveData, &pb.RemoveDataRequest{Id: id})
		return err
	})
}

// Discard removes a datum in the background. If that fails, it stays in the user's list.
func (c *Client) Discard(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	if c.unwanted = append(c.unwanted, id); len(c.unwanted) > 1 {
		return
	}
	c.removers.Go(func() {
		for more := true; more; {
			_ = c.Remove(c.life, id)
			c.mu.Lock()
			c.unwanted = c.unwanted[1:]
			if more = len(c.unwanted) > 0; more {
				id = c.unwanted[0]
			}
			c.mu.Unlock()
		}
	})
}
