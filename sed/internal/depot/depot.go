// Package depot holds the parcels of streams on a SeD, and carries them between SeDs along the paths
// and at the rates of a plan. Nobody else learns of a parcel, and it dies with the process.
package depot

import (
	"errors"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
)

const (
	// A parcel of up to inMemory bytes takes no file. That is also the least that one, a route or a
	// depot takes of the quota, which thus bounds the memory to a small part of itself.
	inMemory    = 4 << 10
	leastCharge = 16 * inMemory
)

// Config is what the depots need.
type Config struct {
	Name    string
	Dir     string
	Quota   int64
	Grace   time.Duration
	Dialer  transport.Dialer
	Masters *transport.Masters
}

// Depots has one for each stream that uses the SeD. It is safe for concurrent use.
type Depots struct {
	Config
	seds data.SeDs
	// peers holds a *pb.Peer for each SeD that the leader was asked for.
	peers sync.Map

	mu     sync.Mutex
	depots map[owner]*depot
	used   int64
	// bandwidths holds the last that was measured from each SeD.
	bandwidths map[string]float64
}

// Name names a parcel.
type Name struct {
	User   string
	Stream uint64
	Item   uint64
	Number uint32
}

type owner struct {
	user   string
	stream uint64
}

func (n Name) owner() owner { return owner{n.User, n.Stream} }

type depot struct {
	number  uint64
	parcels map[Name]*parcel
	routes  map[uint32]*rate.Limiter
	// first is the oldest item whose parcels are kept.
	first uint64
	// barred, unless it is zero, is the oldest item that has found no room since first rose.
	barred uint64
	expiry *time.Timer
}

// New does no I/O. Close must follow.
func New(config Config) *Depots {
	return &Depots{Config: config, seds: data.SeDs{Dialer: config.Dialer}, depots: make(map[owner]*depot), bandwidths: make(map[string]float64)}
}

// Close empties every depot.
func (ds *Depots) Close() {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	for o := range ds.depots {
		ds.close(o)
	}
	ds.seds.Close()
}

// open returns a stream's depot, and puts its expiry off. It needs mu, as do reserve, close and drop.
func (ds *Depots) open(o owner) (*depot, error) {
	d := ds.depots[o]
	if d != nil {
		d.expiry.Reset(ds.Grace)
		return d, nil
	}
	if err := ds.reserve(leastCharge); err != nil {
		return nil, err
	}
	d = &depot{number: rand.Uint64() | 1, parcels: make(map[Name]*parcel), routes: make(map[uint32]*rate.Limiter)}
	d.expiry = time.AfterFunc(ds.Grace, func() {
		ds.mu.Lock()
		defer ds.mu.Unlock()
		if ds.depots[o] == d {
			ds.close(o)
		}
	})
	ds.depots[o] = d
	return d, nil
}

func (ds *Depots) reserve(size int64) error {
	if size > ds.Quota-ds.used {
		return fault.New(fault.TooLarge, "%s has no room for %s more of streams' items, within %s; raise the SeD's data-quota",
			ds.Name, data.Bytes(size), data.Bytes(ds.Quota))
	}
	ds.used += size
	return nil
}

// ErrCrowded says that an item has to wait until older ones have left the SeD.
var ErrCrowded = errors.New("streams' items take half of its data-quota")

// Admit returns ErrCrowded if a parcel of this item would be refused, so that it need not be made.
func (ds *Depots) Admit(name Name) error {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	return ds.admit(name, 0)
}

// admit keeps half of the quota for each stream's oldest item, which never waits. A full depot thus
// always empties again. It needs mu.
func (ds *Depots) admit(name Name, size int64) error {
	d, err := ds.open(name.owner())
	if err != nil || name.Item <= d.first {
		return err
	}
	if d.barred == 0 || name.Item < d.barred {
		if size <= ds.Quota/2-ds.used {
			return nil
		}
		d.barred = name.Item
	}
	return fault.New(fault.Unavailable, "item %d waits for room on %s, where %w", name.Item, ds.Name, ErrCrowded)
}

func (ds *Depots) close(o owner) {
	if d := ds.depots[o]; d != nil {
		d.expiry.Stop()
		for _, p := range d.parcels {
			ds.drop(p)
		}
		ds.used -= leastCharge * int64(1+len(d.routes))
		delete(ds.depots, o)
	}
}

func (ds *Depots) drop(p *parcel) {
	if ds.used -= p.charge(); p.path != "" {
		_ = os.Remove(p.path) // the folder goes when the SeD does
	}
}

// tend returns the depot's number.
func (ds *Depots) tend(o owner, first uint64, over bool) (uint64, error) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if over {
		ds.close(o)
		return 0, nil
	}
	d, err := ds.open(o)
	if err != nil {
		return 0, err
	}
	if first > d.first {
		d.first, d.barred = first, 0
	}
	for name, p := range d.parcels {
		if name.Item < d.first {
			ds.drop(p)
			delete(d.parcels, name)
		}
	}
	return d.number, nil
}
