package ledger

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

const grace = time.Minute

var (
	ann = Key{"ann", 1}
	bob = Key{"bob", 1}
)

// rig is a ledger's host. Its leases are all of class 0, and its attempts all number 1.
type rig struct {
	*Ledger
	t      *testing.T
	now    time.Time
	ran    map[uint64]*Attempt
	log    []string
	free   uint32
	leases []*pb.Lease
}

func member(slots uint32) *pb.Member {
	return &pb.Member{
		Services: []*pb.Service{{Name: "f"}}, Labels: map[string]string{"gpu": "yes"},
		Capacity: &pb.Capacity{Slots: slots, Cores: 2 * slots, Memory: 100},
	}
}

func newRig(t *testing.T, slots uint32) *rig {
	r := &rig{t: t, now: time.Unix(1, 0), ran: map[uint64]*Attempt{}}
	r.Ledger = New(r, member(slots), grace)
	return r
}

func (r *rig) note(words ...any) { r.log = append(r.log, strings.TrimSpace(fmt.Sprintln(words...))) }

func (r *rig) Run(a *Attempt) {
	r.ran[a.Call] = a
	r.note("run", a.Call)
}
func (r *rig) Discard(a *Attempt) { r.note("discard", a.Call) }
func (r *rig) Flush(*Session)     {}
func (r *rig) Forget(s *Session)  { r.note("forget", s.User) }
func (r *rig) Publish(c *pb.Capacity, leases []*pb.Lease, _ []*pb.Session, _ uint64) {
	r.free, r.leases = c.GetFreeSlots(), leases
}

func holder(k Key) *pb.Holder { return &pb.Holder{User: k.User, Session: k.ID} }

// lend grants slots, and connects their holder.
func (r *rig) lend(k Key, slots uint32) *Session {
	r.Obey(r.now, &pb.Order{Body: &pb.Order_Grant{Grant: &pb.Grant{Holder: holder(k), Need: &pb.Need{Service: "f"}, Slots: slots}}})
	s, _ := r.Hello(r.now, k)
	return s
}

func (r *rig) takeBack(k Key, slots uint32) {
	r.Obey(r.now, &pb.Order{Body: &pb.Order_Recall{Recall: &pb.Recall{Holder: holder(k), Slots: slots}}})
}

func (r *rig) start(s *Session, calls ...uint64) {
	for _, call := range calls {
		r.Receive(r.now, s, &pb.ExchangeRequest{Starts: []*pb.Start{{Call: call, Attempt: 1}}})
	}
}

func (r *rig) finish(call uint64) { r.Finish(r.now, r.ran[call], &pb.Result{}) }

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	r.Tick(r.now)
}

// expect compares what the host has been asked, and then what s is sent, since the last time.
func (r *rig) expect(s *Session, want string) {
	r.t.Helper()
	batch := s.Take()
	if held := batch.GetWelcome().GetHeld(); held != nil {
		r.note("held", held)
	}
	for _, size := range batch.GetLeases() {
		r.note("slots", size.GetSlots())
	}
	for _, report := range batch.GetReports() {
		r.note("report", report.GetCall())
	}
	for _, result := range batch.GetResults() {
		r.note([]string{"result", "returned", "interrupted"}[result.GetOutcome()], result.GetCall())
	}
	if got := strings.Join(r.log, ", "); got != want {
		r.t.Fatalf("got %q, want %q", got, want)
	}
	r.log = nil
}

func (r *rig) expectFree(want uint32) {
	r.t.Helper()
	if r.free != want {
		r.t.Fatalf("%d slots are free, want %d", r.free, want)
	}
}

func TestWeight(t *testing.T) {
	for _, c := range []struct {
		need *pb.Need
		want int
	}{
		{&pb.Need{Service: "f"}, 1},
		{&pb.Need{Service: "g"}, 0},
		{&pb.Need{Service: "f", Cores: 3}, 2},
		{&pb.Need{Service: "f", Cores: 9}, 0},
		{&pb.Need{Service: "f", Cores: 1, Memory: 51}, 1},
		{&pb.Need{Service: "f", Memory: 101}, 0},
		{&pb.Need{Service: "f", Alone: true}, 4},
		{&pb.Need{Service: "f", Labels: map[string]string{"gpu": "yes"}}, 1},
		{&pb.Need{Service: "f", Labels: map[string]string{"gpu": "no"}}, 0},
		{&pb.Need{Service: "f", Labels: map[string]string{"rack": ""}}, 0},
	} {
		if got := Weight(member(4), c.need); got != c.want {
			t.Errorf("%v weighs %d, want %d", c.need, got, c.want)
		}
	}
}

func TestAGrantIsCutToWhatFits(t *testing.T) {
	r := newRig(t, 3)
	r.expect(r.lend(ann, 2), "slots 2")
	r.expect(r.lend(bob, 2), "slots 1")
	r.expectFree(0)
}

func TestCallsWaitTheirTurnButNotForLong(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	r.start(s, 1, 1, 2, 3, 4)
	r.finish(1)
	r.expect(s, "run 1, run 2, slots 1, result 1")
	r.pass(maxWait)
	r.finish(2)
	r.expect(s, "returned 3, returned 4, result 2")
}

func TestARecalledSlotComesFreeWhenItsCallEnds(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	r.start(s, 1, 2)
	r.takeBack(ann, 1)
	r.start(s, 3)
	r.expect(s, "run 1, slots 1, slots 0, returned 2, returned 3")
	r.expectFree(0)
	r.finish(1)
	r.expectFree(1)
}

func TestALeaseRecalledBeforeItsFirstCallStillRunsOne(t *testing.T) {
	r := newRig(t, 2)
	s := r.lend(ann, 2)
	r.takeBack(ann, 2)
	if len(r.leases) != 1 || r.leases[0].GetSlots() != 0 || r.leases[0].GetOverrun() != 1 {
		t.Fatalf("the root sees %v, want one slot on its way back", r.leases)
	}
	r.start(s, 1, 2)
	r.expect(s, "run 1, slots 2, slots 1, slots 0, returned 2")
	r.finish(1)
	r.expectFree(2)
}

func TestIdleSlotsGoBack(t *testing.T) {
	r := newRig(t, 4)
	s := r.lend(ann, 3)
	r.start(s, 1)
	r.lend(bob, 1)
	r.takeBack(bob, 1)
	r.pass(maxIdle + 1)
	r.expect(s, "run 1, slots 3, slots 1")
	r.expectFree(3)
}

func TestAReconnectionPicksUpWhatRan(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	memory := s.Take().GetWelcome().GetMemory()
	r.start(s, 1, 2, 3)
	r.finish(1)
	r.Disconnect(r.now, s)
	r.Report(r.ran[2], &pb.Report{Body: &pb.Report_Saved{Saved: &pb.Checkpoint{}}})
	r.pass(grace)
	s, running := r.Hello(r.now, ann)
	if s.memory != memory || len(running) != 1 {
		t.Fatalf("memory %d became %d, and %d attempts run", memory, s.memory, len(running))
	}
	r.expect(s, "run 1, run 2, held [1 1 2 1], slots 1, report 2, result 1")
}

func TestAReconnectionHearsTheHistoryOfAnAttemptThatHasEnded(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	r.start(s, 1)
	r.Disconnect(r.now, s)
	history := []*pb.Report{{Body: &pb.Report_Resumed{}}, {Body: &pb.Report_Usage{}}, {Body: &pb.Report_Saved{}}}
	for _, report := range append(history, &pb.Report{Body: &pb.Report_Wish{}}) {
		r.Report(r.ran[1], report)
	}
	r.finish(1)
	s, _ = r.Hello(r.now, ann)
	if got := s.Take().GetReports(); !slices.Equal(got, history) {
		t.Errorf("it hears %v", got)
	}
}

func TestASessionIsGivenUpAfterItsGrace(t *testing.T) {
	r := newRig(t, 1)
	old := r.lend(ann, 1)
	r.start(old, 1)
	r.Disconnect(r.now, old)
	r.pass(grace + 1)
	r.expectFree(0)
	r.finish(1)
	r.expectFree(1)
	s, _ := r.Hello(r.now, ann)
	r.expect(s, "run 1, discard 1, forget ann")
	if s.memory == old.memory {
		t.Error("the supervisor would take its attempt for one that never ran")
	}
}

func TestCloseInterruptsAndWaitsForDelivery(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	r.start(s, 1, 2)
	r.Close()
	r.finish(1)
	r.expect(s, "run 1, steer 1, discard 1, slots 1, slots 0, returned 2, interrupted 1")
	r.expectFree(0)
	before := r.Delivered()
	r.Receive(r.now, s, &pb.ExchangeRequest{Drops: []uint64{1, 1}})
	if before || !r.Delivered() {
		t.Errorf("delivered: %v before the drop and %v after", before, r.Delivered())
	}
}

func TestUsersDoNotFindEachOthersAttempts(t *testing.T) {
	r := newRig(t, 1)
	r.start(r.lend(ann, 1), 1)
	if r.Find(ann, 1, 1) == nil || r.Find(bob, 1, 1) != nil {
		t.Error("only its owner should find an attempt")
	}
}

func TestAttemptThatIgnoresItsEndLeavesItsLease(t *testing.T) {
	r := newRig(t, 2)
	s := r.lend(ann, 1)
	r.start(s, 1)
	r.Receive(r.now, s, &pb.ExchangeRequest{Drops: []uint64{1, 1}})
	r.Tick(r.now)
	if len(r.leases) != 1 || r.leases[0].GetHolder().GetClass() != noClass || r.free != 1 {
		t.Fatalf("%d slots are free beside %v", r.free, r.leases)
	}
	r.Finish(r.now, r.ran[1], &pb.Result{})
	if len(r.leases) != 0 || r.free != 2 {
		t.Errorf("%d slots are free beside %v", r.free, r.leases)
	}
}

func (r *rig) Steer(a *Attempt) { r.note("steer", a.Call) }
