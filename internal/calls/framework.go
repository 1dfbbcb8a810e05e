package calls

import (
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// searchPeriod is how often a framework asks for SeDs that hold tasks of its earlier instances. One
// that was out of the tree when it opened may come back at any time.
const searchPeriod = time.Second

// Changed is the kind of event that says that a task's Began or Displaced has.
const Changed EventKind = "changed"

// Scheduler is the part of a framework's host that other supervisors lack. It must not call back
// into the machine.
type Scheduler interface {
	// Offered says that TakeOffer has something.
	Offered()
	// Inherit returns a new call for a task that an earlier instance launched.
	Inherit(node string) *Call
}

// framework is the state of a machine whose slots an outside scheduler fills.
type framework struct {
	host   Scheduler
	wants  []*want
	offers []*Offer
	// declined holds until when each incarnation of a SeD is not offered.
	declined map[uint64]time.Time
	// The ids of this instance's own tasks are above firstCall.
	firstCall uint64
	searched  time.Time
	searchDue bool
}

// Schedule makes the machine a framework's. It stands in for Succeed.
func (m *Machine) Schedule(host Scheduler, seed uint32) {
	m.Succeed(seed)
	m.framework = &framework{host: host, declined: make(map[uint64]time.Time), firstCall: m.lastCall}
}

// Surveyed reports whether every SeD that the machine has met has answered, or been given up.
func (m *Machine) Surveyed() bool {
	for _, l := range m.links {
		if l.memory == 0 && !l.lost {
			return false
		}
	}
	return true
}

// Began reports whether a task has all its input, and so no longer needs this instance.
func (c *Call) Began() bool { return c.began }

// Displaced reports whether a task is asked to give way.
func (c *Call) Displaced() bool { return c.displaced }

// Answered reports whether a task ended by itself, and was neither stopped nor lost.
func (c *Call) Answered() bool { return c.answered }

func (m *Machine) tickFramework(now time.Time) {
	f := m.framework
	if m.reviewOffers(now); now.Sub(f.searched) >= searchPeriod {
		f.searched, f.searchDue = now, true
		m.host.FlushDemands()
	}
}

// seat takes on a task, in a class that has a slot for it.
func (m *Machine) seat(c *Call, k *class) {
	c.Need, c.AtMostOnce, c.Durable, c.Observed, c.CheckpointEvery = k.need, true, true, true, -1
	c.class, m.calls[c.ID] = k, c
	k.calls++
	k.peak = max(k.peak, k.calls)
}

// inherit takes over the tasks that a SeD holds for earlier instances, and catches up with the rest.
// Only a link's first welcome can hold any to take over: later, one that is unknown was given up.
func (m *Machine) inherit(l *Link, tasks []*pb.HeldTask) {
	f := m.framework
	for _, task := range tasks {
		id := task.GetCall()
		if own := f.firstCall < id && id <= m.lastCall; l.memory == 0 && !own && m.calls[id] == nil {
			// The lease is kept under its old class, or the root could not recall it for another user.
			k := m.classByID(task.GetClass())
			if k == nil {
				k = m.addClass(task.GetClass(), Need{Service: task.GetService()})
			}
			c := f.host.Inherit(l.Peer.GetName())
			c.ID, c.Attempt, c.Launch = id, task.GetAttempt(), &pb.Launch{Name: task.GetName()}
			m.attach(c, l)
			m.seat(c, k)
			c.occupy(k.leaseOn(l))
		}
		if c := m.attempt(l, id, task.GetAttempt()); c != nil {
			m.change(c, task.GetBegan(), c.displaced)
		}
	}
}

func (m *Machine) change(c *Call, began, displaced bool) {
	if began != c.began || displaced != c.displaced {
		if c.began, c.displaced = began, displaced; c.Launch != nil {
			m.notify(c, Event{Kind: Changed})
		}
	}
}

// loseTask ends a task that the grid would have started again if it were any other call.
func (m *Machine) loseTask(c *Call, why string) {
	m.finish(c, nil, fault.New(fault.Lost, "the task is lost: %s; launch it again on another offer", why))
}
