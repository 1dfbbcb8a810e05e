package supervisor

import (
	"math"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/payload"
)

// Call is one call. Its caller sets the policy, FilesTo and OnEvent before Start.
type Call struct {
	calls.Call
	// FilesTo is the folder for the result's files. Empty means a new temporary one.
	FilesTo string
	OnEvent func(calls.Event)
	// Unwanted must be set if the output is kept. It gets the id of each one that is discarded, and must not block.
	Unwanted func(id string)

	// keeper is nil unless the call is a job.
	keeper   Keeper
	input    codec.Value
	transfer *transfer
	journey  *journey
	// fetched holds the result, if that came as a stream.
	fetched Sink
	done    chan struct{}
	output  codec.Value
	err     error
}

// Done is closed once the call has ended and its events have been passed on.
func (c *Call) Done() <-chan struct{} { return c.done }

// Result may be read once Done is closed.
func (c *Call) Result() (codec.Value, error) { return c.output, c.err }

// Fail ends a call that was never started.
func (c *Call) Fail(err error) {
	c.err, c.done = err, make(chan struct{})
	close(c.done)
}

// Load gives a call its input.
func (c *Call) Load(input codec.Value) {
	if c.input = input; payload.Small(input) {
		c.Input = input.Data
	} else {
		c.Bulk = payload.Describe(input)
	}
}

// Start begins a call.
func (s *Supervisor) Start(c *Call, input codec.Value) {
	c.Shell, c.done, c.Observed = c, make(chan struct{}), c.OnEvent != nil
	c.Load(input)
	c.Need.Priority = int32(min(max(int64(c.Need.Priority)+int64(s.tenure.Priority), math.MinInt32), math.MaxInt32))
	s.step(func(now time.Time) {
		if s.closed {
			c.Fail(errClosed)
		} else {
			s.count(1)
			s.machine.Submit(now, &c.Call)
		}
	})
}

// Cancel ends a call for the given cause, unless it has ended.
func (s *Supervisor) Cancel(c *Call, cause error) {
	s.step(func(time.Time) { s.machine.Cancel(&c.Call, cause) })
}

// Name returns an id of the call that is unique in the grid.
func (s *Supervisor) Name(c *Call) string { return ledger.Key{ID: s.session}.Name(c.ID) }

func (h host) Notify(call *calls.Call, e calls.Event) {
	c := call.Shell.(*Call)
	if c.journey.note(e); c.Durable {
		c.keeper.Note(e)
	} else if c.Observed {
		h.news.post(func() { c.OnEvent(e) }, e.Kind == calls.Progressed)
	} else {
		h.news.post(func() { h.Log.Warn(e.Message, "service", c.Need.Service, "node", e.Node) }, true)
	}
}

func (h host) Finish(call *calls.Call, output []byte, err error) {
	c := call.Shell.(*Call)
	c.journey.finish()
	if c.err = err; err != nil {
		h.Halt(call)
		c.output = codec.Value{}
	} else if output != nil {
		c.output = codec.Value{Data: output}
	}
	c.input, c.Input = codec.Value{}, nil
	if c.Durable {
		c.keeper.End()
	} else if h.count(-1); c.Observed {
		h.news.post(func() { close(c.done) }, false)
	} else {
		close(c.done)
	}
}
