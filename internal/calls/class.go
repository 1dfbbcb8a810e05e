package calls

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// A slot's pipeline holds enough calls to bridge a round trip and this much, up to maxBudget.
	pipelineBudget = 5 * time.Millisecond
	// That of a job must also bridge the commit before each batch.
	durableBudget = 30 * time.Millisecond
	maxBudget     = 50 * time.Millisecond
	// maxEnded bounds the list of ended calls while no root takes it. The sweep finds the rest.
	maxEnded = 1 << 16
)

// class is the calls that have one need, and the leases that they share.
type class struct {
	id     uint32
	need   Need
	queue  list.List
	leases []*lease
	// calls counts those that have not ended, and peak is the most of them since the last tick.
	calls, peak int
	// want is what the root is asked for. It rises at once and falls with the ticks, so that a
	// steady flow of calls sends the root nothing.
	want int
	due  bool
	// asked says that the root holds a demand of the class.
	asked bool
	// delay is the root's reason for granting less. The root says it once, so it lasts for as long
	// as the demand does there.
	delay *pb.Delay
	// runTime is a moving mean, and zero until a call has ended.
	runTime time.Duration
	// heard is when a call was last sent, or gave a result.
	heard time.Time
	// served says that a SeD has taken calls of the class, so one may well come back.
	served bool
	// nests says that its calls make calls of their own, which would wait for any slot that it kept idle.
	nests bool
}

// lease is the slots that one class has on one SeD.
type lease struct {
	link  *Link
	class *class
	// most is the largest that slots has been, and so the most attempts that can be running.
	slots, most int
	// sent counts the attempts in the slots and their pipelines. peak is the most since the last tick.
	sent, peak int
	// stalled says that a slow call blocks the pipeline.
	stalled bool
	// pace is that of the service on this SeD, and fetch is what bringing the calls' data there adds.
	pace  *ledger.Pace
	fetch time.Duration
	// cores and memory are what a slot has, if that may be more than the need.
	cores  uint32
	memory uint64
}

func (m *Machine) join(c *Call, need Need) {
	k := m.byNeed[need]
	if k == nil {
		m.lastClass++
		k = m.addClass(m.lastClass, need)
		m.byNeed[need] = k
	}
	c.class = k
	k.calls++
	k.peak = max(k.peak, k.calls)
	if k.calls > k.want {
		m.ask(k, k.calls)
	}
}

func (m *Machine) leave(c *Call) {
	if c.class == nil {
		return
	}
	c.dequeue()
	c.class.calls--
	c.class.served = c.class.served && c.class.calls > 0
}

func (c *Call) queueInTurn() {
	queue := &c.class.queue
	for at := queue.Back(); at != nil; at = at.Prev() {
		if at.Value.(*Call).Turn <= c.Turn {
			c.queued = queue.InsertAfter(c, at)
			return
		}
	}
	c.queued = queue.PushFront(c)
}

func (c *Call) dequeue() {
	if c.queued != nil {
		c.class.queue.Remove(c.queued)
		c.queued = nil
	}
}

func (m *Machine) ask(k *class, want int) {
	k.want, k.due = want, true
	m.host.FlushDemands()
}

func (m *Machine) askAgain() {
	for _, k := range m.classes {
		m.ask(k, k.want)
	}
}

func (m *Machine) dispatchAll(now time.Time) {
	waiting := false
	for _, k := range m.classes {
		m.dispatch(now, k)
		waiting = waiting || k.queue.Len() > 0 && k.delay.GetReason() != ""
	}
	// One class may be waiting for the very slots that another leaves idle.
	for _, k := range m.classes {
		if (waiting || k.nests) && k.queue.Len() == 0 {
			m.giveBack(k, func(e *lease) int { return e.sent }, k.calls)
		}
	}
}

// dispatch sends queued calls to the leases that have room.
func (m *Machine) dispatch(now time.Time, k *class) {
	for k.queue.Len() > 0 {
		c := k.queue.Front().Value.(*Call)
		switch best := k.choose(now, c); {
		case best == nil:
			return
		case c.mover != nil:
			m.berth(c, best)
		case c.want != nil:
			m.propose(now, c, best)
		default:
			m.send(now, c, best)
		}
	}
}

func (m *Machine) send(now time.Time, c *Call, e *lease) {
	c.dequeue()
	m.detach(c, true)
	m.attach(c, e.link)
	c.Attempt, c.memory = max(c.Attempt, c.AttemptFloor)+1, e.link.memory
	c.charged, c.blamed, c.steered, c.sequence = false, false, false, 0
	c.yielded, c.atLarge, c.displaced = false, false, false
	c.occupy(e)
	e.class.served, e.class.heard = true, now
	start := &pb.Start{
		Call: c.ID, Attempt: c.Attempt, Class: e.class.id, Input: c.Input, Bulk: c.Bulk,
		CheckpointEvery: int64(c.CheckpointEvery), Resume: c.resume, Task: c.Task, Mobility: c.mobility(), Moves: c.moves, Keep: c.Keep, Service: c.Service,
		Launch: c.Launch,
	}
	if !c.Deadline.IsZero() {
		start.Timeout = int64(max(c.Deadline.Sub(now), 1))
	}
	e.link.out.starts = append(e.link.out.starts, start)
	m.host.Flush(e.link)
	m.notify(c, Event{Kind: Started, Node: e.link.Peer.GetName()})
}

// giveBack cuts each of the class's leases down to keep of it, and its demand down to want.
func (m *Machine) giveBack(k *class, keep func(*lease) int, want int) {
	for _, e := range k.leases {
		if spare := e.slots - keep(e); spare > 0 {
			e.slots -= spare
			m.release(e.link, k.id, spare)
		}
	}
	if want < k.want {
		m.ask(k, want)
	}
}

func (m *Machine) release(l *Link, class uint32, slots int) {
	l.out.releases = append(l.out.releases, &pb.ClassSlots{Class: class, Slots: uint32(slots)})
	m.host.Flush(l)
}

func (m *Machine) trim(now time.Time, k *class) {
	m.dispatch(now, k)
	m.abandon(k)
	m.giveBack(k, func(e *lease) int { return e.peak }, k.peak)
	k.leases = slices.DeleteFunc(k.leases, func(e *lease) bool {
		e.peak = e.sent
		return e.slots == 0 && e.sent == 0
	})
	if k.peak == 0 && len(k.leases) == 0 {
		if m.byNeed[k.need] == k {
			delete(m.byNeed, k.need)
		}
		m.classes = slices.DeleteFunc(m.classes, func(other *class) bool { return other == k })
		if k.due && m.rootless == "" {
			m.withdrawn = append(m.withdrawn, k.id)
		}
	}
	k.peak = k.calls
}

func (m *Machine) classIndex(id uint32) (int, bool) {
	return slices.BinarySearchFunc(m.classes, id, func(k *class, id uint32) int { return cmp.Compare(k.id, id) })
}

func (m *Machine) classByID(id uint32) *class {
	if i, found := m.classIndex(id); found {
		return m.classes[i]
	}
	return nil
}

func (m *Machine) addClass(id uint32, need Need) *class {
	i, _ := m.classIndex(id)
	m.classes = slices.Insert(m.classes, i, &class{id: id, need: need})
	return m.classes[i]
}

// leaseOn returns the class's lease on a SeD, which it begins with no slots if need be.
func (k *class) leaseOn(l *Link) *lease {
	i := slices.IndexFunc(k.leases, func(e *lease) bool { return e.link == l })
	if i < 0 {
		if l.paces[k.need.Service] == nil {
			l.paces[k.need.Service] = &ledger.Pace{}
		}
		i, k.leases = len(k.leases), append(k.leases, &lease{link: l, class: k, pace: l.paces[k.need.Service], fetch: k.need.fetchTo(l.Peer.GetName())})
	}
	return k.leases[i]
}

func (k *class) queued() []*Call {
	var queued []*Call
	for at := k.queue.Front(); at != nil; at = at.Next() {
		queued = append(queued, at.Value.(*Call))
	}
	return queued
}

// abandon fails the calls that no SeD has taken, if none ever could.
func (m *Machine) abandon(k *class) {
	if !k.delay.GetHopeless() || k.served {
		return
	}
	for _, c := range k.queued() {
		if c.Attempt == 0 && !c.Durable && (c.Patient == nil || !c.Patient()) {
			m.finish(c, nil, fault.New(fault.NoService, "%s", k.delay.GetReason()))
		}
	}
	if k.calls == 0 && m.byNeed[k.need] == k {
		// The next call is a new demand, which the root answers afresh.
		k.peak = 0
		delete(m.byNeed, k.need)
		m.ask(k, 0)
	}
}

func (m *Machine) explain(k *class) {
	m.abandon(k)
	for _, c := range k.queued() {
		m.tellReason(c)
	}
}
