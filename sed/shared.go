package sed

import (
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

// An input that no attempt uses is kept for sharedLinger, if it is among the maxUnused newest such.
const (
	sharedLinger = 5 * time.Minute
	maxUnused    = 4
)

type sharedKey struct {
	session ledger.Key
	name    string
}

// sharedInput is one that many attempts have, such as an array's. It travels to the SeD once.
type sharedInput struct {
	dir string
	// turn is held by the attempt that receives the value or looks for it.
	turn  chan struct{}
	value *codec.Value
	// decoded spares each attempt from decoding a large value again.
	decode  sync.Once
	decoded any

	// daemon.mu guards the rest.
	users int
	used  time.Time
}

// receiveShared returns the input, which it receives unless another attempt has.
func (a *attempt) receiveShared(name string) (codec.Value, error) {
	d, key := a.d, sharedKey{a.entry.Session.Key, name}
	d.step(func(time.Time) {
		if d.shared[key] == nil {
			d.lastShared++
			d.shared[key] = &sharedInput{dir: filepath.Join(d.work, "shared", strconv.Itoa(d.lastShared)), turn: make(chan struct{}, 1)}
		}
		a.shared = d.shared[key]
		a.shared.users++
	})
	in := a.shared
	select {
	case in.turn <- struct{}{}:
		defer func() { <-in.turn }()
	case <-a.Done():
		return codec.Value{}, a.Err()
	}
	if in.value == nil {
		value, err := a.receiveInto(in.dir)
		if err != nil {
			return value, err
		}
		in.value = &value
	}
	return *in.value, nil
}

// releaseShared needs daemon.mu. It comes only once the result is gone, which may name the input's files.
func (a *attempt) releaseShared() {
	if a.shared != nil {
		a.shared.users--
		a.shared.used, a.shared = time.Now(), nil
	}
}

// evictShared needs daemon.mu.
func (d *daemon) evictShared(now time.Time) {
	if len(d.shared) == 0 {
		return
	}
	unused := slices.DeleteFunc(slices.Collect(maps.Keys(d.shared)), func(key sharedKey) bool { return d.shared[key].users > 0 })
	slices.SortFunc(unused, func(x, y sharedKey) int { return d.shared[y].used.Compare(d.shared[x].used) })
	for i, key := range unused {
		if in := d.shared[key]; i >= maxUnused || now.Sub(in.used) > sharedLinger {
			delete(d.shared, key)
			d.remove(in.dir)
		}
	}
}

// remove deletes a folder in the background.
func (d *daemon) remove(dir string) {
	d.attempts.Go(func() {
		if err := sandbox.RemoveAll(dir); err != nil {
			d.node.Log.Warn("cannot remove a call's folder", "error", err)
		}
	})
}
