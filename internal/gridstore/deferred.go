package gridstore

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/s3"
)

// askPause is the least time between two questions about one copy's credentials. A quota or a wrong
// clock is a refusal too, and each of a SeD's questions costs a master a handshake.
const askPause = time.Second

// Renewal asks the masters for the Successor of a URL.
type Renewal func(ctx context.Context, refused string) string

// Successor returns the one of urls that names the same copy as refused with other credentials, or "".
func Successor(urls []string, refused string) string {
	if i := slices.IndexFunc(urls, func(url string) bool { return url != refused && storeurl.SameBucket(url, refused) }); i >= 0 {
		return urls[i]
	}
	return ""
}

// deferred opens a store when it is used, so that a directory that cannot be opened is the outage
// of one copy, and one that can end. It takes up new credentials when the old ones are refused.
type deferred struct {
	url     string
	opts    []s3.Option
	renewal Renewal
	opened  atomic.Pointer[opening]

	// turn holds a token while a question is under way, and guards asked.
	turn  chan struct{}
	asked time.Time
}

type opening struct {
	storage.Store
	url string
}

func (d *deferred) open(url string) (*opening, error) {
	store, err := storeurl.Reopen(url, d.opts...)
	if err != nil {
		return nil, err
	}
	opened := &opening{store, url}
	d.opened.Store(opened)
	return opened, nil
}

func (d *deferred) with(ctx context.Context, op func(storage.Store) error) (err error) {
	opened := d.opened.Load()
	if opened == nil {
		if opened, err = d.open(d.url); err != nil {
			return err
		}
	}
	if err = op(opened.Store); !errors.Is(err, fault.Denied) || d.renewal == nil || !storeurl.SameBucket(d.url, opened.url) {
		return err
	}
	if d.renew(ctx, opened); d.opened.Load().url == opened.url {
		return fault.New(fault.Denied, "%w; an admin gives the grid new ones with: coppice master credentials URL", err)
	}
	return op(d.opened.Load().Store)
}

// renew replaces an opening that was refused, if the masters have other credentials. Requests share
// a question that comes after their refusals.
func (d *deferred) renew(ctx context.Context, refused *opening) {
	refusal := time.Now()
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return
	}
	if d.opened.Load().url != refused.url || d.asked.After(refusal) {
		return
	}
	select {
	case <-time.After(time.Until(d.asked.Add(askPause))):
	case <-ctx.Done():
		return
	}
	asked := time.Now()
	if url := d.renewal(ctx, refused.url); url != "" {
		_, _ = d.open(url) // the leader has opened it; and else the refusal stands
	}
	if ctx.Err() == nil {
		d.asked = asked
	}
}

func (d *deferred) Put(ctx context.Context, key string, data []byte) error {
	return d.with(ctx, func(s storage.Store) error { return s.Put(ctx, key, data) })
}

func (d *deferred) Get(ctx context.Context, key string) (data []byte, err error) {
	err = d.with(ctx, func(s storage.Store) error {
		data, err = s.Get(ctx, key)
		return err
	})
	return data, err
}

func (d *deferred) Delete(ctx context.Context, key string) error {
	return d.with(ctx, func(s storage.Store) error { return s.Delete(ctx, key) })
}

func (d *deferred) List(ctx context.Context, prefix string) iter.Seq2[storage.Object, error] {
	return func(yield func(storage.Object, error) bool) {
		err := d.with(ctx, func(s storage.Store) error {
			begun := false
			for object, err := range s.List(ctx, prefix) {
				// Only a listing that has given nothing can be tried again.
				if err != nil && !begun {
					return err
				}
				if begun = true; !yield(object, err) {
					break
				}
			}
			return nil
		})
		if err != nil {
			yield(storage.Object{}, err)
		}
	}
}
