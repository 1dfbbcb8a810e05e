package cache

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// askLimit is how long another SeD has to answer. To fetch a copy it also has a second for each megabyte.
	askLimit = 3 * time.Second
	// maxFailures is how many copies may prove impossible to hand on before new data is refused.
	maxFailures = 64
)

// noRoom marks the refusal of a copy for the quota.
type noRoom struct{ error }

func (n noRoom) Unwrap() error { return n.error }

func (c *Cache) full(it *item) error {
	if it.charge > c.Quota {
		return noRoom{fault.New(fault.TooLarge, "a datum of %s is over the whole data-quota of %s, which is %s; raise that setting",
			data.Bytes(it.size), c.Name, data.Bytes(c.Quota))}
	}
	return noRoom{fault.New(fault.TooLarge, "%s has no room for a datum of %s: its data-quota of %s is taken by data that is pinned, in use, "+
		"or has no room on another SeD; raise that setting, replicate data, or remove some with: coppice data remove", c.Name, data.Bytes(it.size), data.Bytes(c.Quota))}
}

// refusal says why the SeD takes no data from others, if it does not.
func (c *Cache) refusal() error {
	if c.stopping.Load() || c.Drained() {
		return fault.New(fault.Unavailable, "%s is drained or stops, and takes no data; try another SeD", c.Name)
	}
	return nil
}

// freeRoom reserves an item if it fits as things are.
func (c *Cache) freeRoom(_ context.Context, it *item) (err error) {
	c.step(func() {
		if !c.shelf.reserve(it) {
			err = c.full(it)
		}
	})
	return err
}

// makeRoom reserves an item, and evicts others until it fits.
func (c *Cache) makeRoom(ctx context.Context, it *item) error {
	if c.freeRoom(ctx, it) == nil {
		return nil
	}
	select {
	case c.evicting <- struct{}{}:
		defer func() { <-c.evicting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// Most uses of a copy last a moment, and are worth waiting for.
	patience, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	var backoff wake.Backoff
	var outage error
	for kept := make(map[*item]bool); c.freeRoom(ctx, it) != nil; {
		var victim *item
		var stored, busy bool
		c.step(func() {
			if c.shelf.couldFit(it.charge) {
				// A copy that the store has needs no question, so those are tried even after the rest.
				ask := len(kept) < maxFailures && outage == nil
				victim = c.shelf.victim(func(v *item) bool { return v.idle() && (v.stored || ask && !kept[v]) })
				stored = victim != nil && victim.stored
			}
			busy = victim == nil && it.charge <= c.Quota && c.shelf.busy()
		})
		if busy && backoff.Wait(patience) {
			continue
		}
		if victim == nil && outage != nil {
			return noRoom{fault.New(fault.Unavailable, "%s is full, and cannot find out which data it may evict: %w", c.Name, outage)}
		} else if victim == nil {
			return c.full(it)
		}
		var err error
		if !stored {
			err = c.handOn(ctx, victim)
		}
		c.step(func() { c.shelf.settle(victim, err == nil) })
		if errors.Is(err, errNoTaker) {
			kept[victim] = true
		} else if err != nil {
			outage = err
		}
	}
	return nil
}

var errNoTaker = errors.New("no other SeD has a copy or room for one")

// handOn returns nil once a copy that is leaving may go: it was removed, or is safe somewhere else.
func (c *Cache) handOn(ctx context.Context, it *item) error {
	where, err := c.fetcher.Locate(ctx, it.name, false)
	if errors.Is(err, fault.NotFound) || where.GetStored() {
		return nil
	} else if err != nil && !errors.Is(err, fault.DataLost) {
		return err
	}
	if c.anyVouches(ctx, it, where.GetHolders(), nil, askLimit) || c.inStore(ctx, it) {
		return nil
	}
	place, err := transport.Ask(ctx, c.Masters, pb.NewCatalogServiceClient, pb.CatalogServiceClient.Place, &pb.PlaceRequest{Size: it.charge})
	if err != nil && !transport.Final(err) {
		return err
	}
	if c.anyVouches(ctx, it, place.GetSeds(), c.self(), askLimit+time.Duration(it.size>>20)*time.Second) {
		return nil
	}
	return errNoTaker
}

// inStore finds a datum that some SeD saved when it left.
func (c *Cache) inStore(ctx context.Context, it *item) bool {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	return c.store(ctx, it, func(s data.Stored, _ *os.File) error {
		_, err := s.Describe(ctx)
		return err
	}) == nil
}

func (c *Cache) anyVouches(ctx context.Context, it *item, peers []*pb.Peer, from *pb.Peer, limit time.Duration) bool {
	for _, peer := range peers {
		if peer.GetName() != c.Name {
			ctx, cancel := context.WithTimeout(ctx, limit)
			firm, _ := c.fetcher.SeDs.Vouch(ctx, peer, it.name, from) // one that fails does not vouch
			if cancel(); firm {
				return true
			}
		}
	}
	return false
}
