// Package taskset is the indexes of an array's tasks. They are in rising order, and a task's place
// is its position in that order, counted from zero.
package taskset

import (
	"iter"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
)

// MaxText is the length of the longest text that Parse takes.
const MaxText = 64 << 10

// Set never changes, and takes memory only for its ranges. The zero value is empty.
type Set struct{ runs []run }

// run is count indexes that are step apart, of which first has the given place.
type run struct{ first, step, count, place uint32 }

func (r run) at(i uint32) uint32 { return r.first + i*r.step }
func (r run) last() uint32       { return r.at(r.count - 1) }

// Parse reads a list of indexes and ranges, such as "3,7,9-11" or, with a step, "0-100:5".
func Parse(text string) (Set, error) {
	if len(text) > MaxText {
		return Set{}, fault.New(fault.TooLarge, "the list of tasks is longer than %d KiB; use ranges such as 1-100", MaxText>>10)
	}
	var indexes []uint32
	for part := range strings.SplitSeq(text, ",") {
		first, last, step, err := parseRange(strings.TrimSpace(part))
		if err != nil {
			return Set{}, err
		}
		if uint64(len(indexes))+(last-first)/step >= ledger.MaxTasks {
			return Set{}, fault.New(fault.TooLarge, "an array has at most %d tasks; split %.64q into several", ledger.MaxTasks, text)
		}
		for index := first; index <= last; index += step {
			indexes = append(indexes, uint32(index))
		}
	}
	slices.Sort(indexes)
	for i := 1; i < len(indexes); i++ {
		if indexes[i] == indexes[i-1] {
			return Set{}, fault.New(fault.Invalid, "task %d is twice in %.64q; name each task once", indexes[i], text)
		}
	}
	// Ranges that interleave have a far longer form, which is the one that travels and is stored.
	s := Of(indexes)
	if len(s.String()) > MaxText {
		return Set{}, fault.New(fault.TooLarge, "in rising order, the tasks %.64q take over %d KiB of text; submit ranges that interleave as arrays of their own", text, MaxText>>10)
	}
	return s, nil
}

func parseRange(part string) (first, last, step uint64, err error) {
	span, by, stepped := strings.Cut(part, ":")
	from, to, ranged := strings.Cut(span, "-")
	if !ranged {
		to = from
	}
	if !stepped {
		by = "1"
	}
	first, badFirst := strconv.ParseUint(from, 10, 32)
	last, badLast := strconv.ParseUint(to, 10, 32)
	step, badStep := strconv.ParseUint(by, 10, 32)
	switch {
	case badFirst != nil || badLast != nil || badStep != nil || stepped && !ranged:
		err = fault.New(fault.Invalid, "%.32q is not a task or a range of tasks; use numbers from 0 to 4294967295, as in 1-100, 3,7,9-11 or 0-100:5", part)
	case last < first:
		err = fault.New(fault.Invalid, "the range %.32q runs backwards; write %d-%d", part, last, first)
	case step == 0:
		err = fault.New(fault.Invalid, "the range %.32q has a step of zero; give one of at least 1", part)
	}
	return first, last, step, err
}

// Of returns the set of indexes, which may come in any order and repeat.
func Of(indexes []uint32) Set {
	rest := slices.Compact(slices.Sorted(slices.Values(indexes)))
	var s Set
	for len(rest) > 0 {
		n := 1
		for n < len(rest) && rest[n]-rest[n-1] == rest[1]-rest[0] {
			n++
		}
		if n < 3 {
			s.add(rest[0], 1, 1)
			rest = rest[1:]
		} else {
			s.add(rest[0], rest[1]-rest[0], uint32(n))
			rest = rest[n:]
		}
	}
	return s
}

func (s *Set) add(first, step, count uint32) {
	s.runs = append(s.runs, run{first, step, count, uint32(s.Len())})
}

// Len returns the number of tasks.
func (s Set) Len() int {
	if len(s.runs) == 0 {
		return 0
	}
	last := s.runs[len(s.runs)-1]
	return int(last.place + last.count)
}

// At returns the index at a place, which must be below Len.
func (s Set) At(place int) uint32 {
	r := s.runs[sort.Search(len(s.runs), func(i int) bool { return int(s.runs[i].place+s.runs[i].count) > place })]
	return r.at(uint32(place) - r.place)
}

// Place undoes At, and reports whether the set has the index.
func (s Set) Place(index uint32) (int, bool) {
	i := sort.Search(len(s.runs), func(i int) bool { return s.runs[i].last() >= index })
	if i == len(s.runs) {
		return 0, false
	}
	r := s.runs[i]
	if index < r.first || (index-r.first)%r.step != 0 {
		return 0, false
	}
	return int(r.place + (index-r.first)/r.step), true
}

// All yields the indexes in rising order.
func (s Set) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for _, r := range s.runs {
			for i := range r.count {
				if !yield(r.at(i)) {
					return
				}
			}
		}
	}
}

// String returns the form that Parse reads, however long it is.
func (s Set) String() string {
	parts := make([]string, len(s.runs))
	for i, r := range s.runs {
		parts[i] = strconv.FormatUint(uint64(r.first), 10)
		if r.count > 1 {
			parts[i] += "-" + strconv.FormatUint(uint64(r.last()), 10)
		}
		if r.step > 1 {
			parts[i] += ":" + strconv.FormatUint(uint64(r.step), 10)
		}
	}
	return strings.Join(parts, ",")
}

// Brief is String for a message: it ends with "..." after the first few ranges.
func (s Set) Brief() string {
	const shown = 20
	if len(s.runs) <= shown {
		return s.String()
	}
	return Set{s.runs[:shown]}.String() + ",..."
}
