package calls

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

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
				c.mayHaveSaved()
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
		c.mayHaveSaved()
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
