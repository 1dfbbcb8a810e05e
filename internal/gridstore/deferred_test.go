package gridstore

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/tests3"
)

func TestRefusedRequestsShareAQuestion(t *testing.T) {
	bucket := tests3.Start(t)
	var questions atomic.Int64
	var known atomic.Value
	known.Store(bucket.URL)
	store := &deferred{url: bucket.URL, turn: make(chan struct{}, 1), renewal: func(_ context.Context, refused string) string {
		questions.Add(1)
		return Successor([]string{known.Load().(string)}, refused)
	}}
	bucket.Rotate()

	var writers sync.WaitGroup
	began := time.Now()
	for range 50 {
		writers.Go(func() {
			if err := store.Put(t.Context(), "a", nil); !errors.Is(err, fault.Denied) {
				t.Errorf("the old key gives %v", err)
			}
		})
	}
	writers.Wait()
	if got, most := questions.Load(), 1+int64(time.Since(began)/askPause); got < 1 || got > most {
		t.Errorf("the masters were asked %d times, and the pause allows %d", got, most)
	}

	known.Store(bucket.URL)
	if err := store.Put(t.Context(), "a", nil); err != nil {
		t.Errorf("once the masters have the new key: %v", err)
	}
}
