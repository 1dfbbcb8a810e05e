// Package chaos runs a grid of real processes under a seeded schedule of faults, and checks the
// history of that run against the grid's promises. The run is its tests. The package itself is the
// part that needs no grid: the history, the schedule and the checker.
package chaos

import (
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// Kind says what an event records.
type Kind string

// The kinds of event, with the fields that each sets.
const (
	// Asked: Work is about to be submitted or called, under Key.
	Asked Kind = "asked"
	// Refused: a submission of Key gave Error, and will be repeated.
	Refused Kind = "refused"
	// Acknowledged: a submission of Key gave Job.
	Acknowledged Kind = "acknowledged"
	// Cancelling: Key is about to be cancelled. Cancelled: the grid has confirmed that.
	Cancelling Kind = "cancelling"
	Cancelled  Kind = "cancelled"
	// Began: Part of Key runs on Node as Run. Resumed: Run restored a checkpoint at Step.
	// Finished: Run is about to return a result.
	Began    Kind = "began"
	Resumed  Kind = "resumed"
	Finished Kind = "finished"
	// Read: waiting for Key gave the Value of a Run for each part, or Error. Downloaded: so did asking
	// over HTTP after that. Reread: so did asking again at the end of the round.
	Read       Kind = "read"
	Downloaded Kind = "downloaded"
	Reread     Kind = "reread"
	// Browsed: a request over HTTP got Status from Node, or zero for no answer. With a Key it asked for
	// that job, whose outcome had been read, and was told State.
	Browsed Kind = "browsed"
	// Settled: a round is over, and its last outcome came at Ended.
	Settled Kind = "settled"
	// Sampled: after a round of Phase, Node had Role and held Usage.
	Sampled Kind = "sampled"
	// Listed: the list after a round has Job in State since Ended, and Endings of its attempts succeeded or failed.
	Listed Kind = "listed"
	// Struck: Fault began on Node, which had Role. Healed: it is over, and lost Packets.
	Struck Kind = "struck"
	Healed Kind = "healed"
	// Led: Node is seen to lead, and another did before.
	Led Kind = "led"
	// Exited: Node's process ended though nobody killed it.
	Exited Kind = "exited"
)

// Event is one line of a history.
type Event struct {
	// At and Ended are in nanoseconds since 1970. All processes share one clock.
	At      int64  `json:"at"`
	Kind    Kind   `json:"kind"`
	Key     string `json:"key,omitempty"`
	Job     string `json:"job,omitempty"`
	Node    string `json:"node,omitempty"`
	Run     string `json:"run,omitempty"`
	Part    int    `json:"part,omitempty"`
	Status  int    `json:"status,omitempty"`
	Phase   Phase  `json:"phase,omitempty"`
	Usage   Usage  `json:"usage,omitempty"`
	Step    int    `json:"step,omitempty"`
	Value   string `json:"value,omitempty"`
	State   string `json:"state,omitempty"`
	Ended   int64  `json:"ended,omitempty"`
	Endings int    `json:"endings,omitempty"`
	Role    string `json:"role,omitempty"`
	Packets int    `json:"packets,omitempty"`
	// Error is the kind of an error, and Message its text.
	Error   string `json:"error,omitempty"`
	Message string `json:"message,omitempty"`
	Work    *Work  `json:"work,omitempty"`
	Fault   *Fault `json:"fault,omitempty"`
}

// Record stamps an event and adds it to a history in one write, so that processes can share a file
// that they have opened for appending.
func Record(history io.Writer, e Event) error {
	e.At = time.Now().UnixNano()
	return json.NewEncoder(history).Encode(e)
}

// Load reads a history.
func Load(history io.Reader) ([]Event, error) {
	var events []Event
	for decoder := json.NewDecoder(history); decoder.More(); {
		var e Event
		if err := decoder.Decode(&e); err != nil {
			return nil, fmt.Errorf("event %d of the history: %w", len(events)+1, err)
		}
		events = append(events, e)
	}
	return events, nil
}
