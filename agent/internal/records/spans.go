package records

import (
	"container/heap"
	"slices"

	"github.com/coppice-grid/coppice/internal/ledger"
)

// Span is an attempt of a job, or of its task at a place if that is not negative.
type Span struct {
	Job     *Job
	Place   int
	Attempt *Attempt
}

// lastEnd returns the latest end among the job's attempts, or those of an array's ended tasks. It is
// zero if there is none, or no job.
func (j *Job) lastEnd() (last int64) {
	if j == nil {
		return 0
	}
	if j.Array != nil {
		return j.Array.LastEnd
	}
	for i := range j.Attempts {
		last = max(last, j.Attempts[i].Ended)
	}
	return last
}

// Spans returns the first n of a user's attempts that run or have ended since a time. Those that run
// come first, from the newest job on, and then the others by their end, latest first.
func Spans(view View, user string, since int64, n int) (spans []Span) {
	var sources spanHeap
	view(func(all *Records) {
		t := &all.Jobs
		spans = t.runningSpans(user, n)
		// Each of these has an attempt that ended at its stamp, so no later one can have any of the first n.
		recent := t.listing.recent[user]
		for _, s := range slices.Backward(recent[max(0, len(recent)-(n-len(spans))):]) {
			if s.at < since {
				break
			}
			id, place := ledger.JobOf(s.id)
			if job := t.ByID[id]; place >= 0 || job.Array == nil {
				sources = appendEnded(sources, s.id, job, place, t.ByID[s.id].Attempts)
			} else {
				sources = append(sources, spanSource{Job: job, at: s.at, packed: len(job.Array.Ended), record: id})
			}
		}
	})
	// A version of a job never changes, so tasks are unpacked without the lock.
	for heap.Init(&sources); len(sources) > 0 && sources[0].at >= since && len(spans) < n; {
		next := heap.Pop(&sources).(spanSource)
		if next.Attempt != nil {
			spans = append(spans, next.Span)
			continue
		}
		for _, source := range next.unpack() {
			heap.Push(&sources, source)
		}
	}
	return spans
}

func (t *Jobs) runningSpans(user string, n int) (spans []Span) {
	add := func(job, record *Job) {
		if _, place := ledger.JobOf(record.ID); record.State() == Running {
			spans = append(spans, Span{job, place, &record.Attempts[len(record.Attempts)-1]})
		}
	}
	for _, c := range slices.Backward(t.listing.shelves[shelf{user, Running}]) {
		if len(spans) == n {
			break
		}
		job := t.ByID[c.id]
		if job.Array == nil {
			add(job, job)
		}
		for task := range t.Begun(c.id) {
			if add(job, task); len(spans) == n {
				break
			}
		}
	}
	return spans
}

// spanSource is a span that ended at a time, or else the first so many packed tasks of an array, none
// of whose attempts ended later.
type spanSource struct {
	Span
	at     int64
	packed int
	// record is the id in the stamp that led to it.
	record uint64
}

func appendEnded(sources []spanSource, record uint64, job *Job, place int, attempts []Attempt) []spanSource {
	for i := range attempts {
		if a := &attempts[i]; a.Outcome != "" {
			sources = append(sources, spanSource{Span: Span{job, place, a}, at: a.Ended, record: record})
		}
	}
	return sources
}

// unpack splits the last task off.
func (s spanSource) unpack() []spanSource {
	ended := s.Job.Array.Ended[s.packed-1]
	var task struct {
		End struct {
			Reused uint64 `cbor:"10,keyasint"`
		} `cbor:"8,keyasint"`
		Attempts []Attempt `cbor:"9,keyasint"`
		Lag      int64     `cbor:"16,keyasint"`
	}
	_ = decoder.Unmarshal(ended.Packed, &task) // fold wrote it
	if task.End.Reused != 0 {
		// These are an earlier job's attempts, and so are those of all tasks before it.
		return nil
	}
	sources := appendEnded(nil, s.record, s.Job, int(ended.Place), task.Attempts)
	if s.packed--; len(sources) > 0 {
		s.at = (&Job{Attempts: task.Attempts}).lastEnd() + task.Lag
	}
	if s.packed > 0 {
		sources = append(sources, s)
	}
	return sources
}

// spanHeap has the latest on top.
type spanHeap []spanSource

func (h spanHeap) Len() int      { return len(h) }
func (h spanHeap) Swap(a, b int) { h[a], h[b] = h[b], h[a] }
func (h *spanHeap) Push(s any)   { *h = append(*h, s.(spanSource)) }

// Less is a total order, so that pages of different lengths agree.
func (h spanHeap) Less(a, b int) bool {
	x, y := &h[a], &h[b]
	switch {
	case x.at != y.at:
		return x.at > y.at
	case x.record != y.record:
		return x.record > y.record
	case x.Attempt == nil || y.Attempt == nil:
		return x.Attempt != nil
	}
	return x.Place > y.Place || x.Place == y.Place && x.Attempt.Number > y.Attempt.Number
}

func (h *spanHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
