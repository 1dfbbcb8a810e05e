package saved

import (
	"log/slog"
	"math/big"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"
)

type inner struct {
	Left   map[int]bool
	hidden int
}

type sample struct {
	inner
	Todo    map[int]bool
	Count   int `json:",omitempty"`
	When    time.Time
	Large   big.Int
	Level   *slog.LevelVar
	Rows    []inner
	Next    *sample
	Skipped int `cbor:"-"`
	meant   int `cbor:"-"`
	lock    sync.Mutex
	sum     int
}

func TestRestoreClearsWhatACheckpointHolds(t *testing.T) {
	full := map[int]bool{1: true}
	got := &sample{inner: inner{full, 1}, Todo: full, Count: 2, When: time.Now(), Large: *big.NewInt(3), Next: &sample{}, Skipped: 4, meant: 5, sum: 6}
	Clear(reflect.ValueOf(got).Elem())
	if want := (&sample{hidden: 1, Skipped: 4, meant: 5, lock: sync.Mutex{}, sum: 6}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if Clear(reflect.ValueOf(&full).Elem()); full != nil {
		t.Errorf("a map kept %v", full)
	}
}

func TestUnexportedFieldsAreNamed(t *testing.T) {
	if got := unsaved(reflect.TypeFor[*sample](), map[reflect.Type]bool{}); !slices.Equal(got, []string{"hidden", "sum"}) {
		t.Errorf("got %v", got)
	}
}
