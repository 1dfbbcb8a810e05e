package jobs

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	"github.com/coppice-grid/coppice/storage"
)

// pieceSize is that of every piece of a blob but the last. It is part of the stored format.
const pieceSize = 4 << 20

// Strays holds since when each blob has had no job. A master keeps it from one of its terms to the
// next, or nothing would be swept while leaders change more often than the grace. The zero value is empty.
type Strays struct {
	mu    sync.Mutex
	since map[string]time.Duration
}

// blobs keeps streams in the store, each as the pieces jobs/USER/RANDOM/0, 1 and so on.
type blobs struct {
	store storage.Store
	// now is how long the grid has had a leader. An outage, in which no job can claim its input, does not count.
	now func() time.Duration

	// The lock of Strays guards the rest too. removing is the blob that is going.
	*Strays
	writing  map[string]bool
	removing string
}

func newBlobs(store storage.Store, strays *Strays, now func() time.Duration) *blobs {
	return &blobs{store: store, now: now, Strays: strays, writing: make(map[string]bool)}
}

func blobFolder(user, name string) string { return gridstore.Jobs + user + "/" + name + "/" }

// patience is told of an outage of the store, and says whether to try again.
type patience func(error) bool

func (p patience) try(ctx context.Context, attempt func() error) error {
	var backoff wake.Backoff
	for {
		err := attempt()
		if err == nil || errors.Is(err, fault.Damaged) || errors.Is(err, fault.NotFound) || p == nil || !p(err) || !backoff.Wait(ctx) {
			return err
		}
	}
}

// outageWarning is what a job shows while it is patient.
func outageWarning(err error) string {
	return transport.ToWire(fmt.Errorf("waiting for the store: %w", err)).GetMessage()
}

type blobWriter struct {
	ctx      context.Context
	store    storage.Store
	patience patience
	folder   string
	offset   int64
	pieces   int
	buffer   []byte
}

// writer starts a blob, which the sweep spares until ctx ends.
func (b *blobs) writer(ctx context.Context, user string, p patience) *blobWriter {
	folder := blobFolder(user, strings.ToLower(rand.Text()))
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writing[folder] = true
	context.AfterFunc(ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.writing, folder)
	})
	return &blobWriter{ctx: ctx, store: b.store, patience: p, folder: folder}
}

func (w *blobWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), pieceSize-len(w.buffer))
		w.buffer, rest = append(w.buffer, rest[:n]...), rest[n:]
		if len(w.buffer) == pieceSize {
			if err := w.flush(); err != nil {
				return 0, err
			}
		}
	}
	w.offset += int64(len(p))
	return len(p), nil
}

// flush stores what is buffered as a piece, and reads it back.
func (w *blobWriter) flush() error {
	if len(w.buffer) == 0 {
		return nil
	}
	key := w.folder + strconv.Itoa(w.pieces)
	err := w.patience.try(w.ctx, func() error {
		if err := w.store.Put(w.ctx, key, w.buffer); err != nil {
			return err
		}
		if stored, err := w.store.Get(w.ctx, key); err != nil || !bytes.Equal(stored, w.buffer) {
			return fault.New(fault.Unavailable, "the store does not give back what it was given (%v); check it with: coppice doctor", err)
		}
		return nil
	})
	w.pieces, w.buffer = w.pieces+1, w.buffer[:0]
	return err
}

type blobReader struct {
	ctx          context.Context
	store        storage.Store
	patience     patience
	folder       string
	offset, size int64
	rest         []byte
}

func (b *blobs) reader(ctx context.Context, folder string, offset, size int64, p patience) io.ReadCloser {
	return io.NopCloser(&blobReader{ctx: ctx, store: b.store, patience: p, folder: folder, offset: max(offset, 0), size: size})
}

func (r *blobReader) Read(p []byte) (int, error) {
	if r.offset >= r.size {
		return 0, io.EOF
	}
	if len(r.rest) == 0 {
		number := r.offset / pieceSize
		var piece []byte
		err := r.patience.try(r.ctx, func() (err error) {
			piece, err = r.store.Get(r.ctx, r.folder+strconv.FormatInt(number, 10))
			return err
		})
		if errors.Is(err, fault.NotFound) || err == nil && int64(len(piece)) != min(pieceSize, r.size-number*pieceSize) {
			err = fault.New(fault.Damaged, "the store has lost piece %d of the job's data in %s; submit the job again", number, r.folder)
		}
		if err != nil {
			return 0, err
		}
		r.rest = piece[r.offset%pieceSize:]
	}
	n := copy(p, r.rest)
	r.rest, r.offset = r.rest[n:], r.offset+int64(n)
	return n, nil
}

// value returns an input's or a result's value, without its files. The caller bounds its size.
func (b *blobs) value(ctx context.Context, v records.Value, p patience) ([]byte, error) {
	bulk := bulkOf(v)
	switch {
	case bulk == nil:
		return v.Inline, nil
	case bulk.GetValueSize() <= 0:
		return bulk.GetInline(), nil
	}
	value := make([]byte, bulk.GetValueSize())
	_, err := io.ReadFull(b.reader(ctx, v.Blob, 0, payload.Size(bulk), p), value)
	return value, err
}

// sweep removes the blobs that no job has owned for grace.
func (b *blobs) sweep(ctx context.Context, grace time.Duration, owners func() (map[string]bool, error)) error {
	found := make(map[string]bool)
	for object, err := range b.store.List(ctx, gridstore.Jobs) {
		if err != nil {
			return err
		}
		if strings.Count(object.Key, "/") == 3 {
			found[path.Dir(object.Key)+"/"] = true
		}
	}
	b.mu.Lock()
	maps.DeleteFunc(found, func(folder string, _ bool) bool { return b.writing[folder] })
	b.mu.Unlock()
	if len(found) > 0 {
		owned, err := owners()
		if err != nil {
			return err
		}
		maps.DeleteFunc(found, func(folder string, _ bool) bool { return owned[folder] })
	}
	b.noteStrays(found)
	defer b.condemn("", grace)
	for folder := range found {
		if b.condemn(folder, grace) {
			if err := checkpoint.Remove(ctx, b.store, folder); err != nil {
				return err
			}
		}
	}
	return nil
}

// noteStrays starts the grace of all that are new, so that a sweep which breaks off still counts.
func (b *blobs) noteStrays(found map[string]bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	since := make(map[string]time.Duration, len(found))
	for folder := range found {
		at, known := b.since[folder]
		if !known {
			at = b.now()
		}
		since[folder] = at
	}
	b.since = since
}

// condemn reports whether a blob has been without a job for grace. If so, claim refuses it.
func (b *blobs) condemn(folder string, grace time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	since, known := b.since[folder]
	if b.removing = ""; known && b.now()-since >= grace {
		b.removing = folder
	}
	return b.removing != ""
}

// claim gives a staged blob its grace again, and checks that it is whole.
func (b *blobs) claim(ctx context.Context, folder string, size int64) error {
	if size == 0 {
		return nil
	}
	b.mu.Lock()
	going := b.removing == folder
	delete(b.since, folder)
	b.mu.Unlock()
	var pieces int64
	for _, err := range b.store.List(ctx, folder) {
		if pieces++; err != nil {
			return err
		}
	}
	if going || pieces != (size-1)/pieceSize+1 {
		return fault.New(fault.NotFound, "the input was copied too long before its job was submitted, and is gone; submit the job again")
	}
	return nil
}
