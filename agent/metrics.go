package agent

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/metrics"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// censusAge and probeAge are how long the leader's costly readings serve, however often it is asked.
	censusAge = time.Second
	probeAge  = 5 * time.Second
)

// nodeStates has each role's, so that a state that no node is in shows as zero.
var nodeStates = map[identity.Role][]string{
	identity.Master: {"running", "joining", "down"},
	identity.Agent:  {"running", "down"},
	identity.SeD:    {"running", "draining", "drained", "suspending", "asleep", "waking", "down"},
}

// recent shares one reading among those who ask at about the same time.
type recent[T any] struct {
	mu    sync.Mutex
	value T
	taken time.Time
}

func (r *recent[T]) get(age time.Duration, read func() T) T {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.taken) > age {
		r.value = read()
		r.taken = time.Now()
	}
	return r.value
}

// readings is what the metrics keep for one term.
type readings struct {
	nodes recent[map[string]*pb.Node]
	store recent[[]storeHealth]
}

// repairs counts the work of the passes that restore copies in the store.
type repairs struct{ restored, failed atomic.Uint64 }

func (r *repairs) count(term context.Context, restored int, err error) {
	if r.restored.Add(uint64(restored)); err != nil && term.Err() == nil {
		r.failed.Add(1)
	}
}

// recentNodes returns what Status gave a moment ago, which nobody may change.
func (m *master) recentNodes(o *office) map[string]*pb.Node {
	return o.readings.nodes.get(censusAge, func() map[string]*pb.Node {
		if s := m.journal.scribe.Load(); s != nil && s.term.Err() == nil && s.masters.Load() != nil {
			return m.nodes(*s.masters.Load())
		}
		return m.nodes(m.describeMasters(o.term))
	})
}

func (m *master) writeRaft(s metrics.Sheet) {
	standing := m.replica.Standing()
	_, err := m.leading()
	s.Flag("master_leader", "Whether this master leads the grid.", err == nil)
	for _, state := range replica.States {
		s.Flag("raft_state", "Whether this master is in the state.", state == standing.State, "state", state)
	}
	voters := 0
	for _, seat := range m.replica.Seats() {
		if seat.GetVoter() {
			voters++
		}
	}
	s.Gauge("raft_voters", "Masters that have a vote.", float64(voters))
	s.Gauge("raft_term", "The term, which rises with each election.", float64(standing.Term))
	s.Gauge("raft_commit_index", "The last entry of the log that this master knows to be committed.", float64(standing.Committed))
	s.Gauge("raft_applied_index", "The last entry of the log that this master has applied.", float64(m.replica.Applied()))
}

// whileLeading makes a source of what only the leader knows.
func (m *master) whileLeading(write func(*office, metrics.Sheet)) metrics.Source {
	return func(s metrics.Sheet) {
		if o, err := m.leading(); err == nil {
			write(o, s)
		}
	}
}

func (m *master) writeNodes(o *office, s metrics.Sheet) {
	type class struct{ role, state string }
	counts := make(map[class]int)
	for role, states := range nodeStates {
		for _, state := range states {
			counts[class{string(role), state}] = 0
		}
	}
	var slots, busy, free float64
	nodes := m.recentNodes(o)
	for _, n := range nodes {
		// A SeD that sleeps is listed with what it will offer, and has no address.
		if counts[class{n.GetRole(), n.GetState()}]++; n.GetAddress() != "" {
			c := n.GetCapacity()
			slots, busy, free = slots+float64(c.GetSlots()), busy+float64(c.GetBusy()), free+float64(c.GetFreeSlots())
		}
	}
	for c, count := range counts {
		s.Gauge("grid_nodes", "Nodes that have joined and were not removed.", float64(count), "node_role", c.role, "state", c.state)
	}
	s.Gauge("grid_slots", "The slots of the SeDs in the tree.", slots)
	s.Gauge("grid_slots_busy", "Slots in which a call runs.", busy)
	s.Gauge("grid_slots_free", "Slots that could be leased now.", free)
	answering := 0
	for _, seat := range m.replica.Seats() {
		if n := nodes[seat.GetName()]; seat.GetVoter() && n != nil && n.GetState() != "down" {
			answering++
		}
	}
	s.Gauge("raft_voters_up", "Masters that have a vote and answer the leader, with itself.", float64(answering))
}

func writeJobs(o *office, s metrics.Sheet) {
	c := o.jobs.Census(time.Now())
	for _, state := range []string{records.Queued, records.Running} {
		s.Gauge("jobs", "Jobs that have not ended. An array or a workflow is one.", float64(c.Jobs[state]), "state", state)
		s.Gauge("tasks", "Tasks of arrays and workflows that have not ended.", float64(c.Tasks[state]), "state", state)
	}
	s.Gauge("jobs_longest_wait_seconds", "The longest that a queued job has waited since it was submitted or last ran.", c.LongestWait.Seconds())
	for _, state := range []string{records.Succeeded, records.Failed, records.Cancelled} {
		s.Counter("jobs_ended_total", "Jobs that have ended under this leader.", float64(c.Ended[state]), "state", state)
	}
}

func (m *master) writeStore(o *office, s metrics.Sheet) {
	for _, health := range o.readings.store.get(probeAge, func() []storeHealth { return m.checkStore(o.term, o) }) {
		s.Flag("store_copy_up", "Whether an object could be written to the copy, read and deleted.", health.Err == nil, "copy", health.Name)
	}
	s.Counter("store_restored_total", "Missing or damaged copies of objects that this master has restored.", float64(m.repairs.restored.Load()))
	s.Counter("store_repair_failures_total", "Passes over the store that could not check or restore everything.", float64(m.repairs.failed.Load()))
}

func writePower(o *office, s metrics.Sheet) {
	grid, nodes := o.power.report()
	watts := 0.0
	for _, n := range nodes {
		watts += n.GetWatts()
	}
	s.Flag("power_managed", "Whether power management is on.", grid.GetSettings().GetOn())
	s.Gauge("power_watts", "The estimated draw of the SeDs that declare their watts.", watts)
	s.Counter("energy_used_joules_total", "The estimated energy that those SeDs have used.", grid.GetUsedJoules())
	s.Counter("energy_saved_joules_total", "The estimated energy that their sleep has saved.", grid.GetSavedJoules())
}
