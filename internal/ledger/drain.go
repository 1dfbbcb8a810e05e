package ledger

import pb "github.com/coppice-grid/coppice/proto"

// Running returns the attempts that have started and have no result.
func (l *Ledger) Running() (running []*Attempt) {
	for _, key := range l.keys() {
		for _, a := range l.sessions[key].sorted() {
			if a.running() {
				running = append(running, a)
			}
		}
	}
	return running
}

func (a *Attempt) running() bool { return !a.started.IsZero() && a.result == nil }

// Leaving reports whether the attempt should save a checkpoint and end.
func (l *Ledger) Leaving(a *Attempt) bool {
	return (a.asked || a.displaced || l.draining) && a.GetMobility() != pb.Mobility_MOBILITY_NEVER
}

// Drain ends every lease and has every attempt leave that can, or else undoes that.
func (l *Ledger) Drain(on bool) {
	if l.closed || l.draining == on {
		return
	}
	if l.draining = on; on {
		for _, e := range l.leases {
			l.revoke(e)
		}
	}
	for _, a := range l.Running() {
		if a.GetLaunch() != nil {
			l.announce(a)
		}
		l.host.Steer(a)
	}
	l.publish()
}

func (l *Ledger) steer(a *Attempt, s *pb.Steer) {
	if a != nil && a.Attempt == s.GetAttempt() {
		if a.Interval, a.asked = s.GetCheckpointEvery(), s.GetLeave(); a.running() {
			l.host.Steer(a)
		}
	}
}

// Stay tells the supervisor, if that has asked the attempt to leave, why it does not.
func (l *Ledger) Stay(a *Attempt, why string) {
	if a.refused = true; a.asked {
		a.asked = false
		l.Report(a, &pb.Report{Body: &pb.Report_Stayed{Stayed: why}})
		l.host.Steer(a)
	}
}

// Interrupt ends an attempt that runs, with no last checkpoint, at no cost of a retry.
func (l *Ledger) Interrupt(a *Attempt) {
	if a.held() && a.running() {
		l.conclude(a, &pb.Result{Outcome: pb.Outcome_OUTCOME_INTERRUPTED, Stored: a.checkpoint != nil || a.resumed != nil})
		l.host.Discard(a)
	}
}

// Interrupted reports whether the attempt has ended so that another goes on with its call.
func (a *Attempt) Interrupted() bool { return a.result.GetOutcome() == pb.Outcome_OUTCOME_INTERRUPTED }

// Close drains for good, and interrupts every attempt that runs. Results that are held stay.
func (l *Ledger) Close() {
	l.Drain(true)
	l.closed = true
	for _, a := range l.Running() {
		l.Interrupt(a)
	}
}

// Delivered reports whether every supervisor that is connected has taken all its results.
func (l *Ledger) Delivered() bool {
	for _, s := range l.sessions {
		if s.connected && len(s.attempts) > 0 {
			return false
		}
	}
	return true
}
