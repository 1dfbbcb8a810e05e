// Package ledger decides what runs on a SeD: which supervisor holds which slots, which attempts run
// or wait in them, and which results are kept. It does no I/O and reads no clock.
package ledger

import (
	"maps"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// MaxDepth is how many attempts a supervisor may have in one slot's pipeline.
	MaxDepth = 512
	// maxWait is how long an attempt waits behind others before it goes back to its supervisor.
	maxWait = 100 * time.Millisecond
	// maxIdle is how long a lease outlasts its use. Supervisors give slots back far sooner.
	maxIdle = 3 * time.Second
	// jobGrace is how long jobs run, and their results are held, with no master.
	jobGrace = 7 * 24 * time.Hour
	// noClass is one that no supervisor asks for.
	noClass = math.MaxUint32
)

// Host does what the ledger decides. It must not call back into the ledger.
type Host interface {
	// Run starts an attempt. Finish must follow, even after Discard.
	Run(*Attempt)
	// Discard stops an attempt that was run, and frees what it holds.
	Discard(*Attempt)
	// Steer says that what is wanted of an attempt that runs has changed: its Interval, or Leaving.
	Steer(*Attempt)
	// Flush says that Take has something for the session.
	Flush(*Session)
	// Forget says that the session is over.
	Forget(*Session)
	// Publish sends the ledger's part of the SeD's summary up the tree.
	Publish(capacity *pb.Capacity, leases []*pb.Lease, sessions []*pb.Session, lastOrder uint64)
}

// lease is the slots of one class of one session. It takes max(slots, running) × weight of the SeD's.
type lease struct {
	session        *Session
	class          uint32
	need           *pb.Need
	weight         int
	pace           *servicePace
	slots, running int
	queue          []*Attempt
	// used is when an attempt last came or went, or filled the last slot.
	used time.Time
	// tried says that an attempt has run. parting says that the lease was recalled before that, and
	// keeps one slot for one attempt: else holders that are further away than the root's turns are
	// long would pass a slot to and fro and never use it.
	tried, parting bool
	// lent is the weight of an attempt that has yielded its slots, and owed says that it works again.
	lent int
	owed bool
	// patience is the root's with calls that run beyond the lease, since it was recalled then.
	// displacing says that some have been told to make way.
	patience   time.Duration
	recalled   time.Time
	displacing bool
	// rooted counts the attempts that could not.
	rooted int
	// tasks says that a framework launches in the lease. within is when restore last had nothing to undo.
	tasks  bool
	within time.Time
}

// Ledger is the state of one SeD. It is not safe for concurrent use.
type Ledger struct {
	host  Host
	self  *pb.Member
	grace time.Duration

	sessions map[Key]*Session
	leases   []*lease
	// dropped holds the attempts that were told to stop since the last tick.
	dropped []*Attempt
	// taken holds the units of each resource that attempts have.
	taken map[string][]int
	paces map[string]*servicePace
	// paced is when a pace was last published, and counted when the rooted attempts were.
	paced, counted time.Time
	lastMemory     uint64
	// jobMemory is that of new sessions of jobs, or zero if they need a new one. It outlasts sessions
	// that held nothing, so that however late a leader comes, it learns that an attempt never arrived.
	jobMemory uint64
	lastOrder uint64
	epoch     uint64
	// draining says that no work is taken, and that attempts are to leave.
	draining, closed bool
	// busy is the last published number of slots at work.
	busy int
	// stale says that the published summary is out of date in some other way.
	stale bool
}

// New returns the ledger of the SeD that self describes. A session whose supervisor has been away
// for grace is given up.
func New(host Host, self *pb.Member, grace time.Duration) *Ledger {
	l := &Ledger{host: host, self: self, grace: grace, sessions: make(map[Key]*Session), taken: make(map[string][]int), paces: make(map[string]*servicePace)}
	l.publish()
	return l
}

func (l *Ledger) count() (free, busy int) {
	free = int(l.self.GetCapacity().GetSlots())
	for _, e := range l.leases {
		free -= max(e.slots, e.running) * e.weight
		busy += e.running * e.weight
	}
	if l.draining {
		free = 0
	}
	return free, busy
}

func (l *Ledger) publish() {
	l.leases = slices.DeleteFunc(l.leases, func(e *lease) bool {
		over := e.slots == 0 && e.running == 0
		if over && e.session.leases[e.class] == e {
			delete(e.session.leases, e.class)
		}
		return over
	})
	leases := make([]*pb.Lease, len(l.leases))
	for i, e := range l.leases {
		kept := e.slots
		if e.parting {
			kept = 0
		}
		leases[i] = &pb.Lease{
			Holder: &pb.Holder{User: e.session.User, Session: e.session.ID, Class: e.class},
			Slots:  uint32(kept), Overrun: uint32(max(e.slots, e.running) - kept), Weight: uint32(e.weight),
			Resources: e.need.GetResources(), Memory: e.memory(), Rooted: uint32(e.rooted), Evicting: e.evicting(),
		}
	}
	var sessions []*pb.Session
	for _, key := range l.keys() {
		s := l.sessions[key]
		sessions = append(sessions, &pb.Session{User: key.User, Id: key.ID, Orphaned: !s.connected && len(s.attempts) > 0})
	}
	free, busy := l.count()
	l.busy, l.stale = busy, false
	c := l.self.GetCapacity()
	l.host.Publish(&pb.Capacity{
		Slots: c.GetSlots(), Cores: c.GetCores(), Memory: c.GetMemory(), Resources: c.GetResources(), Board: c.GetBoard(),
		FreeSlots: uint32(max(free, 0)), Busy: uint32(busy), Paces: l.publishedPaces(),
	}, leases, sessions, l.lastOrder)
}

func (l *Ledger) keys() []Key { return slices.SortedFunc(maps.Keys(l.sessions), Key.Compare) }

// Obey carries out a grant, as far as it fits, or a recall.
func (l *Ledger) Obey(now time.Time, order *pb.Order) {
	defer l.publish()
	l.lastOrder = order.GetNumber()
	if grant := order.GetGrant(); grant != nil {
		l.grant(now, grant)
	}
	holder := order.GetRecall().GetHolder()
	if s := l.sessions[Key{holder.GetUser(), holder.GetSession()}]; s != nil {
		l.recall(now, s.leases[holder.GetClass()], order.GetRecall())
	}
}

func (l *Ledger) grant(now time.Time, g *pb.Grant) {
	weight, need := Weight(l.self, g.GetNeed()), allowance(l.self, g.GetNeed())
	free, _ := l.count()
	if weight == 0 || weight > free || l.fitting(need, 1) < 1 {
		return
	}
	s := l.session(now, Key{g.GetHolder().GetUser(), g.GetHolder().GetSession()})
	e := s.leases[g.GetHolder().GetClass()]
	if e != nil && !proto.Equal(e.need, need) {
		return
	}
	if e == nil {
		e = &lease{session: s, class: g.GetHolder().GetClass(), need: need, weight: weight, pace: l.paceOf(g.GetNeed().GetService())}
		s.leases[e.class] = e
		l.leases = append(l.leases, e)
	}
	e.slots = max(e.slots, e.running) + l.fitting(need, int(min(g.GetSlots(), uint32(free/e.weight))))
	e.used, e.parting = now, false
	l.tell(e)
	l.advance(now, e)
}

func (l *Ledger) recall(now time.Time, e *lease, r *pb.Recall) {
	if e == nil {
		return
	}
	if patience := time.Duration(r.GetPatience()); patience > 0 && (e.patience == 0 || patience < e.patience) {
		e.patience, e.recalled = patience, now
	}
	by := r.GetSlots()
	if !e.tried && e.slots > 0 && by >= uint32(e.slots) {
		e.parting, by = true, uint32(e.slots-1)
	}
	l.shrink(e, by)
}

func (l *Ledger) shrink(e *lease, by uint32) {
	if e == nil {
		return
	}
	e.slots -= int(min(by, uint32(e.slots)))
	l.tell(e)
	if e.slots == 0 {
		l.returnQueue(e)
	}
}

// revoke takes all of a lease's slots, also the one that it would keep for parting.
func (l *Ledger) revoke(e *lease) {
	e.parting = false
	l.shrink(e, uint32(e.slots))
}

// tell sends the size of a lease to its holder.
func (l *Ledger) tell(e *lease) {
	if s := e.session; s.connected {
		size := &pb.ClassSlots{Class: e.class, Slots: uint32(e.slots)}
		if e.need.GetWhole() {
			size.Cores, size.Memory = e.need.GetCores(), e.need.GetMemory()
		}
		s.out.leases = append(s.out.leases, size)
		l.host.Flush(s)
	}
}

// Idle reports whether Tick has nothing to do until some other event.
func (l *Ledger) Idle() bool {
	for _, p := range l.paces {
		if p.Calls > 0 || p.published > 0 {
			return false
		}
	}
	return len(l.sessions)+len(l.leases)+len(l.dropped) == 0 && !l.stale
}

// Tick applies the passing of time. It should come about ten times a second, unless the ledger is Idle.
func (l *Ledger) Tick(now time.Time) {
	for _, a := range l.dropped {
		l.unseat(a)
	}
	l.dropped = nil
	for _, e := range l.leases {
		if e.owed {
			l.repay(e)
		}
		l.displace(now, e)
		l.restore(now, e)
		if len(e.queue) > 0 && now.Sub(e.queue[0].Arrived) >= maxWait {
			l.returnQueue(e)
		}
		if e.running >= e.slots {
			e.used = now
		} else if now.Sub(e.used) > maxIdle {
			l.shrink(e, uint32(e.slots-e.running))
			l.stale = true
		}
	}
	for _, key := range l.keys() {
		s, grace := l.sessions[key], l.grace
		if key.ID == JobSession && len(s.attempts) > 0 {
			grace = max(grace, jobGrace)
		}
		if !s.connected && now.Sub(s.left) > grace {
			l.forget(s)
		}
	}
	l.countRooted(now)
	l.reviewPaces(now)
	if _, busy := l.count(); l.stale || busy != l.busy {
		l.publish()
	}
}

// unseat takes an attempt that is slow to stop, or yields, out of its lease, with its slot. Its class
// then lacks that slot, and is granted another.
func (l *Ledger) unseat(a *Attempt) {
	if e := a.lease; e != nil && e.class != noClass {
		if e.running--; e.running < e.slots {
			l.shrink(e, 1)
		}
		if a.displaced {
			if a.displaced = false; a.held() {
				l.announce(a)
				l.host.Steer(a)
			}
		}
		a.lease = &lease{session: e.session, class: noClass, need: e.need, weight: e.weight, pace: e.pace, running: 1}
		l.leases, l.stale = append(l.leases, a.lease), true
	}
}
