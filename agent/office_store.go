package agent

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

const (
	// repairPeriod is the usual pause between looks for missing copies.
	repairPeriod = 10 * time.Second
	// The store's pace follows the sweep's, in multiples of call-grace. strayGraces lets the sweep
	// remove what a Delete left behind before a repair would bring it back. scrubGraces is the
	// pause between looks for damage.
	strayGraces = 10
	scrubGraces = 120
	// restFactor is how many times longer than a pass the pause after it is at least, which keeps
	// the care of a large store from crowding out its use.
	restFactor = 10
	// newsTime lets SeDs hear of a new master before the pass that fills its copy.
	newsTime     = time.Second
	probeTimeout = 3 * time.Second
)

// openOwnStore opens the copy of the default store that a master keeps in its directory.
func openOwnStore(stateDir string) (storage.Store, error) {
	return storage.OpenDir(filepath.Join(stateDir, "store"))
}

// openStore returns the grid's store for one term. What looks after it runs among workers.
func (m *master) openStore(term context.Context, urls []string, workers *sync.WaitGroup) *gridstore.Store {
	own := map[string]storage.Store{gridstore.MasterURL(m.host.Creds.Name, m.host.Address): m.own}
	store := gridstore.Open(m.host.Dialer, m.copies(urls), own, func(_ context.Context, refused string) string {
		return gridstore.Successor(m.chosenStores(), refused)
	})
	m.tree.SetStores(storeurl.Endpoints(urls))
	changed := wake.NewSignal()
	workers.Go(func() {
		defer store.Close()
		wake.Every(term, seatPeriod, func() {
			if store.Follow(m.copies(m.chosenStores())) {
				changed.Raise()
			}
		})
	})
	grace := max(m.host.Config.CallGrace, time.Second)
	if len(urls) != 1 {
		workers.Go(func() {
			m.tend(term, "missing", 0, min(repairPeriod, grace/2), changed, func() (int, error) { return store.Repair(term, strayGraces*grace) })
		})
	}
	workers.Go(func() {
		m.tend(term, "damaged", grace, scrubGraces*grace, nil, func() (int, error) {
			if err := gridstore.SweepProbes(term, store); err != nil || len(store.Copies()) == 1 {
				return 0, err
			}
			return store.Scrub(term)
		})
	})
	return store
}

// copies returns the URLs of the store's copies: the admin's, or else the masters' directories. A
// master counts once it has a vote, so one that fails to join does not raise the majority.
func (m *master) copies(chosen []string) (urls []string) {
	if len(chosen) > 0 {
		return chosen
	}
	for _, seat := range m.replica.Seats() {
		if seat.GetVoter() {
			urls = append(urls, gridstore.MasterURL(seat.GetName(), seat.GetAddress()))
		}
	}
	return urls
}

// tend repeats a pass that restores copies which are in the given state, until term ends.
func (m *master) tend(term context.Context, state string, first, period time.Duration, changed wake.Signal, pass func() (int, error)) {
	timer := time.NewTimer(first)
	defer timer.Stop()
	for failing := false; ; {
		select {
		case <-timer.C:
		case <-changed:
			timer.Reset(newsTime)
			continue
		case <-term.Done():
			return
		}
		began := time.Now()
		restored, err := pass()
		m.repairs.count(term, restored, err)
		if restored > 0 {
			m.host.Log.Info("restored "+state+" copies in the store", "copies", restored)
		}
		if err != nil && !failing && term.Err() == nil {
			m.host.Log.Warn("cannot restore all "+state+" copies in the store, and will try again", "error", err)
		}
		rest := restFactor * time.Since(began)
		if failing = err != nil; failing {
			// The time went on waiting, and a copy that comes back needs its repair soon.
			rest = 0
		}
		timer.Reset(max(period, rest))
	}
}

// filling reports whether the store cannot yet do without the copies that it had before this master's.
func (m *master) filling(ctx context.Context) (needed bool) {
	m.replica.View(func(r *records.Records) { needed = r.Grid == nil || len(r.Grid.Stores) == 0 })
	return needed && !gridstore.Filled(ctx, m.own)
}

// Stores tells a SeD where checkpoints go. Any master answers, so that they need no leader.
func (m *master) Stores(context.Context, *pb.StoresRequest) (*pb.StoresResponse, error) {
	var grid *records.Grid
	m.replica.View(func(r *records.Records) { grid = r.Grid })
	// A master that has no vote may still be replaying times when the masters were others.
	if grid == nil || !slices.Contains(m.copies(nil), gridstore.MasterURL(m.host.Creds.Name, m.host.Address)) {
		return nil, m.replica.NotLeader()
	}
	return &pb.StoresResponse{Urls: m.copies(grid.Stores)}, nil
}

// storeHealth is the outcome of probing one copy of the store.
type storeHealth struct {
	// Name holds no secret.
	Name string
	Err  error
}

// checkStore writes, reads and deletes an object on each copy, and returns within probeTimeout.
func (m *master) checkStore(ctx context.Context, o *office) []storeHealth {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	copies := o.store.Copies()
	health := make([]storeHealth, len(copies))
	var probes sync.WaitGroup
	for i, name := range slices.Sorted(maps.Keys(copies)) {
		probes.Go(func() { health[i] = storeHealth{name, gridstore.Probe(ctx, copies[name])} })
	}
	probes.Wait()
	return health
}
