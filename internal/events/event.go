// Package events carries what happens in a grid to the leader's log, and reads that log.
package events

import (
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// Kind is a class of events. Its text is stored and printed, so it never changes.
type Kind string

// The kinds. Only the leader logs the last five.
const (
	Suspicion    Kind = "suspicion"    // a node seems to have died
	Checkpoint   Kind = "checkpoint"   // a call saved its state
	Restart      Kind = "restart"      // a call began a further attempt
	Migration    Kind = "migration"    // a call left a SeD with a checkpoint
	Attachment   Kind = "attachment"   // a node found its first parent
	Reattachment Kind = "reattachment" // a node found a parent again
	Start        Kind = "start"        // a node started, or came back
	Stop         Kind = "stop"         // a node stopped cleanly
	Power        Kind = "power"        // a machine does not sleep or wake as it should
	Sleep        Kind = "sleep"        // a SeD was told to sleep, which ends its observed life
	Wake         Kind = "wake"         // a SeD is back from its sleep
	Failure      Kind = "failure"      // a node went with no clean stop
	Election     Kind = "election"     // a master began to lead
	Dropped      Kind = "dropped"      // there was no room for some events
)

var kinds = []string{
	string(Suspicion), string(Checkpoint), string(Restart), string(Migration), string(Attachment), string(Reattachment), string(Start),
	string(Stop), string(Power), string(Sleep), string(Wake), string(Failure), string(Election), string(Dropped),
}

// ParseKinds returns each of the named kinds once.
func ParseKinds(names []string) (named []Kind, err error) {
	for _, name := range names {
		if !slices.Contains(kinds, name) {
			return nil, fault.New(fault.Invalid, "%.32q is no kind of event%s; the kinds are %s", name, suggest.Hint(name, kinds), strings.Join(kinds, ", "))
		}
		if !slices.Contains(named, Kind(name)) {
			named = append(named, Kind(name))
		}
	}
	return named, nil
}

// Limits of one report, which the leader enforces.
const (
	MaxBatch   = 256
	MaxName    = 128
	MaxMessage = 512
)

// Event is something that happened.
type Event struct {
	Kind Kind
	// Node is the node that it is about. Call is the id of a call or a job, and User its owner,
	// who alone sees the event, with the admins. A client need not give the user.
	Node, User, Call string
	Message          string
	// Delay is the round trip of the link concerned, and Loss its share of lost heartbeats.
	Delay time.Duration
	Loss  float64
}

func (e Event) wire() *pb.GridEvent {
	return &pb.GridEvent{
		Kind: string(e.Kind), Node: wording.Clip(e.Node, MaxName), User: wording.Clip(e.User, MaxName), Call: wording.Clip(e.Call, MaxName),
		Message: wording.Clip(e.Message, MaxMessage), Delay: int64(e.Delay), Loss: e.Loss,
	}
}
