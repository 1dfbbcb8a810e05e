// Package cache holds a SeD's copies of persistent data: it fetches them, serves them to others,
// tells the leader of them, and evicts them without destroying the last.
//
// Each copy is one file with the datum's stream, which is never synced and dies with the process.
package cache

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

// Config is what a cache needs.
type Config struct {
	Name        string
	Incarnation uint64
	Address     func() string
	Dir         string
	Quota       int64
	Dialer      transport.Dialer
	Masters     *transport.Masters
	Store       func(context.Context) (storage.Store, error)
	// Drained reports whether the SeD is to take no data, and to hand on what it has.
	Drained func() bool
	// Unpinned reports whether that goes for pinned data too, which the store then takes.
	Unpinned func() bool
	Log      *slog.Logger
}

// Cache is safe for concurrent use.
type Cache struct {
	Config
	fetcher data.Fetcher
	// life ends when Run returns. fetches waits for those under way.
	life     context.Context
	end      context.CancelFunc
	fetches  sync.WaitGroup
	lastFile atomic.Uint64
	stopping atomic.Bool
	// evicting is held by the one who makes room.
	evicting chan struct{}
	drainDue wake.Signal
	reporter

	mu       sync.Mutex
	shelf    *shelf
	arrivals map[data.Name]*arrival
	// litter is files to delete once mu is free.
	litter []string
	// hits and misses count the copies that were needed, by whether they were there.
	hits, misses uint64
}

// New returns an empty cache. Run must follow.
func New(config Config) *Cache {
	c := &Cache{Config: config, arrivals: make(map[data.Name]*arrival), evicting: make(chan struct{}, 1), drainDue: wake.NewSignal()}
	c.reporter = reporter{due: wake.NewSignal(), turn: make(chan struct{}, 1)}
	c.life, c.end = context.WithCancel(context.Background())
	c.shelf = newShelf(config.Quota, func(it *item) { c.litter = append(c.litter, it.path) })
	c.fetcher = data.Fetcher{Masters: config.Masters, SeDs: &data.SeDs{Dialer: config.Dialer}, Store: c.readStored}
	return c
}

// Run keeps the leader informed, and empties the SeD while it is drained, until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { c.keepReporting(ctx) })
	workers.Go(func() { c.keepDraining(ctx) })
	workers.Wait()
	c.step(c.end)
	c.fetches.Wait()
	c.fetcher.SeDs.Close()
}

// Review says that the answer of Drained may have changed.
func (c *Cache) Review() { c.drainDue.Raise() }

// Holding reports whether the SeD has or is receiving any copy, and whether it has a pinned one.
func (c *Cache) Holding() (some, pinned bool) {
	c.step(func() {
		some = c.shelf.used > 0
		for _, it := range c.shelf.items {
			pinned = pinned || it.pinned
		}
	})
	return some, pinned
}

// Usage is what a cache holds, and how often that spared a fetch.
type Usage struct {
	Copies       int
	Bytes, Quota int64
	Hits, Misses uint64
}

// Usage returns the present figures.
func (c *Cache) Usage() Usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Usage{Copies: len(c.shelf.items), Bytes: c.shelf.used, Quota: c.shelf.quota, Hits: c.hits, Misses: c.misses}
}

func (c *Cache) self() *pb.Peer {
	return &pb.Peer{Name: c.Name, Address: c.Address(), Incarnation: c.Incarnation}
}

// step applies one event to the shelf.
func (c *Cache) step(event func()) {
	c.mu.Lock()
	event()
	litter := c.litter
	if c.litter = nil; len(c.shelf.changed) > 0 {
		c.due.Raise()
	}
	c.mu.Unlock()
	for _, path := range litter {
		_ = os.Remove(path) // it may never have been made, and the folder goes when the SeD does
	}
}

func (c *Cache) use(name data.Name) (it *item) {
	c.step(func() { it = c.shelf.use(name) })
	return it
}

func (c *Cache) release(it *item) { c.step(func() { c.shelf.release(it) }) }

func (c *Cache) readStored(ctx context.Context, request *pb.ReadRequest, receive func(*pb.ReadResponse) error) error {
	store, err := c.Store(ctx)
	if err != nil {
		return err
	}
	return data.Stored{Store: store, Name: data.NameOf(request.GetName())}.Read(ctx, request.GetOffset(), receive)
}

// Load returns a datum's value, which it fetches if need be. The files are copies in dir, so a
// service may change them. waiting is told why a fetch waits.
func (c *Cache) Load(ctx context.Context, name data.Name, dir string, waiting func(error)) (codec.Value, error) {
	h, err := name.Handle()
	if err != nil {
		return codec.Value{}, err
	}
	if h.Mode == data.Pinned && h.Origin != c.Name {
		return codec.Value{}, fault.New(fault.Invalid, "the datum %s is pinned to %s, and the call was sent to %s; run it there", h.ID, h.Origin, c.Name)
	}
	value, err := c.load(ctx, name, dir, waiting)
	if errors.Is(err, errSpoilt) {
		return c.load(ctx, name, dir, waiting)
	}
	return value, err
}

func (c *Cache) load(ctx context.Context, name data.Name, dir string, waiting func(error)) (codec.Value, error) {
	it, err := c.obtain(ctx, name, waiting)
	if _, full := errors.AsType[noRoom](err); full {
		// It is then an input like any other, which no quota counts and which goes with the attempt.
		value, _, err := c.fetcher.Value(ctx, name, dir, waiting)
		return value, err
	}
	if err != nil {
		return codec.Value{}, err
	}
	defer c.release(it)
	if len(it.datum.GetBulk().GetFiles()) == 0 {
		value := make([]byte, it.size)
		return codec.Value{Data: value}, c.read(it, func(r io.Reader) error {
			_, err := io.ReadFull(r, value)
			return c.diskError(err)
		})
	}
	sink, err := payload.NewSink(it.datum.GetBulk(), dir)
	if err != nil {
		return codec.Value{}, err
	}
	if err := c.read(it, func(r io.Reader) error {
		_, err := io.CopyBuffer(sink, r, make([]byte, min(it.size, copyBuffer)))
		return c.diskError(err)
	}); err != nil {
		sink.Discard()
		return codec.Value{}, err
	}
	return sink.Value(), nil
}
