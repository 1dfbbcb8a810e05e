package records

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/coppice-grid/coppice/internal/events"
)

// EventQuery selects events. The zero value selects all, oldest first.
type EventQuery struct {
	// Their numbers are above After, and below Before unless that is zero.
	After, Before uint64
	NewestFirst   bool
	// User, unless it is Everyone, is the only one whose private events count.
	User string
	// Kinds is empty for any.
	Kinds []events.Kind
	// Search has words that must all be in an event's kind, node, user, call or message.
	Search string
}

// Find yields the events that are logged by now. A logged event never changes, so they may be read
// after the view has ended, and a reader who stops early pays nothing for the rest.
func (l *EventLog) Find(q EventQuery) iter.Seq[*Event] {
	shelves, words := l.Shelves, searchWords(q.Search)
	for i, shelf := range shelves {
		shelf = shelf[sort.Search(len(shelf), func(i int) bool { return shelf[i].Number > q.After }):]
		shelves[i] = shelf[:sort.Search(len(shelf), func(i int) bool { return shelf[i].Number >= cmp.Or(q.Before, math.MaxUint64) })]
	}
	return func(yield func(*Event) bool) {
		rest := shelves
		for e := takeNext(&rest, q.NewestFirst); e != nil; e = takeNext(&rest, q.NewestFirst) {
			switch {
			case q.User != Everyone && e.Private() && e.User != q.User:
			case len(q.Kinds) > 0 && !slices.Contains(q.Kinds, e.Kind):
			case len(words) > 0 && !hasWords(foldCase(string(e.Kind)+" "+e.Node+" "+e.User+" "+e.Call+" "+e.Message), words):
			case !yield(e):
				return
			}
		}
	}
}

// takeNext takes the oldest or the newest event of all shelves off its own, or returns nil.
func takeNext(shelves *[Shelves][]Event, newest bool) (next *Event) {
	var from *[]Event
	for i, shelf := range shelves {
		if len(shelf) == 0 {
			continue
		}
		e := &shelf[0]
		if newest {
			e = &shelf[len(shelf)-1]
		}
		if next == nil || newest == (e.Number > next.Number) {
			next, from = e, &shelves[i]
		}
	}
	switch {
	case next == nil:
	case newest:
		*from = (*from)[:len(*from)-1]
	default:
		*from = (*from)[1:]
	}
	return next
}
