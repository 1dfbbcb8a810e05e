package gridstore

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/s3"
)

// Latest returns the URLs of the copies as the masters have them now.
type Latest func(context.Context) ([]string, error)

// deferred opens a store when it is used, so that a directory that cannot be opened is the outage
// of one copy, and one that can end. It takes up new credentials when the old ones are refused.
type deferred struct {
	url    string
	opts   []s3.Option
	latest Latest
	opened atomic.Pointer[opening]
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
	if err = op(opened.Store); !errors.Is(err, fault.Denied) || d.latest == nil || !storeurl.SameBucket(d.url, opened.url) {
		return err
	}
	urls, askErr := d.latest(ctx)
	if askErr != nil {
		return err
	}
	i := slices.IndexFunc(urls, func(url string) bool { return url != opened.url && storeurl.SameBucket(url, opened.url) })
	if i < 0 {
		return fault.New(fault.Denied, "%w; if the key has changed, an admin gives the new one with: coppice master credentials URL", err)
	}
	if opened, err = d.open(urls[i]); err != nil {
		return err
	}
	return op(opened.Store)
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
