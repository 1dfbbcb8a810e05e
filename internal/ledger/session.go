package ledger

import (
	"cmp"
	"maps"
	"slices"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// maxReports bounds the news that waits for a supervisor that reads nothing.
const maxReports = 256

// Session is what a SeD holds for one supervisor.
type Session struct {
	Key
	// Shell belongs to the host.
	Shell any

	// memory differs from that of any earlier session with the same key that was given up with attempts.
	memory uint64
	// epoch is the newest of the attempts that have held the session, if it is a nested one, or
	// of the instances of a framework.
	epoch     uint64
	connected bool
	left      time.Time
	leases    map[uint32]*lease
	attempts  map[uint64]*Attempt
	out       outbox
}

type outbox struct {
	welcome *pb.Welcome
	leases  []*pb.ClassSlots
	reports []*pb.Report
	results []*pb.Result
}

// Attempt is one run of a call.
type Attempt struct {
	*pb.Start
	Session *Session
	Service string
	// Need is that of its lease.
	Need *pb.Need
	// Units are the numbers of the resources that it has while it runs.
	Units   map[string][]int
	Arrived time.Time
	// Interval starts as the Start's CheckpointEvery, which the supervisor may change.
	Interval int64
	// Shell belongs to the host.
	Shell any

	// lease is nil once the attempt has left its slot.
	lease *lease
	// started is zero while the attempt waits.
	started time.Time
	result  *pb.Result
	// These are the newest reports of their kinds, which a supervisor must not miss.
	resumed, usage, checkpoint, interval, wish, yielded, notice *pb.Report
	// asked says that the supervisor wants the attempt to leave.
	asked bool
	// displaced says that another user waits for its slot, and refused that it has failed to leave.
	displaced, refused bool
	displacedAt        time.Time
	// began says that a framework's task has all its input.
	began bool
}

// Started returns when the attempt got its slot.
func (a *Attempt) Started() time.Time { return a.started }

func (l *Ledger) session(now time.Time, key Key) *Session {
	s := l.sessions[key]
	if s == nil {
		s = &Session{Key: key, memory: l.memoryFor(key), left: now, leases: make(map[uint32]*lease), attempts: make(map[uint64]*Attempt)}
		l.sessions[key] = s
		l.stale = true
	}
	return s
}

func (l *Ledger) memoryFor(key Key) uint64 {
	l.lastMemory++
	if key.ID != JobSession {
		return l.lastMemory
	}
	l.jobMemory = cmp.Or(l.jobMemory, l.lastMemory)
	return l.jobMemory
}

func (s *Session) sorted() []*Attempt {
	return slices.SortedFunc(maps.Values(s.attempts), func(a, b *Attempt) int { return cmp.Compare(a.Call, b.Call) })
}

// Follows reports whether a master's epoch is the newest that the SeD has seen. An earlier leader
// would tell it to drop the attempts of a later one.
func (l *Ledger) Follows(epoch uint64) bool {
	l.epoch = max(l.epoch, epoch)
	return l.epoch == epoch
}

// Hello connects a supervisor, in place of any earlier stream of its. It returns the attempts that
// still run.
func (l *Ledger) Hello(now time.Time, key Key) (*Session, []*Attempt) {
	s := l.session(now, key)
	l.Disconnect(now, s)
	s.connected = true
	s.out.welcome = &pb.Welcome{Memory: s.memory}
	for _, class := range slices.Sorted(maps.Keys(s.leases)) {
		l.tell(s.leases[class])
	}
	var running []*Attempt
	for _, a := range s.sorted() {
		s.out.welcome.Held = append(s.out.welcome.Held, a.Call, a.Attempt)
		if a.GetLaunch() != nil {
			s.out.welcome.Tasks = append(s.out.welcome.Tasks, a.heldTask())
		}
		// A job's record tells of the first three even once the attempt has ended.
		reports := []*pb.Report{a.resumed, a.usage, a.checkpoint, a.interval, a.wish, a.yielded, a.notice}
		if a.result != nil {
			s.out.results, reports = append(s.out.results, a.result), reports[:3]
		} else {
			running = append(running, a)
		}
		for _, report := range reports {
			if report != nil {
				s.out.reports = append(s.out.reports, report)
			}
		}
	}
	l.host.Flush(s)
	return s, running
}

// Disconnect says that the session's stream broke. What runs goes on, and what waits is forgotten.
func (l *Ledger) Disconnect(now time.Time, s *Session) {
	s.connected, s.left, s.out = false, now, outbox{}
	l.stale = true
	for _, e := range s.leases {
		l.returnQueue(e)
	}
}

// Find returns an attempt that is held, or nil.
func (l *Ledger) Find(key Key, call, attempt uint64) *Attempt {
	if s := l.sessions[key]; s != nil {
		if a := s.attempts[call]; a != nil && a.Attempt == attempt {
			return a
		}
	}
	return nil
}

// Receive applies a batch from the session's supervisor.
func (l *Ledger) Receive(now time.Time, s *Session, batch *pb.ExchangeRequest) {
	for _, start := range batch.GetStarts() {
		l.accept(now, s, start)
	}
	for _, steer := range batch.GetSteers() {
		l.steer(s.attempts[steer.GetCall()], steer)
	}
	for drops := batch.GetDrops(); len(drops) >= 2; drops = drops[2:] {
		if a := s.attempts[drops[0]]; a != nil && a.Attempt == drops[1] {
			l.drop(a)
		}
	}
	for _, release := range batch.GetReleases() {
		l.shrink(s.leases[release.GetClass()], release.GetSlots())
	}
	if batch.GetGoodbye() {
		l.forget(s)
	}
	if batch.GetGoodbye() || len(batch.GetReleases()) > 0 {
		l.publish()
	}
}

func (l *Ledger) accept(now time.Time, s *Session, start *pb.Start) {
	if old := s.attempts[start.GetCall()]; old != nil {
		if old.Attempt >= start.GetAttempt() {
			return
		}
		l.drop(old)
	}
	a := &Attempt{Start: start, Session: s, Arrived: now, Interval: start.GetCheckpointEvery(), lease: s.leases[start.GetClass()]}
	// Twice the pipelines leaves room for results whose drops are on the way.
	full := len(s.attempts) >= 2*MaxDepth*int(l.self.GetCapacity().GetSlots())
	if a.lease == nil || a.lease.slots == 0 || full {
		l.giveBack(a)
		return
	}
	if a.Need, a.Service = a.lease.need, a.lease.need.GetService(); a.Service == AnyService {
		a.Service = start.GetService()
	}
	s.attempts[a.Call] = a
	a.lease.queue = append(a.lease.queue, a)
	a.lease.used, a.lease.tasks = now, start.GetLaunch() != nil
	l.advance(now, a.lease)
}

func (l *Ledger) advance(now time.Time, e *lease) {
	for e.running < e.slots && len(e.queue) > 0 {
		a := e.queue[0]
		e.queue[0] = nil
		e.queue = e.queue[1:]
		if a.held() {
			e.running++
			a.started, e.tried = now, true
			l.assign(a)
			l.host.Run(a)
		}
	}
	if e.parting && e.tried {
		e.parting = false
		l.shrink(e, 1)
	}
}

func (a *Attempt) held() bool { return a.Session.attempts[a.Call] == a }

func (l *Ledger) returnQueue(e *lease) {
	for _, a := range e.queue {
		if a.held() {
			delete(a.Session.attempts, a.Call)
			l.giveBack(a)
		}
	}
	e.queue = nil
}

func (l *Ledger) giveBack(a *Attempt) {
	l.conclude(a, &pb.Result{Outcome: pb.Outcome_OUTCOME_RETURNED})
}

func (l *Ledger) conclude(a *Attempt, result *pb.Result) {
	result.Call, result.Attempt = a.Call, a.Attempt
	a.result = result
	if s := a.Session; s.connected {
		s.out.results = append(s.out.results, result)
		l.host.Flush(s)
	}
}

func (l *Ledger) drop(a *Attempt) {
	delete(a.Session.attempts, a.Call)
	if !a.started.IsZero() {
		l.host.Discard(a)
		if a.GetLaunch() != nil {
			// No launch may wait behind a task that is slow to stop, since it could go nowhere else.
			l.unseat(a)
		} else if a.lease != nil {
			l.dropped = append(l.dropped, a)
		}
	}
}

func (l *Ledger) forget(s *Session) {
	s.connected, s.out = false, outbox{}
	if s.ID == JobSession && len(s.attempts) > 0 {
		l.jobMemory = 0
	}
	for _, a := range s.sorted() {
		l.drop(a)
	}
	for _, e := range s.leases {
		e.slots, e.queue = 0, nil
	}
	delete(l.sessions, s.Key)
	l.stale = true
	l.host.Forget(s)
}

// Finish says that an attempt has left its slot.
func (l *Ledger) Finish(now time.Time, a *Attempt, result *pb.Result) {
	if a.held() && a.result == nil {
		result.Ran = int64(now.Sub(a.started))
		if result.GetError() == nil && result.GetOutcome() == pb.Outcome_OUTCOME_UNSPECIFIED && a.GetResume() == pb.Resume_RESUME_UNSPECIFIED {
			a.lease.pace.Add(time.Duration(result.Ran))
			a.lease.pace.used = now
		}
		l.conclude(a, result)
	}
	l.unassign(a)
	e := a.lease
	a.lease = nil
	e.running--
	e.used = now
	if e.running >= e.slots {
		l.publish()
	}
	l.advance(now, e)
}

// Report passes on news of an attempt that runs.
func (l *Ledger) Report(a *Attempt, report *pb.Report) {
	if !a.held() || a.result != nil {
		return
	}
	report.Call, report.Attempt = a.Call, a.Attempt
	needed := false
	switch report.GetBody().(type) {
	case *pb.Report_Resumed:
		a.resumed, a.refused = report, false
	case *pb.Report_Usage:
		a.usage = report
	case *pb.Report_Saved:
		a.checkpoint, a.refused = report, false
	case *pb.Report_Interval:
		a.interval = report
	case *pb.Report_Wish:
		a.wish = report
	case *pb.Report_Yielded:
		a.yielded, needed = report, true
	case *pb.Report_Displaced:
		a.notice, needed = report, true
	case *pb.Report_Began:
		a.began, needed = true, true
	case *pb.Report_WantInput, *pb.Report_Stayed:
		needed = true
	}
	if s := a.Session; s.connected && (needed || len(s.out.reports) < maxReports) {
		s.out.reports = append(s.out.reports, report)
		l.host.Flush(s)
	}
}

// Take returns the next batch for the session's supervisor, or nil.
func (s *Session) Take() *pb.ExchangeResponse {
	out := s.out
	if out.welcome == nil && len(out.leases)+len(out.reports)+len(out.results) == 0 {
		return nil
	}
	n := Batch(out.results, func(r *pb.Result) int { return len(r.Output) + len(r.GetError().GetMessage()) + BulkSize(r.Bulk) })
	s.out = outbox{}
	if n < len(out.results) {
		s.out.results = out.results[n:]
	}
	return &pb.ExchangeResponse{Welcome: out.welcome, Leases: out.leases, Reports: out.reports, Results: out.results[:n]}
}
