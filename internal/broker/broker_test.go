package broker

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// rig is a broker's host. SeDs are numbered from 1, offer "primes", and have a core for each slot.
// A holder is written as its user and its class: "ann1".
type rig struct {
	*Broker
	t      *testing.T
	now    time.Time
	orders []string
	last   uint64
	delay  *pb.Delay
	met    int
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, now: time.Unix(1, 0)}
	r.Broker = New(r, r.now, 0)
	return r
}

func (r *rig) Order(o *pb.Order) {
	verb, h, slots := "grant", o.GetGrant().GetHolder(), o.GetGrant().GetSlots()
	if recall := o.GetRecall(); recall != nil {
		verb, h, slots = "recall", recall.GetHolder(), recall.GetSlots()
	}
	r.last = o.GetNumber()
	r.orders = append(r.orders, fmt.Sprintf("%s %s%d %d@s%d", verb, h.GetUser(), h.GetClass(), slots, o.GetIncarnation()))
}
func (r *rig) Introduce(ledger.Key, *pb.Peer)    { r.met++ }
func (r *rig) Explain(_ ledger.Key, d *pb.Delay) { r.delay = d }

func named(name string) holder {
	return holder{ledger.Key{User: name[:3]}, uint32(name[3] - '0')}
}

func lease(name string, slots, overrun uint32) *pb.Lease {
	return &pb.Lease{Holder: named(name).wire(), Slots: slots, Overrun: overrun, Weight: 1}
}

// sed reports a SeD that has heard every order.
func (r *rig) sed(id uint64, slots uint32, leases ...*pb.Lease) {
	free := slots
	for _, l := range leases {
		free -= l.GetSlots() + l.GetOverrun()
	}
	r.Apply(r.now, &pb.Summary{Changed: []*pb.Member{{
		Peer: &pb.Peer{Name: fmt.Sprint("s", id), Incarnation: id}, Services: []*pb.Service{{Name: "primes"}},
		Capacity: &pb.Capacity{Slots: slots, Cores: slots, FreeSlots: free}, Leases: leases, LastOrder: r.last,
	}}})
}

// want makes a demand, and returns it to be refined.
func (r *rig) want(name string, slots uint32) *pb.Demand {
	h := named(name)
	d := &pb.Demand{Class: h.class, Want: slots, Need: &pb.Need{Service: "primes"}}
	r.Demand(r.now, h.Key, d)
	return d
}

// expect plans after a while, and compares the orders.
func (r *rig) expect(after time.Duration, want ...string) {
	r.t.Helper()
	r.now, r.orders = r.now.Add(after), nil
	r.Plan(r.now)
	if slices.Sort(r.orders); !slices.Equal(r.orders, want) {
		r.t.Fatalf("got %q, want %q", r.orders, want)
	}
}

func (r *rig) expectDelay(hopeless bool, words string) {
	r.t.Helper()
	if r.delay.GetHopeless() != hopeless || !strings.Contains(r.delay.GetReason(), words) {
		r.t.Fatalf("got %v, want %q and hopeless %v", r.delay, words, hopeless)
	}
}

func TestAPlanWithNoDemandAndNoQuotaLooksAtNoLease(t *testing.T) {
	r := newRig(t)
	r.Terms = map[string]Terms{"ann": {Weight: 2}}
	r.sed(1, 4, lease("ann1", 4, 0))
	if n := testing.AllocsPerRun(10, func() { r.Plan(r.now) }); n > 0 {
		t.Errorf("it made %v allocations", n)
	}
}

func TestWorkIsSpread(t *testing.T) {
	r := newRig(t)
	r.sed(1, 4)
	r.sed(2, 4)
	r.want("ann1", 4)
	r.expect(0, "grant ann1 2@s1", "grant ann1 2@s2")
}

func TestUsersShareEquallyWhateverTheirClassesAndPriorities(t *testing.T) {
	r := newRig(t)
	r.sed(1, 8)
	r.want("ann1", 9).Need.Priority = 5
	r.want("ann2", 9).Need.Priority = 5
	r.want("bob1", 9)
	r.expect(0, "grant ann1 2@s1", "grant ann2 2@s1", "grant bob1 4@s1")
}

func TestANewcomerRecallsItsShareOnce(t *testing.T) {
	r := newRig(t)
	r.sed(1, 4, lease("ann1", 4, 0))
	r.want("ann1", 9)
	r.want("bob1", 9)
	r.expect(0, "recall ann1 2@s1")
	r.expect(0)
	r.sed(1, 4, lease("ann1", 2, 2))
	r.expect(0)
	r.sed(1, 4, lease("ann1", 2, 0))
	r.expect(0, "grant bob1 2@s1")
}

func TestPriorityRecallsFromTheSameUser(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2, lease("ann1", 2, 0))
	r.want("ann1", 9)
	r.want("ann2", 2).Need.Priority = 1
	r.expect(0, "recall ann1 2@s1")
	r.sed(1, 2)
	r.expect(0, "grant ann2 2@s1")
}

func TestAnotherUserDoesNotUpsetPriorities(t *testing.T) {
	r := newRig(t)
	r.sed(1, 5, lease("ann1", 1, 0), lease("ann2", 1, 0), lease("bob1", 2, 0))
	r.want("ann1", 9)
	r.want("ann2", 1)
	r.want("bob1", 9).Need.Priority = 1
	r.want("bob2", 9)
	r.expect(0, "grant ann1 1@s1")
}

func TestSmallCallsDoNotStarveALargeOne(t *testing.T) {
	r := newRig(t)
	r.sed(1, 4, lease("ann1", 4, 0))
	r.want("bob1", 1).Need.Cores = 4
	r.now = r.now.Add(time.Millisecond)
	r.want("ann1", 99)
	r.expect(turn, "recall ann1 4@s1")
	r.sed(1, 4, lease("ann1", 0, 1))
	r.expect(turn)
	r.expect(2 * overdue)
	r.sed(1, 4)
	r.expect(0, "grant bob1 1@s1")
}

func TestTwoClientsTakeTurnsOnOneSlot(t *testing.T) {
	r := newRig(t)
	r.want("ann1", 9)
	r.now = r.now.Add(time.Millisecond)
	r.want("bob1", 9)
	for _, name := range []string{"ann1", "bob1", "ann1", "bob1"} {
		r.sed(1, 1)
		r.expect(time.Millisecond, "grant "+name+" 1@s1")
		r.sed(1, 1, lease(name, 1, 0))
		r.expect(turn / 2)
		r.expect(turn/2, "recall "+name+" 1@s1")
	}
}

func TestAnUnknownServiceIsHopelessOnceTheTreeHasGathered(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2)
	r.want("ann1", 1).Need.Service = "prime"
	r.expect(starting)
	r.expectDelay(false, `no SeD offers "prime"`)
	r.expect(settling)
	r.expectDelay(true, `did you mean "primes"`)
}

func TestANewRootWaitsForTheSeDsOfTheLast(t *testing.T) {
	for _, comes := range []bool{true, false} {
		r := newRig(t)
		r.Expected = map[string]bool{"s1": true}
		r.want("ann1", 1).Need.Service = "prime"
		r.expect(2 * settling)
		if r.expectDelay(false, "no SeD"); comes {
			r.sed(1, 2)
			r.expect(0)
		} else {
			r.expect(remembered)
		}
		r.expectDelay(true, "no SeD")
	}
}

func TestARootThatIsCutOffGivesUpOnNothing(t *testing.T) {
	r := newRig(t)
	r.CutOff = true
	r.want("ann1", 1)
	r.expect(settling + remembered)
	r.expectDelay(false, "no master answers")
}

func TestACallThatIsTooLargeHearsWhatComesNearest(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2)
	r.want("ann1", 1).Need.Cores = 8
	r.expect(settling)
	r.expectDelay(true, "has 8 cores (s1 has 2 cores)")
}

func TestASeDThatLeftIsWaitedFor(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2)
	r.Apply(r.now, &pb.Summary{Gone: []uint64{1}})
	r.want("ann1", 1)
	r.expect(remembered)
	r.expectDelay(false, "no SeD offers")
	r.expect(1)
	r.expectDelay(true, "no SeD offers")
}

func TestASuspectedSeDIsAvoidedAndItsSlotsDoNotCount(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2, lease("ann1", 1, 0))
	r.want("ann1", 1).Avoid = []uint64{1}
	r.expect(0)
	r.expectDelay(false, "answers this client")
	r.sed(2, 1)
	r.expect(0, "grant ann1 1@s2")
}

func TestALostOrderIsGivenAgain(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2)
	r.want("ann1", 1)
	r.expect(0, "grant ann1 1@s1")
	r.expect(orderTimeout)
	r.expect(1, "grant ann1 1@s1")
}

func TestANewRootIntroducesTheLeasesThatItFinds(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2, lease("ann1", 1, 0))
	r.Open(named("ann1").Key)
	r.want("ann1", 1)
	if r.expect(0); r.met != 1 {
		t.Errorf("%d introductions, want 1", r.met)
	}
}

func TestAClosedSupervisorWantsNothing(t *testing.T) {
	r := newRig(t)
	r.sed(1, 2)
	r.want("ann1", 2)
	r.want("bob1", 2)
	r.Close(named("ann1").Key)
	r.expect(0, "grant bob1 2@s1")
}

func TestSlotsElsewhereDoNotStarveAClass(t *testing.T) {
	r := newRig(t)
	r.sed(1, 4, lease("ann1", 4, 0))
	r.want("ann1", 4)
	r.want("ann2", 1).Avoid = []uint64{1}
	r.now = r.now.Add(2 * overdue)
	r.want("bob1", 1).Avoid = []uint64{1}
	r.sed(2, 1)
	r.expect(0, "grant ann2 1@s2")
}
