package records

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/ledger"
)

// Everyone stands for all users, where one is asked for. No user has that name.
const Everyone = ""

// listing is the index that makes a page of jobs or of spans cost the same whatever the history.
type listing struct {
	// shelves hold the jobs that are no tasks, by id.
	shelves sorted[shelf, *card]
	// recent holds each user's jobs and open tasks that have an attempt which has ended, by the last such end.
	recent sorted[string, stamp]
	// begun holds each array's open tasks that have an attempt, by place.
	begun sorted[uint64, callID]
}

// shelf is some user's jobs in one state, or in any if that is empty.
type shelf struct{ user, state string }

// card is a job as a search sees it.
type card struct {
	id    uint64
	text  string
	pairs signature
}

// signature has a bit for each pair of neighbouring bytes in some words. Most jobs lack a bit of a
// search that they do not match, so their text need not be read.
type signature [3]uint64

func sign(words ...string) (s signature) {
	for _, word := range words {
		for i := 1; i < len(word); i++ {
			const golden = 0x9e3779b1
			bit := uint64((uint32(word[i-1])<<8|uint32(word[i]))*golden) * uint64(64*len(s)) >> 32
			s[bit/64] |= 1 << (bit % 64)
		}
	}
	return s
}

type stamp struct {
	at int64
	id uint64
}

type callID uint64

func (c *card) Before(other *card) bool { return c.id < other.id }
func (s stamp) Before(other stamp) bool {
	return s.at < other.at || s.at == other.at && s.id < other.id
}
func (c callID) Before(other callID) bool { return c < other }

// sorted holds lists in rising order, none of them empty. Items come near the back and go near
// either end, so a slice is quicker than a tree, and smaller.
type sorted[K comparable, T interface{ Before(T) bool }] map[K][]T

// below returns the part of a list that comes before an item.
func (s sorted[K, T]) below(key K, item T) []T {
	list := s[key]
	return list[:sort.Search(len(list), func(i int) bool { return !list[i].Before(item) })]
}

func (s sorted[K, T]) add(key K, item T) {
	if list := s[key]; len(list) == 0 || list[len(list)-1].Before(item) {
		s[key] = append(list, item)
	} else {
		s[key] = slices.Insert(list, len(s.below(key, item)), item)
	}
}

// remove takes out an item that is there, and returns the list's own.
func (s sorted[K, T]) remove(key K, item T) T {
	list, i := s[key], len(s.below(key, item))
	switch item = list[i]; {
	case len(list) == 1:
		delete(s, key)
	case i < len(list)/2:
		copy(list[1:], list[:i])
		clear(list[:1])
		s[key] = list[1:]
	default:
		s[key] = slices.Delete(list, i, i+1)
	}
	return item
}

func newListing(jobs map[uint64]*Job) listing {
	l := listing{make(sorted[shelf, *card]), make(sorted[string, stamp]), make(sorted[uint64, callID])}
	// Both loops go in the order that puts every item at the back of its list.
	var stamps []stamp
	for _, id := range slices.Sorted(maps.Keys(jobs)) {
		job := jobs[id]
		if l.shelve(job, nil, job); job.lastEnd() != 0 {
			stamps = append(stamps, stamp{job.lastEnd(), id})
		}
	}
	sort.Slice(stamps, func(a, b int) bool { return stamps[a].Before(stamps[b]) })
	for _, s := range stamps {
		l.restamp(jobs[s.id], 0, s.at)
	}
	return l
}

// put changes ByID, and the listing with it. A nil job removes the record.
func (t *Jobs) put(id uint64, job *Job) {
	old, either := t.ByID[id], job
	if job == nil {
		either = old
		delete(t.ByID, id)
	} else {
		t.ByID[id] = job
	}
	if either != nil {
		t.listing.shelve(either, old, job)
		t.listing.restamp(either, old.lastEnd(), job.lastEnd())
	}
}

// shelve follows a change from old to job, of which one may be nil. either is one that is not.
func (l listing) shelve(either, old, job *Job) {
	if array, place := ledger.JobOf(either.ID); place >= 0 {
		if was, is := old != nil && len(old.Attempts) > 0, job != nil && len(job.Attempts) > 0; is && !was {
			l.begun.add(array, callID(either.ID))
		} else if was && !is {
			l.begun.remove(array, callID(either.ID))
		}
		return
	}
	sameNodes := old != nil && job != nil && slices.EqualFunc(old.Attempts, job.Attempts, func(a, b Attempt) bool { return a.Node == b.Node })
	if sameNodes && old.State() == job.State() {
		return
	}
	c := &card{id: either.ID}
	for _, user := range [...]string{either.User, Everyone} {
		if old == nil {
			l.shelves.add(shelf{user, ""}, c)
		} else if c = l.shelves.remove(shelf{user, old.State()}, c); job == nil {
			l.shelves.remove(shelf{user, ""}, c)
			continue
		}
		l.shelves.add(shelf{user, job.State()}, c)
	}
	if job != nil && !sameNodes {
		c.text = job.searchText()
		c.pairs = sign(c.text)
	}
}

func (l listing) restamp(job *Job, was, is int64) {
	for _, user := range [...]string{job.User, Everyone} {
		if was != is && was != 0 {
			l.recent.remove(user, stamp{was, job.ID})
		}
		if was != is && is != 0 {
			l.recent.add(user, stamp{is, job.ID})
		}
	}
}

func (j *Job) searchText() string {
	parts := append(make([]string, 0, 8), strconv.FormatUint(j.ID, 10), j.Title, j.Service, j.User)
	for _, a := range j.Attempts {
		if !slices.Contains(parts, a.Node) {
			parts = append(parts, a.Node)
		}
	}
	return foldCase(strings.Join(parts, " "))
}

// Query selects jobs that are no tasks.
type Query struct {
	// User may be Everyone, and State empty for any.
	User, State string
	// Search has words that must all be in a job's id, title, service, user or the node of an attempt.
	Search string
	// Before, unless zero, is above their ids.
	Before uint64
	Limit  int
}

// View lends out the records for a moment.
type View func(read func(*Records))

// searchStep is how many jobs a search looks at before it lets a waiting change in.
const searchStep = 1024

// Find returns the jobs, newest first.
func (q Query) Find(view View) (found []*Job) {
	words := searchWords(q.Search)
	pairs := sign(words...)
	for next, more := (&card{id: cmp.Or(q.Before, math.MaxUint64)}), true; more && len(found) < q.Limit; {
		view(func(all *Records) {
			rest := all.Jobs.listing.shelves.below(shelf{q.User, q.State}, next)
			more = len(rest) > searchStep
			for _, c := range slices.Backward(rest[max(0, len(rest)-searchStep):]) {
				if next.id = c.id; c.pairs.covers(&pairs) && hasWords(c.text, words) {
					if found = append(found, all.Jobs.ByID[c.id]); len(found) == q.Limit {
						return
					}
				}
			}
		})
	}
	return found
}

func (s *signature) covers(t *signature) bool { return t[0]&^s[0]|t[1]&^s[1]|t[2]&^s[2] == 0 }

// Begun yields an array's open tasks that have had an attempt, in the order of their places.
func (t *Jobs) Begun(array uint64) iter.Seq[*Job] {
	return func(yield func(*Job) bool) {
		for _, id := range t.listing.begun[array] {
			if !yield(t.ByID[uint64(id)]) {
				return
			}
		}
	}
}
