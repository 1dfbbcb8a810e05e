package cache

import (
	"context"
	"io"

	"github.com/coppice-grid/coppice/internal/data"
	pb "github.com/coppice-grid/coppice/proto"
)

// arrival is a fetch that some calls wait for. It ends when the last of them gives up.
type arrival struct {
	waiters int
	cancel  context.CancelFunc
	// delayed is closed once delay is set, and done once item or err is.
	delayed, done chan struct{}
	delay, err    error
	// item is in use on behalf of the waiters.
	item *item
}

// obtain returns a copy that is in use.
func (c *Cache) obtain(ctx context.Context, name data.Name, waiting func(error)) (it *item, err error) {
	var a *arrival
	c.step(func() {
		if it, err = c.shelf.use(name), c.life.Err(); it == nil && err == nil {
			if a = c.arrivals[name]; a == nil {
				a = c.beginFetch(name)
			}
			a.waiters++
			c.misses++
		} else if it != nil {
			c.hits++
		}
	})
	if it != nil {
		return it, nil
	} else if a == nil {
		return nil, err
	}
	defer c.step(func() {
		if it != nil {
			it.users++
		}
		c.leaveFetch(name, a)
	})
	for delayed := a.delayed; ; delayed = nil {
		select {
		case <-delayed:
			waiting(a.delay)
		case <-a.done:
			return a.item, a.err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// beginFetch and leaveFetch need mu.
func (c *Cache) beginFetch(name data.Name) *arrival {
	ctx, cancel := context.WithCancel(c.life)
	a := &arrival{cancel: cancel, delayed: make(chan struct{}), done: make(chan struct{})}
	c.arrivals[name] = a
	c.fetches.Go(func() {
		it, err := c.fetch(ctx, name, c.makeRoom, func(target data.Target) error {
			return c.fetcher.Fetch(ctx, name, target, func(cause error) {
				a.delay = cause
				close(a.delayed)
			})
		})
		c.step(func() {
			if c.arrivals[name] == a {
				delete(c.arrivals, name)
			}
			if a.item, a.err = it, err; it != nil && a.waiters == 0 {
				c.shelf.release(it)
			}
			close(a.done)
		})
	})
	return a
}

func (c *Cache) leaveFetch(name data.Name, a *arrival) {
	if a.waiters--; a.waiters > 0 {
		return
	}
	if a.cancel(); c.arrivals[name] == a {
		delete(c.arrivals, name)
	}
	if a.item != nil {
		c.shelf.release(a.item)
	}
}

// fetch shelves what transfer brings, and returns it in use.
func (c *Cache) fetch(ctx context.Context, name data.Name, room func(context.Context, *item) error, transfer func(data.Target) error) (*item, error) {
	var w *writer
	err := transfer(func(datum *pb.Datum) (_ io.Writer, err error) {
		w.abandon()
		w, err = c.create(ctx, name, datum, room)
		return w, err
	})
	if err == nil {
		err = w.close()
	}
	if err != nil {
		w.abandon()
		return nil, err
	}
	c.step(func() { c.shelf.add(w.item) })
	return w.item, nil
}
