package cache

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/wake"
)

const (
	// parallelMoves is how many copies a SeD that empties itself hands on at once.
	parallelMoves = 8
	drainPeriod   = 500 * time.Millisecond
)

// empty hands on the wanted copies, or else saves them to the store. It returns how many are left, and why one is.
func (c *Cache) empty(ctx context.Context, wanted func(*item) bool) (left int, cause error) {
	var movers sync.WaitGroup
	tried := make(map[*item]bool)
	var leaderless atomic.Bool
	for range parallelMoves {
		movers.Go(func() {
			for {
				var it *item
				var stored bool
				c.step(func() {
					if it = c.shelf.victim(func(v *item) bool { return !tried[v] && wanted(v) }); it != nil {
						tried[it], stored = true, it.stored
					}
				})
				if it == nil {
					return
				}
				var err error
				if !stored {
					err = c.rescue(ctx, it, &leaderless)
				}
				c.step(func() {
					if c.shelf.settle(it, err == nil); err != nil {
						left, cause = left+1, err
					}
				})
			}
		})
	}
	movers.Wait()
	return left, cause
}

// rescue is handOn with the store as a last resort. Only that can take a pinned datum.
func (c *Cache) rescue(ctx context.Context, it *item, leaderless *atomic.Bool) error {
	if !it.pinned && !leaderless.Load() {
		err := c.handOn(ctx, it)
		if err == nil {
			return nil
		}
		leaderless.Store(!errors.Is(err, errNoTaker))
	} else if c.inStore(ctx, it) {
		return nil
	}
	return c.store(ctx, it, func(s data.Stored, file *os.File) error {
		if err := c.writePieces(ctx, s, file, it.size); err != nil {
			return err
		}
		return s.Seal(ctx, it.datum, file, it.size)
	})
}

func (c *Cache) keepDraining(ctx context.Context) {
	failing := false
	wake.While(ctx, drainPeriod, c.drainDue, func() bool {
		if c.Drained() && !c.stopping.Load() {
			left, cause := c.empty(ctx, func(it *item) bool { return (it.idle() || it.users == 0 && c.Unpinned()) && !c.stopping.Load() })
			if left > 0 && !failing && ctx.Err() == nil {
				c.Log.Warn("cannot hand on all data, and will try again", "copies", left, "error", cause)
			}
			failing = left > 0
		}
		return c.Drained()
	})
}

// Leave makes sure that no datum ends with the SeD, as far as ctx allows. Others must still be able to reach it.
func (c *Cache) Leave(ctx context.Context) {
	var held int
	c.step(func() {
		c.stopping.Store(true)
		held = len(c.shelf.items)
	})
	if held == 0 {
		return
	}
	var backoff wake.Backoff
	for {
		left, cause := c.empty(ctx, func(*item) bool { return true })
		c.step(func() { held = len(c.shelf.items) })
		// Any beyond those that failed were being evicted by somebody else.
		if held <= left || !backoff.Wait(ctx) {
			if held > 0 {
				c.Log.Warn("cannot hand on all data, so some may be lost", "copies", held, "error", cause)
			}
			_ = c.report(ctx) // the leader finds out anyway
			return
		}
	}
}
