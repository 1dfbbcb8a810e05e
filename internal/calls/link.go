package calls

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// linkLinger is how long an unused link stays. For a suspected SeD that is how long it is avoided,
// and how long it can still be told to stop its attempts.
const linkLinger = time.Minute

// Link is a supervisor's tie to one incarnation of a SeD.
type Link struct {
	Peer *pb.Peer
	// Shell belongs to the host.
	Shell any

	connected, suspected bool
	// lost says that the link's attempts were given up. It holds until the SeD is both connected
	// and trusted.
	lost      bool
	memory    uint64
	roundTrip time.Duration
	attempts  int
	used      time.Time
	out       outbox
	// paces are by service.
	paces map[string]*ledger.Pace
}

type outbox struct {
	drops    []uint64
	starts   []*pb.Start
	steers   []*pb.Steer
	releases []*pb.ClassSlots
	goodbye  bool
}

// Up reports whether the SeD is connected and trusted.
func (l *Link) Up() bool { return l.connected && !l.lost }

// AtStake reports whether the link has attempts that were not given up.
func (l *Link) AtStake() bool { return l.attempts > 0 && !l.lost }

// RoundTrip is how long the SeD last took to welcome the supervisor.
func (l *Link) RoundTrip() time.Duration { return l.roundTrip }

// Take returns the next batch for the link's SeD, or nil.
func (l *Link) Take() *pb.ExchangeRequest {
	out := l.out
	if len(out.drops)+len(out.starts)+len(out.steers)+len(out.releases) == 0 && !out.goodbye {
		return nil
	}
	n := ledger.Batch(out.starts, func(s *pb.Start) int { return len(s.Input) + ledger.BulkSize(s.Bulk) })
	if n < len(out.starts) {
		l.out.starts = out.starts[n:]
		return &pb.ExchangeRequest{Starts: out.starts[:n]}
	}
	l.out = outbox{}
	return &pb.ExchangeRequest{Drops: out.drops, Starts: out.starts, Steers: out.steers, Releases: out.releases, Goodbye: out.goodbye}
}

// Link returns the link to the SeD of the call's attempt, or nil.
func (c *Call) Link() *Link { return c.link }

func (c *Call) occupy(e *lease) {
	c.lease = e
	e.sent++
	e.peak = max(e.peak, e.sent)
}

// vacate takes the call's attempt out of its slot.
func (c *Call) vacate() {
	if c.lease != nil {
		c.lease.sent--
		c.lease = nil
	}
}

// attach ties the call to an attempt on l, which is the newest of the machine's.
func (m *Machine) attach(c *Call, l *Link) {
	m.lastOrder++
	c.link, c.order = l, m.lastOrder
	l.attempts++
}

// detach ends the call's tie to its attempt. If that may still run, the SeD is told at once; else
// with the next batch.
func (m *Machine) detach(c *Call, running bool) {
	l := c.link
	if l == nil {
		return
	}
	m.recallScout(c)
	c.vacate()
	c.link = nil
	l.attempts--
	l.out.drops = append(l.out.drops, c.ID, c.Attempt)
	if running {
		m.host.Halt(c)
		m.host.Flush(l)
	}
}

// Broken says that the link's stream broke. That is no death: the SeD goes on with its attempts.
func (m *Machine) Broken(l *Link) {
	l.connected = false
	for _, k := range m.classes {
		for _, e := range k.leases {
			if e.link == l {
				e.slots = 0
			}
		}
	}
}

// Welcome says that the link has a new stream, on which the SeD has answered after roundTrip.
func (m *Machine) Welcome(l *Link, w *pb.Welcome, roundTrip time.Duration) {
	held := make(map[*Call]bool)
	if l.out = (outbox{goodbye: l.out.goodbye}); m.framework != nil {
		m.inherit(l, w.GetTasks())
	}
	for pairs := w.GetHeld(); len(pairs) >= 2; pairs = pairs[2:] {
		if c := m.attempt(l, pairs[0], pairs[1]); c != nil {
			held[c] = true
		} else if m.kept[pairs[0]] != (kept{l, pairs[1]}) {
			l.out.drops = append(l.out.drops, pairs[0], pairs[1])
		}
	}
	for _, c := range slices.Backward(m.attemptsOn(l)) {
		switch {
		case held[c]:
			// An earlier machine may have recorded as lost what this one finds at its first welcome.
			if l.memory == 0 && !l.lost {
				m.note(c, Adopted)
			}
			if c.steered {
				m.steer(c)
			}
			continue
		case c.memory == w.GetMemory():
			c.refund()
			m.note(c, Returned)
		case c.queued == nil:
			if c.charged = true; !m.survive(c, "gave the call up, having lost touch with its supervisor") {
				continue
			}
		}
		m.detach(c, true)
		m.requeue(c)
	}
	l.connected, l.memory, l.roundTrip = true, w.GetMemory(), roundTrip
	if m.heal(l); l.lost && m.framework != nil {
		// No second suspicion would come for the tasks that were inherited just now.
		m.lose(l, "stopped sending heartbeats", false)
	}
	m.host.Flush(l)
}

func (m *Machine) attempt(l *Link, id, attempt uint64) *Call {
	if c := m.calls[id]; c != nil && c.link == l && c.Attempt == attempt {
		return c
	}
	return nil
}

// retire closes a link that nothing has used for long.
func (m *Machine) retire(now time.Time, l *Link) bool {
	if l.attempts > 0 {
		l.used = now
	}
	if now.Sub(l.used) < linkLinger {
		return false
	}
	m.Broken(l)
	m.host.Disconnect(l)
	if l.lost {
		m.askAgain()
	}
	return true
}
