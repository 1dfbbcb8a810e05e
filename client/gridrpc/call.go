package gridrpc

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/client"
)

const (
	// serverPatience is how long a call waits for its named SeD to come back, as after a restart.
	serverPatience = 10 * time.Second
	// watchPeriod is how often a call that waits for a named SeD looks for it.
	watchPeriod = 500 * time.Millisecond
)

// Call runs the handle's service on in, and stores the result in *out unless out is nil or the call
// fails. When ctx ends, so does the call, on its SeD too. opts follow those of the handle.
func Call[Out any](ctx context.Context, c *Client, h *Handle, in any, out *Out, opts ...client.CallOption) error {
	future, err := start[Out](ctx, c, h, in, opts)
	if err != nil {
		return err
	}
	result, err := finish(ctx, c, h, future)
	if err == nil && out != nil {
		*out = result
	}
	return err
}

// CallAsync starts what Call does, and returns at once. It fails only for a bad client or handle:
// any other error is the session's.
//
// in is encoded before it returns. *out belongs to the session until a wait or a probe has found
// that complete, or until it is cancelled. The client keeps the session until a wait collects it or
// it is cancelled.
func CallAsync[Out any](ctx context.Context, c *Client, h *Handle, in any, out *Out, opts ...client.CallOption) (SessionID, error) {
	ctx, stop := context.WithCancel(ctx)
	future, err := start[Out](ctx, c, h, in, opts)
	if err != nil {
		stop()
		return VoidSession, err
	}
	s := &session{handle: h, done: make(chan struct{}), stop: stop, waiting: future.Why}
	err = c.locked(func(conn *connection) error {
		if conn != h.conn {
			return errNotInitialized
		}
		c.last++
		s.id, conn.sessions.open[c.last] = c.last, s
		conn.workers.Go(func() {
			defer stop()
			result, err := finish(ctx, c, h, future)
			c.mu.Lock()
			defer c.mu.Unlock()
			if s.ended() {
				return
			}
			if err == nil && out != nil {
				*out = result
			}
			conn.sessions.complete(s, err)
		})
		return nil
	})
	if err != nil {
		stop()
	}
	return s.id, err
}

func start[Out any](ctx context.Context, c *Client, h *Handle, in any, opts []client.CallOption) (*client.Future[Out], error) {
	if err := c.locked(func(conn *connection) error { return conn.check(h) }); err != nil {
		return nil, err
	}
	opts = slices.Concat(h.opts, opts)
	if h.server != "" {
		opts = append(opts, client.On(h.server))
	}
	return client.Go[Out](ctx, h.conn.client, h.service, in, opts...), nil
}

// finish sees a call to its end, and gives its error a code.
func finish[Out any](ctx context.Context, c *Client, h *Handle, future *client.Future[Out]) (Out, error) {
	var gone error
	if h.server != "" {
		if gone = h.watch(ctx, future, cmp.Or(c.patience, serverPatience)); gone != nil {
			future.Cancel()
		}
	}
	// The call ends with ctx, and its own error says where it was then.
	result, err := future.Wait(context.WithoutCancel(ctx))
	switch {
	case err == nil:
		return result, nil
	case gone != nil:
		return result, fmt.Errorf("the call of %q gave up waiting for its server: %w", h.service, gone)
	case !missing(err):
		return result, callError(err)
	case CodeOf(h.conn.servers.find(ctx, time.Now().Add(-watchPeriod), h)) == FunctionNotFound:
		return result, FunctionNotFound.wrap(err)
	}
	return result, ServerNotFound.wrap(err)
}

type pending interface {
	Done() <-chan struct{}
	Why() string
}

// watch returns nil once the call has ended, or an error once it has waited too long for a server
// that the masters do not see. A call that runs is left alone, whatever they see.
func (h *Handle) watch(ctx context.Context, call pending, patience time.Duration) error {
	ticker := time.NewTicker(watchPeriod)
	defer ticker.Stop()
	for seen := time.Now(); ; {
		select {
		case <-call.Done():
			return nil
		case <-ticker.C:
		}
		var err error
		if call.Why() != "" {
			err = h.look(ctx, call)
		}
		if !missing(err) {
			seen = time.Now()
		} else if time.Since(seen) >= patience {
			return err
		}
	}
}

// look asks for the handle's server, but lets no silent master hold up a call that has ended.
func (h *Handle) look(ctx context.Context, call pending) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var err error
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		err = h.conn.servers.find(ctx, time.Now().Add(-watchPeriod), h)
	}()
	select {
	case <-answered:
		return err
	case <-call.Done():
		cancel()
		<-answered
		return nil
	}
}
