package client

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/supervisor"
	pb "github.com/coppice-grid/coppice/proto"
)

// call is a supervised call with what its caller's side holds.
type call struct {
	supervisor.Call
	// size is that of the encoded input.
	size    int
	timeout *time.Timer
}

// start begins a call. Watching ctx is left to its caller.
func (c *Client) start(ctx context.Context, p *plan, in any) *call {
	k := &call{}
	k.Policy, k.FilesTo = p.policy, p.filesTo
	input, err := p.encode(ctx, in)
	if err != nil {
		k.Fail(err)
		return k
	}
	if k.size = len(input.Data); k.Keep != pb.Keep_KEEP_UNSPECIFIED {
		k.Unwanted = c.data.Discard
	}
	handles, err := c.placeByData(&k.Need, input)
	if err != nil {
		k.Fail(err)
		return k
	}
	k.Deadline, _ = ctx.Deadline()
	if p.timeout > 0 {
		if limit := time.Now().Add(p.timeout); k.Deadline.IsZero() || limit.Before(k.Deadline) {
			k.Deadline = limit
		}
	}
	if p.onEvent != nil {
		k.OnEvent = func(e calls.Event) {
			p.onEvent(Event{Kind: EventKind(e.Kind), Call: c.supervisor.Name(&k.Call), Node: e.Node, Message: e.Message, Done: e.Done, Total: e.Total})
		}
	}
	if handles != nil {
		c.startOnData(k, input, handles)
	} else {
		c.supervisor.Start(&k.Call, input)
	}
	if p.timeout > 0 {
		k.timeout = time.AfterFunc(p.timeout, func() { c.supervisor.Cancel(&k.Call, context.DeadlineExceeded) })
	}
	return k
}

func (p *plan) encode(ctx context.Context, in any) (codec.Value, error) {
	if p.err != nil {
		return codec.Value{}, p.err
	}
	if err := ctx.Err(); err != nil {
		return codec.Value{}, fault.New(fault.KindOf(err), "the call of %q was not started: %w", p.policy.Need.Service, err)
	}
	input, err := codec.Encode(in)
	if err != nil {
		err = fmt.Errorf("the input for %q: %w", p.policy.Need.Service, err)
	}
	return input, err
}

// await returns once the call has ended. It ends the call if ctx ends first.
func (c *Client) await(ctx context.Context, k *call) {
	select {
	case <-k.Done():
	case <-ctx.Done():
		c.supervisor.Cancel(&k.Call, ctx.Err())
		<-k.Done()
	}
	if k.timeout != nil {
		k.timeout.Stop()
	}
}

// result decodes what a call has ended with.
func result[Out any](k *call) (Out, error) {
	var out, zero Out
	value, err := k.Result()
	if err != nil {
		return zero, err
	}
	if err := codec.Decode(value, &out); err != nil {
		k.Discard()
		return zero, fmt.Errorf("the result of %q: %w", k.Need.Service, err)
	}
	return out, nil
}

// Call runs a service on in and returns its result. When ctx ends, so does the call, on its SeD too.
func Call[Out any](ctx context.Context, c *Client, service string, in any, opts ...CallOption) (Out, error) {
	k := c.start(ctx, planFor[Out](service, opts), in)
	c.await(ctx, k)
	return result[Out](k)
}

// Future is a call that runs in the background. It is safe for concurrent use.
type Future[Out any] struct {
	client *Client
	call   *call
	result func() (Out, error)
}

// Go starts a call and returns at once. in is encoded before it returns. When ctx ends, so does the call.
func Go[Out any](ctx context.Context, c *Client, service string, in any, opts ...CallOption) *Future[Out] {
	k := c.start(ctx, planFor[Out](service, opts), in)
	if ctx.Done() != nil || k.timeout != nil {
		go c.await(ctx, k) // ends with the call, at the latest when the client closes
	}
	return &Future[Out]{c, k, sync.OnceValues(func() (Out, error) { return result[Out](k) })}
}

// Wait returns the call's result, as often as it is asked. If ctx ends first, it returns ctx's
// error and the call goes on.
func (f *Future[Out]) Wait(ctx context.Context) (Out, error) {
	select {
	case <-f.Done():
	case <-ctx.Done():
		if !f.call.ended() {
			var zero Out
			return zero, ctx.Err()
		}
	}
	return f.result()
}

func (k *call) ended() bool {
	select {
	case <-k.Done():
		return true
	default:
		return false
	}
}

// ID names the call within its grid.
func (f *Future[Out]) ID() string { return f.client.supervisor.Name(&f.call.Call) }

// Done is closed once the call has ended.
func (f *Future[Out]) Done() <-chan struct{} { return f.call.Done() }

// Why says why the call has no slot. It is empty while the call runs, once it has ended, and until
// the grid has given a reason.
func (f *Future[Out]) Why() string { return f.client.supervisor.Reason(&f.call.Call) }

// Cancel stops the call, unless it has ended. Wait then returns an error that matches context.Canceled.
func (f *Future[Out]) Cancel() { f.client.supervisor.Cancel(&f.call.Call, context.Canceled) }
