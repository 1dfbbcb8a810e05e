package ledger

import (
	"fmt"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// MaxGrace is the longest that a framework's task keeps a slot that another user is due.
	MaxGrace = time.Minute
	// recallLife is how long a recall without patience stands against a task.
	recallLife = time.Second
)

func (a *Attempt) heldTask() *pb.HeldTask {
	return &pb.HeldTask{Call: a.Call, Attempt: a.Attempt, Class: a.Class, Name: a.GetLaunch().GetName(), Service: a.Service, Began: a.began}
}

// announce tells a supervisor whether its attempt is to make way. A framework's task cannot leave
// by itself, so for that a drain counts too.
func (l *Ledger) announce(a *Attempt) {
	l.Report(a, &pb.Report{Body: &pb.Report_Displaced{Displaced: a.displaced || l.draining && a.GetLaunch() != nil}})
}

// evicting reports whether tasks run beyond the lease, and have no more than their grace left.
func (e *lease) evicting() bool {
	return e.tasks && e.running > e.slots && e.patience > 0 && e.patience <= settled
}

// evict stops a task that has kept another user's slot beyond its grace.
func (l *Ledger) evict(now time.Time, a *Attempt) {
	grace := min(time.Duration(a.GetLaunch().GetGrace()), MaxGrace)
	if a.GetLaunch() == nil || !a.displaced || now.Sub(a.displacedAt) < grace {
		return
	}
	l.conclude(a, &pb.Result{Outcome: pb.Outcome_OUTCOME_EVICTED, Error: &pb.Error{
		Kind: string(fault.Cancelled),
		Message: fmt.Sprintf("%s stopped the task, which had not given way within %s; retire it sooner, or give it more grace",
			l.self.GetPeer().GetName(), grace),
	}})
	l.host.Discard(a)
	l.dropped = append(l.dropped, a)
}

// restore undoes a recall that only waits for tasks to end, as one for the same user's other work
// does. A task may never end, and the root would promise its slot to other users for ever instead of
// having it give way.
func (l *Ledger) restore(now time.Time, e *lease) {
	switch {
	case !e.tasks || e.running <= e.slots || e.patience > 0 || l.draining || l.sessions[e.session.Key] != e.session:
		e.within = now
	case now.Sub(e.within) >= recallLife:
		e.slots, l.stale = e.running, true
		l.tell(e)
	}
}
