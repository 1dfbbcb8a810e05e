package taskset

import (
	"math"
	"slices"
	"testing"

	"github.com/coppice-grid/coppice/internal/ledger"
)

// wantSound checks the order of a set at the ends of each run, and that its stored form gives it back.
func wantSound(t *testing.T, s Set) {
	if s.Len() > ledger.MaxTasks {
		t.Fatalf("it has %d tasks", s.Len())
	}
	for _, r := range s.runs {
		for _, place := range []int{int(r.place), int(r.place + r.count - 1)} {
			if back, found := s.Place(s.At(place)); !found || back != place || place > 0 && s.At(place-1) >= s.At(place) {
				t.Fatalf("%s is out of order at place %d", s.Brief(), place)
			}
		}
	}
	var back Set
	if stored, _ := s.MarshalBinary(); back.UnmarshalBinary(stored) != nil || back.String() != s.String() {
		t.Fatalf("%s is stored as %s", s.Brief(), back.Brief())
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"3,7,9-11", "0-100:5, 4294967295", "0-4294967295", "0-60000:2,1-60000:14"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse(text)
		if err != nil {
			return
		}
		wantSound(t, s)
		if back, err := Parse(s.String()); err != nil || !slices.Equal(back.runs, s.runs) {
			t.Fatalf("%s is read back as %s, %v", s.Brief(), back.Brief(), err)
		}
	})
}

func FuzzStored(f *testing.F) {
	stored, _ := Of([]uint32{1, 5, 7, 9, math.MaxUint32}).MarshalBinary()
	f.Add(stored)
	f.Fuzz(func(t *testing.T, data []byte) {
		var s Set
		if s.UnmarshalBinary(data) == nil {
			wantSound(t, s)
		}
	})
}
