package sed

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

// lazyStore is the grid's store, once a master has said which that is. Its credentials stay in memory.
type lazyStore struct {
	masters *transport.Masters
	dialer  transport.Dialer

	mu    sync.Mutex
	urls  []string
	store *gridstore.Store
}

func (l *lazyStore) open(ctx context.Context) (storage.Store, error) {
	if l.known() == nil {
		urls, err := l.ask(ctx)
		if err != nil {
			return nil, err
		}
		l.learn(urls)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.store == nil {
		l.store = gridstore.OpenRelayed(l.dialer, l.masters, l.urls, l.renew)
	}
	return l.store, nil
}

// ask needs no leader, since any master can tell.
func (l *lazyStore) ask(ctx context.Context) ([]string, error) {
	conn, urls, err := transport.First(ctx, l.dialer, transport.Targets(identity.Master, l.masters.Addresses()), askStores)
	if err != nil {
		return nil, transport.NoMaster(err)
	}
	conn.Close()
	return urls, nil
}

// renew asks every master once, since one that has only the refused credentials may be cut off from the leader.
func (l *lazyStore) renew(ctx context.Context, refused string) string {
	const patience = 3 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var successor string
	var first sync.Once
	var askers sync.WaitGroup
	for _, master := range transport.Targets(identity.Master, l.masters.Addresses()) {
		askers.Go(func() {
			conn, err := l.dialer.Dial(ctx, master)
			if err != nil {
				return
			}
			defer conn.Close()
			urls, _ := askStores(ctx, conn) // with no answer, the refusal stands
			if url := gridstore.Successor(urls, refused); url != "" {
				first.Do(func() { successor = url })
				cancel()
			}
		})
	}
	askers.Wait()
	return successor
}

func askStores(ctx context.Context, conn *transport.Conn) ([]string, error) {
	response, err := pb.NewGridServiceClient(conn).Stores(ctx, &pb.StoresRequest{})
	return response.GetUrls(), err
}

func (l *lazyStore) known() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.urls
}

func (l *lazyStore) learn(urls []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.urls = urls; l.store != nil {
		l.store.Follow(urls)
	}
}

// stale reports whether the copies are unknown, or are masters other than those that the SeD has heard of.
func (l *lazyStore) stale() bool {
	urls, addresses := l.known(), l.masters.Addresses()
	for _, url := range urls {
		master, ok := gridstore.Master(url)
		if !ok {
			return false
		}
		if !slices.Contains(addresses, master.Address) {
			return true
		}
	}
	return len(urls) != len(addresses)
}

// prefetch asks the leader for the copies early, so that checkpoints do not depend on one later, and
// again whenever the masters change. It closes the store when ctx ends.
func (l *lazyStore) prefetch(ctx context.Context) {
	const period = 250 * time.Millisecond
	refresh := func() (again bool) {
		if l.stale() {
			_ = l.masters.Do(ctx, func(conn *transport.Conn) error { // a failure leaves it stale
				urls, err := askStores(ctx, conn)
				if err == nil {
					l.learn(urls)
				}
				return err
			})
			// Else the leader would keep a connection alive for every idle SeD.
			l.masters.Rest()
		}
		return l.stale()
	}
	refresh()
	wake.While(ctx, period, l.masters.Changed, refresh)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.store != nil {
		l.store.Close()
	}
}
