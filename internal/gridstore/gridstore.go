// Package gridstore opens a grid's store from the URLs of its copies, and says where in it things
// go. It carries the store contract over the grid's own RPC, so that the masters' directories can
// be those copies with no set-up.
package gridstore

import (
	"context"
	"errors"
	"maps"
	"strings"
	"sync"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/s3"
)

const masterScheme = "master://"

// MasterURL names the directory of a master. Such URLs pass between nodes, and no admin gives one.
func MasterURL(name, address string) string { return masterScheme + name + "@" + address }

// Master returns the master that a URL names, if it is from MasterURL.
func Master(url string) (transport.Target, bool) {
	rest, ok := strings.CutPrefix(url, masterScheme)
	at := strings.LastIndex(rest, "@")
	if !ok || at < 0 {
		return transport.Target{}, false
	}
	return transport.Target{Name: rest[:at], Address: rest[at+1:], Roles: []identity.Role{identity.Master}}, true
}

// Filled reports whether a repair has brought everything to a copy, by the key that storage.Replicated reserves.
func Filled(ctx context.Context, s storage.Store) bool {
	_, err := s.Get(ctx, "coppice-filled")
	return err == nil
}

// Store is a grid's store, as one node reaches it.
type Store struct {
	*storage.Replicated
	dialer transport.Dialer
	local  map[string]storage.Store
	// relay is empty unless S3 servers may be reached through a master.
	relay   []s3.Option
	renewal Renewal

	mu sync.Mutex
	// copies are by their URLs, without secrets.
	copies map[string]storage.Store
}

// Open does no I/O. local holds the copies that this process has open already, by their URLs.
// renewal, which may be nil, is asked when an S3 server refuses the credentials.
func Open(dialer transport.Dialer, urls []string, local map[string]storage.Store, renewal Renewal) *Store {
	s := &Store{Replicated: storage.Replicate(nil), dialer: dialer, local: local, renewal: renewal}
	s.Follow(urls)
	return s
}

// OpenRelayed is Open for a SeD, which goes through one of masters to an S3 server that it cannot reach.
func OpenRelayed(dialer transport.Dialer, masters *transport.Masters, urls []string, renewal Renewal) *Store {
	s := Open(dialer, nil, nil, renewal)
	s.relay = []s3.Option{s3.Dialer(dialer.StoreDialer(masters))}
	s.Follow(urls)
	return s
}

// Follow makes urls the copies, and reports whether that is a change.
func (s *Store) Follow(urls []string) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := make(map[string]storage.Store)
	for _, url := range urls {
		name := url
		master, isMaster := Master(url)
		if !isMaster {
			name = storeurl.Redact(url)
		}
		switch {
		case s.copies[name] != nil:
			next[name] = s.copies[name]
		case s.local[url] != nil:
			next[name] = s.local[url]
		case isMaster:
			next[name] = NewRemote(s.dialer, master)
		default:
			next[name] = &deferred{url: url, opts: s.relay, renewal: s.renewal, turn: make(chan struct{}, 1)}
		}
	}
	s.SetCopies(next)
	for name, store := range s.copies {
		if remote, ok := store.(*Remote); ok && next[name] == nil {
			remote.Close()
		}
	}
	changed, s.copies = !maps.Equal(s.copies, next), next
	return changed
}

// Copies returns each copy by a name that holds no secret.
func (s *Store) Copies() map[string]storage.Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.copies)
}

// Close ends the background writes and the connections.
func (s *Store) Close() {
	s.Replicated.Close()
	s.Follow(nil)
}

// Thorough is the store for data that cannot be made again. Its Get reports an object absent only
// when every copy says so, which also holds when one was wiped and another missed the write.
type Thorough struct{ *Store }

// Get implements storage.Store.
func (t Thorough) Get(ctx context.Context, key string) ([]byte, error) {
	data, err := t.Store.Get(ctx, key)
	if !errors.Is(err, storage.ErrNotFound) {
		return data, err
	}
	for _, store := range t.Copies() {
		if data, copyErr := store.Get(ctx, key); copyErr == nil {
			return data, nil
		} else if !errors.Is(copyErr, storage.ErrNotFound) {
			err = copyErr
		}
	}
	return nil, err
}
