package client

import (
	"fmt"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/units"
)

// EventKind says what happened to a call. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	// Waiting: the call has no slot, and Message says why.
	Waiting = EventKind(calls.Waiting)
	// Started: an attempt was sent to Node.
	Started = EventKind(calls.Started)
	// Progressed: the service has come to Done of Total.
	Progressed = EventKind(calls.Progressed)
	// Checkpointed: a checkpoint is in the store.
	Checkpointed = EventKind(calls.Checkpointed)
	// Lost: the attempt on Node is given up, and Message says why.
	Lost = EventKind(calls.Lost)
	// Resumed: the attempt on Node has restored a checkpoint.
	Resumed = EventKind(calls.Resumed)
	// Moved: the attempt on Node has ended with a checkpoint, and the call goes on elsewhere.
	Moved = EventKind(calls.Moved)
	// Interval: Message gives the time between checkpoints, and how it was chosen.
	Interval = EventKind(calls.Interval)
	// Warned: the call goes on, but with the problem in Message.
	Warned = EventKind(calls.Warned)
)

// Event is news of a call.
type Event struct {
	Kind EventKind
	// Call is the call's id, as from Future.ID.
	Call string
	// Node is the SeD's name, if the event is about one.
	Node    string
	Message string
	// Done and Total are in the service's own units.
	Done, Total float64

	_ [0]func() // forbids ==, so that a later field may be a slice
}

// String describes the event in a line.
func (e Event) String() string {
	switch {
	case e.Kind == Progressed:
		return fmt.Sprintf("at %s on %s", units.Progress(e.Done, e.Total), e.Node)
	case e.Kind == Resumed:
		return "resumed from a checkpoint on " + e.Node
	case e.Message != "":
		return string(e.Kind) + ": " + e.Message
	}
	return string(e.Kind) + " on " + e.Node
}
