package warden

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/power"
	pb "github.com/coppice-grid/coppice/proto"
)

const lan = "10.0.0.0/24"

// rig is a leader on one network with SeDs of two slots, which answer as they are told to.
type rig struct {
	t      *testing.T
	warden *Warden
	View
	seds   map[string]*pb.Member
	events []records.Event
	orders []*pb.Order
}

var need = &pb.Need{Service: "f"}

func newRig(t *testing.T, names ...string) *rig {
	settings := power.Defaults
	settings.On, settings.Reserve, settings.Forecast = true, 0, false
	r := &rig{t: t, seds: make(map[string]*pb.Member),
		Now: time.Unix(1e9, 0), Leader: "m", SeDs: make(map[string]SeD), Power: records.Power{Settings: &settings},
		Members: []*pb.Member{{Peer: &pb.Peer{Name: "m", Incarnation: 100}, Plug: &pb.Plug{Networks: []string{lan}}}}}
	for i, name := range names {
		r.SeDs[name], r.seds[name] = SeD{Running: uint64(i + 1)}, &pb.Member{
			Peer: &pb.Peer{Name: name, Incarnation: uint64(i + 1)}, Services: []*pb.Service{{Name: "f"}}, Capacity: &pb.Capacity{Slots: 2, FreeSlots: 2},
			Plug: &pb.Plug{Sleeps: true, Networks: []string{lan}, Network: lan, Mac: make([]byte, 6), Watts: &pb.Watts{Idle: 100, Busy: 200, Asleep: 10}},
		}
		r.Members = append(r.Members, r.seds[name])
	}
	r.elect()
	return r
}

func (r *rig) elect() { r.warden = New(r.Now, r.Power, 1) }

func (r *rig) apply(out *Outcome, err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
	r.Power, r.events, r.orders = r.Power.With(out.Change), append(r.events, out.Events...), append(r.orders, out.Orders...)
}

func (r *rig) run(d time.Duration) {
	for end := r.Now.Add(d); r.Now.Before(end); {
		r.Now = r.Now.Add(time.Second)
		r.apply(r.warden.Step(r.View), nil)
	}
}

func (r *rig) answer(name string, doze *pb.Doze) {
	doze.Round, r.seds[name].Doze = r.Power.Sleepers[name].Round, doze
	r.run(time.Second)
}

func (r *rig) vanish(name string) {
	r.Members = slices.DeleteFunc(r.Members, named(r.seds[name]))
	r.run(time.Second)
}

// fallAsleep takes a SeD that has been asked through the rest.
func (r *rig) fallAsleep(name string) {
	r.t.Helper()
	r.answer(name, &pb.Doze{})
	r.expect(name, records.Draining, "")
	r.answer(name, &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_EMPTY})
	r.expect(name, records.Commanded, "")
	r.vanish(name)
	r.expect(name, records.Asleep, "")
}

func (r *rig) expect(name string, phase records.Phase, reason string) {
	r.t.Helper()
	_, nodes := r.warden.Report(r.View)
	n := nodes[slices.IndexFunc(nodes, func(n *pb.NodePower) bool { return n.GetName() == name })]
	if got := r.Power.Sleepers[name].Phase; got != phase || !strings.Contains(n.GetReason(), reason) {
		r.t.Fatalf("%s is in phase %d, and reported as %v; want %d and %q", name, got, n, phase, reason)
	}
}

const idle = 3*time.Minute + time.Second

func TestEachPhaseSurvivesAnElection(t *testing.T) {
	r := newRig(t, "a")
	r.run(idle)
	r.expect("a", records.Asked, "")
	for _, stage := range []pb.DozeStage{pb.DozeStage_DOZE_STAGE_UNSPECIFIED, pb.DozeStage_DOZE_STAGE_EMPTY} {
		r.elect()
		r.answer("a", &pb.Doze{Stage: stage})
	}
	r.elect()
	r.vanish("a")
	r.SeDs["a"] = SeD{}
	r.run(10 * time.Minute)
	before, _ := r.warden.Report(r.View)
	r.elect()
	after, _ := r.warden.Report(r.View)
	if saved := after.GetSavedJoules(); math.Abs(before.GetSavedJoules()-90*600) > 90 || saved < before.GetSavedJoules()-90*tallyPeriod.Seconds() {
		t.Errorf("%f joules were saved, and the next leader knows of %f", before.GetSavedJoules(), saved)
	}
	if len(r.warden.policy.History.Periods) == 0 {
		t.Error("the history is lost")
	}
	r.Shortfalls = []broker.Shortfall{{Need: need, Calls: 1}}
	r.run(2 * time.Second)
	if r.expect("a", records.Waking, ""); len(r.orders) != 1 || r.orders[0].GetIncarnation() != 100 || r.orders[0].GetRouse().GetNetwork() != lan {
		t.Errorf("the orders are %v", r.orders)
	}
}

func TestASeDThatHasYetToSleepIsNotTakenForWoken(t *testing.T) {
	r := newRig(t, "a")
	r.run(idle)
	r.fallAsleep("a")
	r.Members = append(r.Members, r.seds["a"])
	r.answer("a", &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_COMMANDED})
	r.expect("a", records.Asleep, "")
	r.answer("a", &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_WOKEN})
	r.expect("a", records.Up, "")
}

func TestWorkCallsBackASeDThatDrains(t *testing.T) {
	r := newRig(t, "a")
	r.run(idle)
	r.answer("a", &pb.Doze{})
	r.Shortfalls = []broker.Shortfall{{Need: need, Calls: 1}}
	r.run(2 * time.Second)
	if r.expect("a", records.Up, ""); len(r.orders)+len(r.events) > 0 {
		t.Errorf("got %v and %v", r.orders, r.events)
	}
}

func TestCallsMoveOnlyWhereTheyFit(t *testing.T) {
	for service, phase := range map[string]records.Phase{"f": records.Draining, "only-here": records.Up} {
		r := newRig(t, "a", "b")
		for _, m := range r.seds {
			m.Capacity.Busy, m.Capacity.FreeSlots = 1, 1
		}
		r.run(idle)
		r.answer("b", &pb.Doze{Use: []*pb.Use{{Need: &pb.Need{Service: service}, Calls: 1}}})
		r.expect("b", phase, "its calls")
	}
}

func TestTheLastNodeOnANetworkStaysAwake(t *testing.T) {
	r := newRig(t, "a", "b")
	r.Members[0].Plug = nil
	r.run(idle)
	r.fallAsleep("a")
	r.run(time.Hour)
	r.expect("b", records.Up, "no other node on "+lan)
	if _, err := r.warden.Sleep(r.View, "b"); err == nil {
		t.Error("it may sleep by hand")
	}
	r.apply(r.warden.Wake(r.View, "a"))
	if len(r.orders) != 1 || r.orders[0].GetIncarnation() != r.seds["b"].GetPeer().GetIncarnation() {
		t.Errorf("the orders are %v", r.orders)
	}
}

func TestAFailedSleepIsReportedAndNotSoonRepeated(t *testing.T) {
	r := newRig(t, "a")
	r.apply(r.warden.Sleep(r.View, "a"))
	r.answer("a", &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_EMPTY, Hindrance: "an admin overrules this"})
	r.answer("a", &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_FAILED, Hindrance: "no permission"})
	r.run(failureRetry / 2)
	r.expect("a", records.Up, "no permission")
	var kinds []events.Kind
	for _, e := range r.events {
		kinds = append(kinds, e.Kind)
	}
	if !slices.Equal(kinds, []events.Kind{events.Sleep, events.Power, events.Wake}) {
		t.Errorf("the events are %v", r.events)
	}
}

func TestAWakeDuringTheCommandWaitsForTheSleep(t *testing.T) {
	r := newRig(t, "a")
	r.apply(r.warden.Sleep(r.View, "a"))
	r.answer("a", &pb.Doze{Stage: pb.DozeStage_DOZE_STAGE_EMPTY})
	r.apply(r.warden.Wake(r.View, "a"))
	r.run(time.Minute)
	r.expect("a", records.Commanded, "")
	r.vanish("a")
	r.expect("a", records.Waking, "")
	delete(r.SeDs, "a")
	if r.run(time.Second); len(r.Power.Sleepers) > 0 {
		t.Error("a SeD that was removed keeps its record")
	}
}
