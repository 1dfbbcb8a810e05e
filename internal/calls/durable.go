package calls

import (
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// The kinds of event that only durable calls have.
const (
	// Adopted: the attempt that was lost runs after all.
	Adopted EventKind = "adopted"
	// Returned: the attempt never ran.
	Returned EventKind = "returned"
	// Measured: the call's Usage is new. That of a result comes with no event.
	Measured EventKind = "measured"
)

// Usage is what a SeD has measured of an attempt.
type Usage struct {
	Attempt uint64
	// Ran is zero until the attempt has ended.
	Ran time.Duration
	*pb.Usage
}

// Placement is what another machine needs to take a call over. A durable call's host records it at
// the event Started, and sends that attempt only once the record is safe. A drop waits
// likewise, or a machine that can no longer record would stop what its successor is to adopt.
type Placement struct {
	Attempt uint64
	Peer    *pb.Peer
	Memory  uint64
	Losses  int
	Crashes []string
	// Home says that the attempt shares a SeD with its machine, which cannot outlive a crash to count
	// it. Only the host knows that.
	Home bool
}

// Placement describes the call's present attempt.
func (c *Call) Placement() Placement {
	return Placement{c.Attempt, c.link.Peer, c.memory, c.losses, append([]string(nil), c.crashes...), false}
}

// Stored reports whether the call may have checkpoints.
func (c *Call) Stored() bool { return c.resume != pb.Resume_RESUME_UNSPECIFIED }

// kept is the last attempt of a durable call that has ended. Its SeD holds on to it, so that it
// need not run again if the end is never recorded.
type kept struct {
	link    *Link
	attempt uint64
}

// Succeed prepares a machine that takes over from others of its session. Their leases may outlast
// them, and so may their calls, so it numbers its own from seed, which should be random.
func (m *Machine) Succeed(seed uint32) { m.lastClass, m.lastCall = seed>>1, uint64(seed)<<31 }

// Adopt takes over a durable call, which has its id, and its last attempt. A SeD is told to drop
// whatever the machine does not know, so all calls are adopted before the first Welcome.
func (m *Machine) Adopt(now time.Time, c *Call, p Placement, checkpointed bool) {
	m.attach(c, m.Meet(now, p.Peer))
	m.calls[c.ID] = c
	c.Attempt, c.losses, c.crashes = p.Attempt, p.Losses, p.Crashes
	c.memory, c.steered, c.atLarge = p.Memory, true, p.Home
	if checkpointed {
		c.resume = pb.Resume_RESUME_CERTAIN
	} else {
		c.resume = pb.Resume_RESUME_POSSIBLE
	}
}

// Release says that the end of a durable call is recorded.
func (m *Machine) Release(id uint64) {
	if k, ok := m.kept[id]; ok {
		delete(m.kept, id)
		k.link.attempts--
		k.link.out.drops = append(k.link.out.drops, id, k.attempt)
	}
}

func (m *Machine) keep(c *Call) {
	if c.link != nil {
		m.kept[c.ID] = kept{c.link, c.Attempt}
		c.vacate()
		c.link = nil
	}
}

func (m *Machine) note(c *Call, kind EventKind) {
	if c.Durable {
		m.host.Notify(c, Event{Kind: kind})
	}
}
