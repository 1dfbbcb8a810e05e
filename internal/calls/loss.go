package calls

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// Suspect says that the link's heartbeats have stopped.
func (m *Machine) Suspect(now time.Time, l *Link) {
	l.suspected = true
	m.giveUp(now, l, "stopped sending heartbeats", false)
}

// Crashed says that the link's process is gone, though its machine answers.
func (m *Machine) Crashed(now time.Time, l *Link) { m.giveUp(now, l, "died", true) }

// Trust says that the link's heartbeats are back.
func (m *Machine) Trust(now time.Time, l *Link) {
	l.suspected = false
	m.heal(l)
	m.dispatchAll(now)
}

func (m *Machine) giveUp(now time.Time, l *Link, what string, crashed bool) {
	if l.lost {
		return
	}
	l.lost = true
	m.lose(l, what, crashed)
	m.askAgain()
	m.dispatchAll(now)
}

// heal adopts the attempts that nothing has replaced.
func (m *Machine) heal(l *Link) {
	if !l.lost || !l.connected || l.suspected {
		return
	}
	l.lost = false
	for _, c := range m.attemptsOn(l) {
		c.dequeue()
		m.unseat(c)
		c.refund()
		m.note(c, Adopted)
	}
	m.askAgain()
}

// attemptsOn returns the calls that have an attempt on l, in the order in which those were sent.
func (m *Machine) attemptsOn(l *Link) []*Call {
	var on []*Call
	for _, c := range m.calls {
		if c.link == l {
			on = append(on, c)
		}
	}
	slices.SortFunc(on, func(a, b *Call) int { return cmp.Compare(a.order, b.order) })
	return on
}

// lose queues the link's calls again, as far as their policies allow.
func (m *Machine) lose(l *Link, what string, crashed bool) {
	var again []*Call
	ahead := make(map[*lease]int)
	for _, c := range m.attemptsOn(l) {
		if c.queued != nil {
			continue
		}
		ahead[c.lease]++
		// Waiting in a pipeline costs no retry. Yet the SeD may have come to any of those calls
		// before it crashed, so each is a suspect. So is one that has yielded, since its own calls may
		// have run there. One that has ended is none.
		c.charged, c.blamed = c.lease == nil || ahead[c.lease] <= c.lease.most, crashed && (c.lease != nil || c.atLarge)
		if c.blamed {
			c.crashes = append(c.crashes, l.Peer.GetName())
		}
		if m.survive(c, what) {
			again = append(again, c)
		}
	}
	for _, c := range slices.Backward(again) {
		m.requeue(c)
	}
}

func (m *Machine) interrupted(now time.Time, c *Call, cause *pb.Error) {
	c.refund()
	what := "is shutting down"
	if c.charged = cause != nil; c.charged {
		what = "could not go on: " + cause.GetMessage()
	}
	if m.survive(c, what) {
		if cause != nil {
			// Else a SeD with a full disk, which is always free, would use up every retry at once.
			m.keepAway(c, now.Add(min(TickPeriod<<min(c.losses, 7), 10*time.Second)), what)
		}
		m.detach(c, true)
		m.requeue(c)
	}
}

// survive counts the loss of the call's attempt, and fails the call unless it may have another.
func (m *Machine) survive(c *Call, what string) bool {
	if c.charged {
		c.losses++
	}
	if c.CheckpointEvery >= 0 {
		c.mayHaveSaved()
	}
	node, service := c.link.Peer.GetName(), cmp.Or(c.Service, c.Need.Service)
	m.notify(c, Event{Kind: Lost, Node: node, Message: node + " " + what})
	var err error
	switch {
	case c.Launch != nil:
		m.loseTask(c, node+" "+what)
		return false
	case c.AtMostOnce:
		err = fault.New(fault.Lost, "%s %s; the call of %q may or may not have run, and is not repeated because it is at most once; check its effects before you make it again",
			node, what, service)
	case c.blamed && len(c.crashes) >= c.CrashLimit:
		err = fault.New(fault.Crashed, "the call of %q was running when these SeDs died: %s; it probably kills them, so see their logs",
			service, strings.Join(c.crashes, ", "))
	case c.losses > c.Retries:
		err = fault.New(fault.Lost, "%s %s, and the call of %q has used all of its %d retries; allow it more, or see what ails the SeDs with: coppice events",
			node, what, service, c.Retries)
	default:
		return true
	}
	m.finish(c, nil, err)
	return false
}

// refund takes back the cost of an attempt that was not lost after all.
func (c *Call) refund() {
	if c.charged {
		c.losses--
	}
	if c.blamed {
		c.crashes = c.crashes[:len(c.crashes)-1]
	}
	c.charged, c.blamed = false, false
}

// requeue puts a call first in line. A task has no slot but that of its offer.
func (m *Machine) requeue(c *Call) {
	if c.Launch != nil {
		m.loseTask(c, cmp.Or(c.refusal, "it never ran, since its slot was gone when it reached the SeD"))
		return
	}
	m.Settle(c)
	m.enqueue(c, c.nextNeed())
	m.tellReason(c)
}

func (m *Machine) enqueue(c *Call, need Need) {
	c.dequeue()
	if c.class == nil || need != c.class.need {
		m.leave(c)
		m.join(c, need)
	}
	c.queued = c.class.queue.PushFront(c)
}
