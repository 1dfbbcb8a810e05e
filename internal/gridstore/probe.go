package gridstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/storage"
)

const (
	probes = "probes/"
	// probeLife is far longer than a probe takes.
	probeLife = time.Hour
)

// probeForm tells probes from what else a store held when the grid was founded.
var probeForm = regexp.MustCompile(`^` + probes + `\d{20}-`)

// probeStem sorts as the times do.
func probeStem(at time.Time) string { return fmt.Sprintf("%s%020d-", probes, at.Unix()) }

// Probe writes an object, reads it and deletes it. It returns when ctx ends, even if the store is
// a hung mount, which nothing can interrupt.
func Probe(ctx context.Context, store storage.Store) error {
	outcome := make(chan error, 1)
	go func() { outcome <- probe(ctx, store, func(string) error { return nil }) }()
	select {
	case err := <-outcome:
		if err == nil || ctx.Err() == nil {
			return err
		}
	case <-ctx.Done():
	}
	return fault.New(fault.Unavailable, "it does not answer in time; check that it is running and reachable")
}

// probe calls meanwhile while the object exists.
func probe(ctx context.Context, store storage.Store, meanwhile func(key string) error) error {
	key := probeStem(time.Now()) + strings.ToLower(rand.Text())
	if err := store.Put(ctx, key, []byte(key)); err != nil {
		return err
	}
	_, err := store.Get(ctx, key)
	return cmp.Or(err, meanwhile(key), store.Delete(ctx, key))
}

// SweepProbes removes the objects of probes that were cut short.
func SweepProbes(ctx context.Context, store storage.Store) error {
	recent := probeStem(time.Now().Add(-probeLife))
	for object, err := range store.List(ctx, probes) {
		if err == nil && object.Key < recent && probeForm.MatchString(object.Key) {
			err = store.Delete(ctx, object.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Check makes sure that the resolved URLs are stores that work and are distinct.
func Check(ctx context.Context, urls []string) error {
	same := func(a, b string) error {
		return fault.New(fault.Invalid, "the stores %s and %s are the same, or one is inside the other; give each copy a place of its own",
			storeurl.Redact(a), storeurl.Redact(b))
	}
	for i, url := range urls {
		for _, earlier := range urls[:i] {
			if storeurl.Overlap(earlier, url) {
				return same(earlier, url)
			}
		}
	}
	for _, url := range urls {
		// This alone creates a directory.
		if _, err := storeurl.Open(url); err != nil {
			return err
		}
	}
	store := Open(transport.Dialer{}, urls, nil, nil)
	defer store.Close()
	copies := store.Copies()
	for i, url := range urls {
		// A link or a second host name hides that two stores are one, until an object shows in both.
		var alias error
		err := probe(ctx, copies[storeurl.Redact(url)], func(key string) error {
			for _, earlier := range urls[:i] {
				if _, err := copies[storeurl.Redact(earlier)].Get(ctx, key); err == nil {
					alias = same(earlier, url)
				} else if !errors.Is(err, storage.ErrNotFound) {
					return err
				}
			}
			for _, err := range copies[storeurl.Redact(url)].List(ctx, probes) {
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("the store %s does not work: %w", storeurl.Redact(url), err)
		}
		if alias != nil {
			return alias
		}
	}
	return nil
}
