package ledger

import (
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// Admits reports whether a supervisor's epoch is the newest that the SeD has seen for its session.
// Hello must follow if it is.
func (l *Ledger) Admits(now time.Time, key Key, epoch uint64) bool {
	if key.ID == JobSession {
		return l.Follows(epoch)
	}
	s := l.session(now, key)
	s.epoch = max(s.epoch, epoch)
	return s.epoch == epoch
}

// Yield frees the slots of an attempt that waits for calls of its own. It keeps its countable resources.
func (l *Ledger) Yield(a *Attempt) {
	if a.lease == nil || !a.held() {
		return
	}
	if a.yielded == nil {
		l.unseat(a)
		l.Report(a, &pb.Report{Body: &pb.Report_Yielded{Yielded: true}})
	}
	e := a.lease
	if e.owed = false; e.weight > 0 {
		e.lent, e.weight = e.weight, 0
		l.publish()
	}
}

// Reclaim undoes Yield if there is room, and reports whether the attempt has its slots.
func (l *Ledger) Reclaim(a *Attempt) bool {
	e := a.lease
	if free, _ := l.count(); e != nil && e.weight == 0 && e.lent <= free && (e.need.GetMemory() == 0 || int64(e.need.GetMemory()) <= l.freeMemory()) {
		e.weight = e.lent
		l.publish()
	}
	return e != nil && e.weight > 0
}

// Insist undoes Yield with the next tick, room or not, unless the attempt has yielded again by then.
// It is for an attempt that cannot be made to wait.
func (l *Ledger) Insist(a *Attempt) {
	if e := a.lease; e != nil && e.weight == 0 {
		e.owed = true
	}
}

// repay takes what the SeD then lacks from other leases, whose calls finish first.
func (l *Ledger) repay(e *lease) {
	e.weight, e.owed, l.stale = e.lent, false, true
	free, _ := l.count()
	for _, other := range l.leases {
		for ; free < 0 && other.slots > 0; free += other.weight {
			other.parting = false
			l.shrink(other, 1)
		}
	}
}
