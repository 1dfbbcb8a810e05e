package calls

import (
	"cmp"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// shunTime is how long a call that waits keeps away from SeDs that could not resume it. They are
// then tried again, since an admin may have given them what they lacked.
const shunTime = time.Minute

// whereabouts is what a call has learned about where it can, and should, go on.
type whereabouts struct {
	// trait is what a SeD needs for the newest checkpoint.
	trait string
	// shun holds the SeDs that could not go on with it all the same, and refusal is why the last could not.
	shun    incarnations
	refusal string
	// lacking says that the last lacked the input.
	lacking bool
	// pardon is when they are tried again.
	pardon time.Time
	// scout queues for a slot in the call's stead while that runs on. Once it has one, the attempt
	// is asked to leave. A scout is in no table of calls, and only it has a mover.
	scout, mover *Call
	// moves counts those that the call made to be faster.
	moves uint32
	// steered says that the SeD may hold other wishes than the present ones.
	steered bool
	// displaced says that another user waits for the attempt's slot.
	displaced bool
}

func (c *Call) running() bool { return c.link != nil && c.queued == nil }

// leaving reports whether the attempt has been asked to leave.
func (c *Call) leaving() bool { return c.scout != nil && c.scout.lease != nil }

func (c *Call) mobility() pb.Mobility {
	switch {
	case c.AtMostOnce || c.Need.node != "":
		return pb.Mobility_MOBILITY_NEVER
	case c.Stay:
		return pb.Mobility_MOBILITY_ON_REQUEST
	}
	return pb.Mobility_MOBILITY_UNSPECIFIED
}

func (c *Call) checkpointed() bool { return c.resume == pb.Resume_RESUME_CERTAIN }

// mayHaveSaved has the next attempt look for a checkpoint.
func (c *Call) mayHaveSaved() { c.resume = max(c.resume, pb.Resume_RESUME_POSSIBLE) }

func (c *Call) learn(checkpoint *pb.Checkpoint) {
	c.resume, c.trait = pb.Resume_RESUME_CERTAIN, checkpoint.GetTrait()
}

// Move looks for a slot on another SeD, or on the one named, and then has the attempt leave for it.
// The event Moved or Stayed follows, unless the attempt ends in another way or Settle comes first.
func (m *Machine) Move(now time.Time, c *Call, to string) error {
	switch {
	case m.calls[c.ID] != c || !c.running():
		return fault.New(fault.Conflict, "it does not run just now, so there is nothing to move; try again once it does")
	case c.AtMostOnce:
		return fault.New(fault.Invalid, "it runs at most once, so it cannot move; let it finish, or cancel it")
	case c.Need.node != "":
		return fault.New(fault.Invalid, "it is bound to %s, so it cannot move; let it finish, or start it again on another SeD", c.Need.node)
	case to == c.link.Peer.GetName():
		return fault.New(fault.Invalid, "it runs on %s already; name another SeD, or none", to)
	case c.leaving() || c.scout != nil && c.scout.Need.speed == 0:
		return fault.New(fault.Conflict, "it is being moved already; wait for that")
	}
	m.sendScout(now, c, to, 0)
	return nil
}

// Rebind has a call that waits, and is bound to a SeD, wait for another. It may also be the same, which
// the call then no longer shuns for what it lacked.
func (m *Machine) Rebind(now time.Time, c *Call, node string) {
	if m.calls[c.ID] == c && c.queued != nil && (c.Need.node != node || c.lacking) {
		c.Need.node, c.shun, c.refusal, c.lacking = node, "", "", false
		m.shunning = slices.DeleteFunc(m.shunning, func(other *Call) bool { return other == c })
		m.requeue(c)
		m.dispatch(now, c.class)
	}
}

// Obstacle says why a move has found no slot yet, or is empty if it has.
func (m *Machine) Obstacle(c *Call) string {
	if c.scout == nil || c.leaving() {
		return ""
	}
	return cmp.Or(m.Reason(c.scout), "no SeD has granted a slot")
}

// Settle gives a move up. An attempt that is saving its checkpoint leaves all the same.
func (m *Machine) Settle(c *Call) {
	asked := c.leaving()
	if m.recallScout(c); asked {
		m.steer(c)
	}
}

// SetInterval changes the time between a call's checkpoints, also for the attempt that runs.
func (m *Machine) SetInterval(c *Call, every time.Duration) {
	if m.calls[c.ID] == c && c.CheckpointEvery != every {
		if c.Attempt > 0 {
			c.mayHaveSaved()
		}
		c.CheckpointEvery = every
		m.steer(c)
	}
}

func (m *Machine) steer(c *Call) {
	if l := c.link; l != nil {
		c.steered = true
		l.out.steers = append(l.out.steers, &pb.Steer{Call: c.ID, Attempt: c.Attempt, CheckpointEvery: int64(c.CheckpointEvery), Leave: c.leaving()})
		m.host.Flush(l)
	}
}

func (m *Machine) sendScout(now time.Time, c *Call, to string, speed uint32) {
	m.recallScout(c)
	// With this policy the scout waits in no pipeline, and is never failed for want of a SeD.
	scout := &Call{Need: c.nextNeed(), AtMostOnce: true, Durable: true}
	scout.Need.node, scout.Need.speed, scout.Need.shun = to, speed, c.shun.with(c.link.Peer.GetIncarnation())
	c.scout, scout.mover = scout, c
	m.join(scout, scout.Need)
	scout.queued = scout.class.queue.PushBack(scout)
	m.dispatch(now, scout.class)
}

// berth has a scout hold a slot.
func (m *Machine) berth(scout *Call, e *lease) {
	scout.dequeue()
	scout.occupy(e)
	m.steer(scout.mover)
}

func (m *Machine) recallScout(c *Call) {
	if c.scout != nil {
		c.scout.vacate()
		m.leave(c.scout)
		c.scout = nil
	}
}

// wish follows a SeD's advice, unless the user has asked for a move.
func (m *Machine) wish(now time.Time, c *Call, speed uint32) {
	if c.leaving() || c.scout != nil && (c.scout.Need.speed == 0 || c.scout.Need.speed == speed) {
		return
	}
	if m.recallScout(c); speed > 0 && c.running() && c.mobility() == pb.Mobility_MOBILITY_UNSPECIFIED {
		m.sendScout(now, c, "", speed)
	}
}

// moved goes on with a call whose attempt has left with a checkpoint. That costs it nothing.
func (m *Machine) moved(now time.Time, c *Call, r *pb.Result) {
	c.refund()
	m.saved(c, r.GetCheckpoint())
	node, scout := c.link.Peer.GetName(), c.scout
	why := "is drained or stopping"
	if !c.leaving() {
		if scout = nil; c.displaced {
			why = "set it aside for another user's share"
		}
	} else if why = "was asked to hand it on"; scout.Need.speed > 0 {
		why = "is too slow for it"
		c.moves++
	}
	m.notify(c, Event{Kind: Moved, Node: node, Message: "with a checkpoint, from " + node + ", which " + why})
	m.detach(c, true)
	if scout != nil {
		m.enqueue(c, scout.Need)
		if m.dispatch(now, c.class); c.queued == nil {
			return
		}
	}
	m.requeue(c)
}

// unfit finds another SeD for a call that this one cannot resume, or lacks the file for. That costs it nothing.
func (m *Machine) unfit(now time.Time, c *Call, r *pb.Result) {
	c.refund()
	m.note(c, Returned)
	if c.lacking = r.GetCheckpoint() == nil; c.lacking {
		m.keepAway(c, now.Add(shunTime), r.GetError().GetMessage())
	} else {
		c.learn(&pb.Checkpoint{Trait: cmp.Or(r.GetCheckpoint().GetTrait(), c.trait)})
		m.keepAway(c, now.Add(shunTime), "cannot resume from its checkpoint: "+r.GetError().GetMessage())
		m.notify(c, Event{Kind: Warned, Node: c.link.Peer.GetName(), Message: c.refusal})
	}
	m.detach(c, false)
	m.requeue(c)
}

// keepAway has a call shun the SeD of its attempt.
func (m *Machine) keepAway(c *Call, until time.Time, why string) {
	if c.shun == "" {
		m.shunning = append(m.shunning, c)
	}
	c.shun, c.pardon, c.refusal = c.shun.with(c.link.Peer.GetIncarnation()), until, c.link.Peer.GetName()+" "+why
}

func (m *Machine) forgive(now time.Time) {
	m.shunning = slices.DeleteFunc(m.shunning, func(c *Call) bool {
		if m.calls[c.ID] != c {
			return true
		}
		if c.queued == nil || c.link != nil || now.Before(c.pardon) {
			return false
		}
		c.shun, c.refusal = "", ""
		m.requeue(c)
		return true
	})
}
