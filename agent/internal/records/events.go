package records

import (
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/events"
)

const (
	// keptEvents bounds each shelf of the log.
	keptEvents = 4096
	// keptMarks is for how many later reports a report is still known as a repeat.
	keptMarks = 8192
)

// Event is one entry of the log.
type Event struct {
	Number uint64 `cbor:"1,keyasint,omitempty"`
	// Time is in nanoseconds since 1970, by the leader's clock.
	Time     int64         `cbor:"2,keyasint"`
	Kind     events.Kind   `cbor:"3,keyasint"`
	Reporter string        `cbor:"4,keyasint,omitempty"`
	Node     string        `cbor:"5,keyasint,omitempty"`
	User     string        `cbor:"6,keyasint,omitempty"`
	Call     string        `cbor:"7,keyasint,omitempty"`
	Message  string        `cbor:"8,keyasint,omitempty"`
	Delay    time.Duration `cbor:"9,keyasint,omitempty"`
	Loss     float64       `cbor:"10,keyasint,omitempty"`
	// FailureRate is the node's, when the event was logged.
	FailureRate float64 `cbor:"11,keyasint,omitempty"`
	// Incarnation is the process that started, stopped or failed. With a start, Stopped is the one
	// before it, if that stopped cleanly.
	Incarnation uint64 `cbor:"12,keyasint,omitempty"`
	Stopped     uint64 `cbor:"13,keyasint,omitempty"`
}

// Private reports whether the event is about a call or a job, and so for its user and admins only.
func (e *Event) Private() bool { return e.User != "" || e.Call != "" }

// Shelf is a class of events with a bound of its own, so that frequent ones never push out rare ones.
type Shelf int

// The shelves.
const (
	GridShelf Shelf = iota
	CallShelf
	CheckpointShelf
	Shelves
)

// Shelf returns where the event is kept.
func (e *Event) Shelf() Shelf {
	switch {
	case e.Kind == events.Checkpoint || e.Kind == events.Dropped:
		return CheckpointShelf
	case e.Private():
		return CallShelf
	}
	return GridShelf
}

// EventLog is the grid's newest events, and the lives of its nodes. The zero value is empty.
type EventLog struct {
	// Last is the number of the newest event. Each shelf is in the order of the numbers.
	Last    uint64           `cbor:"1,keyasint,omitempty"`
	Shelves [Shelves][]Event `cbor:"2,keyasint"`
	// Marks has the newest batch of each recent source. Reports counts all batches.
	Marks   map[uint64]Mark `cbor:"3,keyasint,omitempty"`
	Reports uint64          `cbor:"4,keyasint,omitempty"`
	// Watched is how long the grid has had a leader. Lives are measured by it, and so by no wall clock.
	Watched time.Duration   `cbor:"5,keyasint,omitempty"`
	Lives   map[string]Life `cbor:"6,keyasint,omitempty"`
}

// Mark is a source's newest batch, and the count of reports when it came.
type Mark struct {
	Batch uint64 `cbor:"1,keyasint"`
	At    uint64 `cbor:"2,keyasint"`
}

// Report is one batch of one source. It counts only if its number is above the source's earlier ones.
type Report struct {
	Source uint64  `cbor:"1,keyasint"`
	Batch  uint64  `cbor:"2,keyasint"`
	Events []Event `cbor:"3,keyasint"`
}

// EventBatch adds to the log. Its fields apply in order.
type EventBatch struct {
	// Watched raises that of the log to itself.
	Watched time.Duration `cbor:"1,keyasint,omitempty"`
	Reports []Report      `cbor:"2,keyasint,omitempty"`
	// Forget names nodes that have left the grid.
	Forget []string `cbor:"3,keyasint,omitempty"`
}

func (l EventLog) clone() EventLog {
	for i := range l.Shelves {
		l.Shelves[i] = slices.Clone(l.Shelves[i])
	}
	l.Marks, l.Lives = maps.Clone(l.Marks), maps.Clone(l.Lives)
	return l
}

func (l *EventLog) apply(b *EventBatch) {
	if l.Marks == nil {
		l.Marks = make(map[uint64]Mark)
	}
	if l.Lives == nil {
		l.Lives = make(map[string]Life)
	}
	l.Watched = max(l.Watched, b.Watched)
	for _, r := range b.Reports {
		if mark, known := l.Marks[r.Source]; known && r.Batch <= mark.Batch {
			continue
		}
		l.Reports++
		l.Marks[r.Source] = Mark{r.Batch, l.Reports}
		for _, e := range r.Events {
			l.record(e)
		}
	}
	if len(l.Marks) > 2*keptMarks {
		maps.DeleteFunc(l.Marks, func(_ uint64, m Mark) bool { return l.Reports-m.At >= keptMarks })
	}
	for _, name := range b.Forget {
		delete(l.Lives, name)
	}
}

func (l *EventLog) add(e Event) {
	l.Last++
	e.Number, e.FailureRate = l.Last, l.FailureRate(e.Node)
	shelf := &l.Shelves[e.Shelf()]
	*shelf = append((*shelf)[max(0, len(*shelf)+1-keptEvents):], e)
}
