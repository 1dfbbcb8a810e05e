// Package warden is the leader's part in power management. It shows the grid to the policy, and takes
// each SeD through the handshake: ask, hear its use, drain, command, confirm, and later wake.
//
// It does no I/O and reads no clock. Each phase is recorded before the SeD hears of it, so a new
// leader goes on from the records, and only starts the time limits afresh.
package warden

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/power"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// gatherTime is how long a SeD may take to find a new leader or parent.
	gatherTime = 10 * time.Second
	// The tally is recorded every tallyPeriod, and with any other change once it is tallyAge old.
	tallyPeriod, tallyAge = time.Minute, time.Second
)

// View is the grid at one moment.
type View struct {
	Now time.Time
	// Leader is the name of this master.
	Leader  string
	Members []*pb.Member
	// SeDs are those that belong to the grid.
	SeDs       map[string]SeD
	Power      records.Power
	Shortfalls []broker.Shortfall
}

// SeD is what the records say of one.
type SeD struct {
	Drained bool
	// Running is the process whose start is logged and whose end is not, or zero.
	Running uint64
}

// Outcome is what follows from a step. The change and the events go into one entry, and then the orders go out.
type Outcome struct {
	Change records.Power
	Events []records.Event
	Orders []*pb.Order
}

// Changes reports whether there is anything to record.
func (o *Outcome) Changes() bool {
	return len(o.Change.Sleepers)+len(o.Events) > 0 || o.Change.Tally != nil || o.Change.Settings != nil
}

// Warden serves for one term. It is not safe for concurrent use.
type Warden struct {
	policy *power.Policy
	random *rand.Rand
	began  time.Time
	notes  map[string]*note
	// plan is the last, without its machines.
	plan power.Plan
	// tally lacks the history, which the policy has. metered is when it was last added to, and saved when it was recorded.
	tally          records.Tally
	metered, saved time.Time
}

// note is what the warden keeps in mind of one SeD.
type note struct {
	machine power.Machine
	// member is its summary, or its offer while it is not in the tree.
	member *pb.Member
	// entered is when its phase began, and seen when it was last in the tree.
	entered, seen time.Time
	// reason is why it was last left awake. It is not asked again until retry.
	reason string
	retry  time.Time
	// roused is when it was last sent a wake order, which was its rousings'th.
	roused   time.Time
	rousings int
}

// New goes on from the records. seed should be random.
func New(now time.Time, recorded records.Power, seed uint64) *Warden {
	w := &Warden{random: rand.New(rand.NewPCG(seed, 0)), began: now, notes: make(map[string]*note), metered: now, saved: now}
	if recorded.Tally != nil {
		w.tally = *recorded.Tally
	}
	w.policy, w.tally.History = power.New(recorded.InForce(), w.tally.History), power.History{}
	return w
}

// scene is one step's work.
type scene struct {
	*Warden
	View
	settings power.Settings
	// names has the SeDs in order, and present those that are in the tree.
	names    []string
	present  map[string]*pb.Member
	sleepers map[string]records.Sleeper
	out      *Outcome
	// neighbours is nil until it is needed.
	neighbours *neighbours
}

func (w *Warden) scene(v View) *scene {
	s := &scene{
		Warden: w, View: v, settings: v.Power.InForce(), names: slices.Sorted(maps.Keys(v.SeDs)), present: make(map[string]*pb.Member),
		sleepers: make(map[string]records.Sleeper), out: &Outcome{Change: records.Power{Sleepers: make(map[string]records.Sleeper)}},
	}
	maps.Copy(s.sleepers, v.Power.Sleepers)
	for _, m := range v.Members {
		// A machine that has booted may be there beside the process that went to sleep.
		if name := m.GetPeer().GetName(); m.GetCapacity().GetSlots() > 0 && (s.present[name] == nil || !s.sleepers[name].Is(m)) {
			s.present[name] = m
		}
	}
	maps.DeleteFunc(w.notes, func(name string, _ *note) bool {
		_, belongs := v.SeDs[name]
		return !belongs
	})
	for _, name := range s.names {
		n := w.notes[name]
		if n == nil {
			n = &note{entered: w.began, seen: w.began}
			w.notes[name] = n
		}
		if n.member = s.sleepers[name].Offer.Member; s.present[name] != nil {
			n.member, n.seen = s.present[name], v.Now
		}
	}
	return s
}

// Concerns reports whether a step could have anything to do.
func Concerns(members []*pb.Member, recorded records.Power) bool {
	return len(recorded.Sleepers) > 0 || recorded.InForce().On ||
		slices.ContainsFunc(members, func(m *pb.Member) bool { return m.GetPlug().GetSleeps() || m.GetPlug().GetWatts() != nil })
}

// Step should come a few times a second, for as long as Concerns holds.
func (w *Warden) Step(v View) *Outcome {
	s := w.scene(v)
	s.meter()
	for _, name := range slices.Sorted(maps.Keys(s.sleepers)) {
		s.advance(name)
	}
	if !s.gathering() {
		s.consult()
	}
	for _, name := range s.names {
		s.rouse(name)
	}
	if age := v.Now.Sub(w.saved); age >= tallyPeriod || age >= tallyAge && s.out.Changes() {
		tally := w.tally
		tally.History = w.policy.History.Clone()
		s.out.Change.Tally, w.saved = &tally, v.Now
	}
	return s.out
}

// gathering reports whether a new leader still lacks SeDs, whose absence the policy would make up for.
func (s *scene) gathering() bool {
	return s.Now.Sub(s.began) < gatherTime && slices.ContainsFunc(s.names, func(name string) bool { return s.SeDs[name].Running != 0 && s.present[name] == nil })
}

// record moves a SeD to a phase.
func (s *scene) record(name string, sleeper records.Sleeper, phase records.Phase) {
	if n := s.notes[name]; n != nil {
		n.entered = s.Now
		if phase == records.Waking {
			n.roused, n.rousings = time.Time{}, 0
		}
	}
	if sleeper.Phase = phase; phase == records.Up {
		sleeper = records.Sleeper{}
		delete(s.sleepers, name)
	} else {
		s.sleepers[name] = sleeper
	}
	s.out.Change.Sleepers[name] = sleeper
}

func (s *scene) log(kind events.Kind, m *pb.Member, message string) {
	s.out.Events = append(s.out.Events, records.Event{
		Kind: kind, Node: m.GetPeer().GetName(), Incarnation: m.GetPeer().GetIncarnation(), Message: wording.Clip(message, events.MaxMessage),
	})
}

// Instruct adds to a SeD's standing what its phase asks of it.
func Instruct(standing *pb.Standing, sleeper records.Sleeper, m *pb.Member) {
	if sleeper.Phase != records.Up && sleeper.Is(m) {
		standing.Drained = standing.Drained || sleeper.Phase >= records.Draining
		standing.Bedtime = &pb.Bedtime{Round: sleeper.Round, ByHand: sleeper.ByHand, Now: sleeper.Phase >= records.Commanded}
	}
}
