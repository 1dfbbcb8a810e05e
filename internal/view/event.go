package view

import (
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// measures are what an event and a link share. Delay and loss are absent if they were not measured.
type measures struct {
	Delay           float64  `json:"delay_seconds,omitempty"`
	Loss            *float64 `json:"loss,omitempty"`
	FailuresPerHour float64  `json:"failures_per_hour"`
}

func measuresOf(delay int64, loss, rate float64) measures {
	m := measures{Delay: seconds(delay), FailuresPerHour: rate}
	if delay > 0 || loss > 0 {
		m.Loss = &loss
	}
	return m
}

// Event is one entry of the grid's log.
type Event struct {
	Number   uint64    `json:"number"`
	Time     time.Time `json:"time"`
	Kind     string    `json:"kind"`
	Node     string    `json:"node"`
	User     string    `json:"user,omitempty"`
	Call     string    `json:"call,omitempty"`
	Message  string    `json:"message"`
	Reporter string    `json:"reporter"`
	measures
}

// EventOf converts an event.
func EventOf(e *pb.GridEvent) Event {
	return Event{
		e.GetNumber(), Time(e.GetTime()), e.GetKind(), e.GetNode(), e.GetUser(), e.GetCall(), e.GetMessage(), e.GetReporter(),
		measuresOf(e.GetDelay(), e.GetLoss(), e.GetFailuresPerHour()),
	}
}

// Link is a node's link to its parent, and its record of failures.
type Link struct {
	Node     string  `json:"node"`
	Parent   string  `json:"parent"`
	Jitter   float64 `json:"jitter_seconds,omitempty"`
	Failures uint32  `json:"failures"`
	Observed float64 `json:"observed_seconds"`
	measures
}

// LinkOf converts a link.
func LinkOf(l *pb.NodeLink) Link {
	return Link{l.GetNode(), l.GetParent(), seconds(l.GetJitter()), l.GetFailures(), seconds(l.GetLived()), measuresOf(l.GetDelay(), l.GetLoss(), l.GetFailuresPerHour())}
}
