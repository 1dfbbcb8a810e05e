package calls

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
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
		if c := m.calls[pairs[0]]; c != nil && c.link == l && c.Attempt == pairs[1] {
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

// FromSeD applies a batch, apart from its welcome.
func (m *Machine) FromSeD(now time.Time, l *Link, batch *pb.ExchangeResponse) {
	l.used = now
	for _, size := range batch.GetLeases() {
		m.resize(l, size)
	}
	for _, r := range batch.GetReports() {
		if c := m.attempt(l, r.GetCall(), r.GetAttempt()); c != nil {
			m.report(now, c, r)
		}
	}
	var returned []*Call
	for _, r := range batch.GetResults() {
		c := m.attempt(l, r.GetCall(), r.GetAttempt())
		if c != nil {
			c.Usage = Usage{c.Attempt, time.Duration(r.GetRan()), r.GetUsage()}
		}
		switch {
		case c == nil:
			// The call has ended or moved, and the drop is on its way.
		case r.GetOutcome() == pb.Outcome_OUTCOME_RETURNED:
			if c.lease != nil {
				c.lease.stalled = true
			}
			c.refund()
			m.note(c, Returned)
			m.detach(c, false)
			returned = append(returned, c)
		case r.GetOutcome() == pb.Outcome_OUTCOME_UNFIT:
			m.unfit(now, c, r)
		case r.GetOutcome() == pb.Outcome_OUTCOME_INTERRUPTED && r.GetCheckpoint() != nil:
			m.moved(now, c, r)
		case r.GetOutcome() == pb.Outcome_OUTCOME_INTERRUPTED:
			if r.GetStored() {
				c.resume = max(c.resume, pb.Resume_RESUME_POSSIBLE)
			}
			m.interrupted(now, c, r.GetError())
		default:
			c.atLarge = false
			m.result(now, c, r)
		}
	}
	for _, c := range slices.Backward(returned) {
		m.requeue(c)
	}
	m.dispatchAll(now)
}

func (m *Machine) attempt(l *Link, id, attempt uint64) *Call {
	if c := m.calls[id]; c != nil && c.link == l && c.Attempt == attempt {
		return c
	}
	return nil
}

func (m *Machine) resize(l *Link, size *pb.ClassSlots) {
	k := m.classByID(size.GetClass())
	if k == nil {
		if size.GetSlots() > 0 {
			m.release(l, size.GetClass(), int(size.GetSlots()))
		}
		return
	}
	e := k.leaseOn(l)
	e.slots, e.cores, e.memory = int(size.GetSlots()), size.GetCores(), size.GetMemory()
	e.most = max(e.most, e.slots)
}

func (m *Machine) report(now time.Time, c *Call, r *pb.Report) {
	e := Event{Node: c.link.Peer.GetName()}
	switch body := r.GetBody().(type) {
	case *pb.Report_WantInput:
		if c.Launch != nil && c.Bulk == nil {
			m.loseTask(c, "the instance that launched it left before its input had reached "+e.Node)
		} else {
			m.host.Upload(c.link, c, body.WantInput)
		}
		return
	case *pb.Report_Progress:
		e.Kind, e.Done, e.Total = Progressed, body.Progress.GetDone(), body.Progress.GetTotal()
	case *pb.Report_Saved:
		m.saved(c, body.Saved)
		return
	case *pb.Report_Resumed:
		e.Kind, e.Checkpoint = Resumed, body.Resumed
		c.learn(body.Resumed)
	case *pb.Report_Usage:
		c.Usage = Usage{Attempt: c.Attempt, Usage: body.Usage}
		m.note(c, Measured)
		return
	case *pb.Report_Interval:
		e.Kind, e.Message = Interval, body.Interval
	case *pb.Report_Wish:
		m.wish(now, c, body.Wish.GetSpeed())
		return
	case *pb.Report_Yielded:
		c.yielded, c.atLarge = true, true
		m.unseat(c)
		return
	case *pb.Report_Displaced:
		m.change(c, c.began, body.Displaced)
		return
	case *pb.Report_Began:
		m.change(c, true, c.displaced)
		return
	case *pb.Report_Stayed:
		e.Kind, e.Message = Stayed, body.Stayed
		if c.leaving() {
			m.recallScout(c)
		}
	case *pb.Report_Warning:
		e.Kind, e.Message = Warned, body.Warning
	default:
		return
	}
	m.notify(c, e)
}

func (m *Machine) saved(c *Call, checkpoint *pb.Checkpoint) {
	if c.learn(checkpoint); !c.blamed {
		c.crashes = nil
	}
	if checkpoint.GetSequence() != c.sequence {
		c.sequence = checkpoint.GetSequence()
		m.notify(c, Event{Kind: Checkpointed, Node: c.link.Peer.GetName(), Checkpoint: checkpoint})
	}
}

func (m *Machine) result(now time.Time, c *Call, r *pb.Result) {
	if e := c.lease; e != nil {
		e.stalled, e.class.heard = false, now
		ran := max(time.Duration(r.GetRan()), 1)
		e.pace.Add(ran)
		if k := e.class; k.runTime == 0 {
			k.runTime = ran
		} else {
			k.runTime += (ran - k.runTime) / 8
		}
	}
	if r.GetStored() {
		c.resume = max(c.resume, pb.Resume_RESUME_POSSIBLE)
	}
	if r.GetBulk() != nil {
		m.recallScout(c)
		c.vacate()
		m.host.Download(c.link, c, r.GetBulk())
		return
	}
	if !c.Durable {
		m.detach(c, false)
	}
	c.answered = r.GetOutcome() != pb.Outcome_OUTCOME_EVICTED
	var err error
	if e := r.GetError(); e != nil {
		err = fault.New(fault.Kind(e.GetKind()), "%s", e.GetMessage())
	}
	m.finish(c, r.GetOutput(), err)
}

// Fetched ends the call with the result that was downloaded, or with the error that no other
// attempt could mend. It does nothing if that attempt has been replaced.
func (m *Machine) Fetched(l *Link, c *Call, attempt uint64, err error) {
	if m.attempt(l, c.ID, attempt) == c {
		c.answered = true
		m.finish(c, nil, err)
	}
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
