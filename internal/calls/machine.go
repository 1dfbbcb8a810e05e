// Package calls decides how a supervisor's calls run: which SeD gets each attempt, and what follows
// when one is lost. It does no I/O and reads no clock.
package calls

import (
	"cmp"
	"container/list"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// TickPeriod is how often Machine.Tick should come. An unused slot goes back after one or two.
const TickPeriod = 100 * time.Millisecond

// These are a call's Retries and CrashLimit unless its caller says otherwise.
const (
	DefaultRetries    = 25
	DefaultCrashLimit = 3
)

// Host does what the machine decides. It must not call back into the machine.
type Host interface {
	// Connect keeps a stream open to the link's SeD, and watches it, until Disconnect.
	Connect(*Link)
	Disconnect(*Link)
	// Flush says that the link's Take has something, and FlushDemands that TakeDemands has.
	Flush(*Link)
	FlushDemands()
	// Upload sends the call's input from offset.
	Upload(l *Link, c *Call, offset int64)
	// Download fetches the call's result, going on from where it stopped, and then calls Fetched.
	Download(l *Link, c *Call, result *pb.Bulk)
	// Halt stops the transfer of the call's last attempt, and discards what it fetched.
	Halt(*Call)
	// Notify passes on news of a call.
	Notify(*Call, Event)
	// Finish ends a call, once. A result that was fetched has no output here.
	Finish(c *Call, output []byte, err error)
}

// EventKind says what happened to a call.
type EventKind string

// The kinds of event.
const (
	Waiting      EventKind = "waiting"
	Started      EventKind = "started"
	Progressed   EventKind = "progressed"
	Checkpointed EventKind = "checkpointed"
	Lost         EventKind = "lost"
	Resumed      EventKind = "resumed"
	Warned       EventKind = "warned"
	Moved        EventKind = "moved"
	Stayed       EventKind = "stayed"
	Interval     EventKind = "interval"
)

// Event is news of a call.
type Event struct {
	Kind          EventKind
	Node, Message string
	Done, Total   float64
	// Checkpoint is the one that was saved, or resumed from.
	Checkpoint *pb.Checkpoint
}

// Policy is how a call is to be run.
type Policy struct {
	Need Need
	// Service is empty unless the need is for ledger.AnyService.
	Service string
	// Retries is how many lost attempts may be replaced, and CrashLimit how many SeDs may die under
	// the call between two of its checkpoints.
	Retries, CrashLimit int
	AtMostOnce          bool
	// Stay says that the call moves only on request.
	Stay bool
	// Uneven says that the run times of like calls tell nothing of this one's.
	Uneven bool
	// Keep leaves the output on the grid.
	Keep pb.Keep
	// Patient, unless nil, reports whether the call is to wait even though no SeD fits it.
	Patient func() bool
	// CheckpointEvery is zero for the SeD's choice, and negative for none.
	CheckpointEvery time.Duration
	// Deadline is zero if there is none.
	Deadline time.Time
	// Observed says that somebody wants every event, not only warnings.
	Observed bool
	// Durable marks a job. It comes with its id, waits for a SeD however long that takes, and may
	// pass to another machine: see Placement, Adopt and Release.
	Durable bool
}

// Call is a call from its submission to its end.
type Call struct {
	Policy
	// Input is the encoded input, or nil if Bulk describes it.
	Input []byte
	Bulk  *pb.Bulk
	// Task is the call's index, if it is a task of an array.
	Task uint32
	// Turn lets a new call go before those of its class that have a higher one.
	Turn uint64
	// Launch is set if the call is a task of a framework.
	Launch *pb.Launch
	// Shell belongs to the host.
	Shell any

	ID uint64
	// Attempt only rises, so a checkpoint from a forgotten attempt never hides a newer one.
	Attempt uint64
	// AttemptFloor is below the number of every attempt that this machine sends.
	AttemptFloor uint64
	// Usage is what a SeD last said of any attempt.
	Usage Usage

	// class is nil while an attempt runs that was adopted from an earlier machine, or has yielded.
	class *class
	// yielded says that the attempt has left its lease, to wait for calls of its own.
	yielded bool
	// atLarge says that the attempt is a suspect of a crash though it has no lease.
	atLarge bool
	// queued is the call's place in its class's queue. A call that is both queued and on a link has
	// an attempt on a suspected SeD, which is adopted if that answers before another has room.
	queued *list.Element
	link   *Link
	// lease is nil once the attempt has left its slot.
	lease *lease
	// order rises with every attempt that the machine sends.
	order uint64
	// memory is that of the SeD when the attempt was sent.
	memory uint64

	resume pb.Resume
	losses int
	// crashes names the SeDs that died under the call since its last checkpoint.
	crashes []string
	// charged and blamed say that the present attempt is counted in losses and in crashes.
	charged, blamed bool
	// sequence is that of the last checkpoint of the present attempt that was announced.
	sequence uint64
	whereabouts
	// want is set if the call is only the placeholder for an offer.
	want *want
	// began and answered say that a task has all its input, and that it has ended by itself.
	began, answered bool
}

// Machine is the state of one supervisor. It is not safe for concurrent use.
type Machine struct {
	host    Host
	calls   map[uint64]*Call
	byNeed  map[Need]*class
	classes []*class
	links   []*Link
	kept    map[uint64]kept
	// shunning holds the calls that a SeD could not resume.
	shunning []*Call

	lastCall, lastOrder uint64
	lastClass           uint32
	// ended lists calls whose checkpoints can go, and withdrawn the classes that are gone.
	ended     []uint64
	withdrawn []uint32
	// rootless is why no root can be asked for slots, if none can.
	rootless string
	// framework is nil unless the machine is one's.
	framework *framework
}

// New returns a machine with no calls.
func New(host Host) *Machine {
	return &Machine{host: host, calls: make(map[uint64]*Call), byNeed: make(map[Need]*class), kept: make(map[uint64]kept)}
}

// Submit takes on a call and gives it its id.
func (m *Machine) Submit(now time.Time, c *Call) {
	if !c.Durable {
		m.lastCall++
		c.ID = m.lastCall
	}
	m.calls[c.ID] = c
	m.join(c, c.Need)
	c.queueInTurn()
	m.dispatch(now, c.class)
	m.tellReason(c)
}

// Cancel ends a call that has not ended, because its context did or its supervisor closed.
func (m *Machine) Cancel(c *Call, cause error) {
	if m.calls[c.ID] != c {
		return
	}
	if e := c.lease; c.Launch != nil && e != nil && e.sent <= e.slots {
		// A task that is stopped takes its slot out of the lease, so that must not be offered meanwhile.
		e.slots--
	}
	if c.Launch != nil && c.link != nil {
		m.finish(c, nil, fault.New(fault.KindOf(cause), "the framework stopped the task on %s (%w)", c.link.Peer.GetName(), cause))
		return
	}
	where := ""
	if reason := m.Reason(c); reason != "" {
		where = " while it waited: " + reason
	} else if c.link != nil {
		where = " while it ran on " + c.link.Peer.GetName()
	}
	m.finish(c, nil, fault.New(fault.KindOf(cause), "the call of %q ended (%w)%s", cmp.Or(c.Service, c.Need.Service), cause, where))
}

// Pending returns the calls that have not ended, oldest first.
func (m *Machine) Pending() []*Call {
	pending := make([]*Call, 0, len(m.calls))
	for _, id := range slices.Sorted(maps.Keys(m.calls)) {
		pending = append(pending, m.calls[id])
	}
	return pending
}

// Goodbye tells every SeD to forget the supervisor, and returns the links.
func (m *Machine) Goodbye() []*Link {
	for _, l := range m.links {
		l.out.goodbye = true
		m.host.Flush(l)
	}
	return slices.Clone(m.links)
}

// Reason says why a call waits, if it does and that is known.
func (m *Machine) Reason(c *Call) string {
	if c.queued == nil {
		return ""
	}
	reason := cmp.Or(m.rootless, c.class.delay.GetReason())
	if reason != "" && len(c.crashes) > 1 {
		reason += "; these SeDs died while the call ran, so it may be what kills them: " + strings.Join(c.crashes, ", ")
	}
	if reason != "" && c.refusal != "" {
		reason += "; " + c.refusal
	}
	return reason
}

func (m *Machine) tellReason(c *Call) {
	if reason := m.Reason(c); reason != "" {
		m.notify(c, Event{Kind: Waiting, Message: reason})
	}
}

func (m *Machine) notify(c *Call, e Event) {
	if c.Observed || e.Kind == Warned {
		m.host.Notify(c, e)
	}
}

func (m *Machine) finish(c *Call, output []byte, err error) {
	if m.recallScout(c); c.Durable {
		m.keep(c)
	}
	m.detach(c, err != nil)
	m.leave(c)
	delete(m.calls, c.ID)
	if c.Stored() && !c.Durable {
		m.sweep(c.ID)
	}
	if c.Launch != nil && !c.answered {
		// No result is left to deliver, and the task may still run.
		m.Forget(c)
	}
	m.host.Finish(c, output, err)
}

// sweep lets a call's checkpoints go.
func (m *Machine) sweep(id uint64) {
	if len(m.ended) < maxEnded {
		m.ended = append(m.ended, id)
		m.host.FlushDemands()
	}
}

// Slots returns how many slots the supervisor holds.
func (m *Machine) Slots() (n int) {
	for _, k := range m.classes {
		for _, e := range k.leases {
			n += e.slots
		}
	}
	return n
}

// Tick gives back what has gone unused, and sends what was not urgent.
func (m *Machine) Tick(now time.Time) {
	if m.forgive(now); m.framework != nil {
		m.tickFramework(now)
	}
	for _, k := range slices.Clone(m.classes) {
		m.trim(now, k)
	}
	m.links = slices.DeleteFunc(m.links, func(l *Link) bool {
		if len(l.out.drops) > 0 {
			m.host.Flush(l)
		}
		return m.retire(now, l)
	})
}
