package conductor

import (
	"cmp"
	"slices"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/planner"
)

// Host carries out the machine's decisions. It answers each Start with Ran and each Carry with
// Carried, later and once, also after a Stop or an Abort.
type Host interface {
	Start(*Run)
	// Rebind has a run that waits for a slot go to its Node, where its parcels now are. It may be repeated.
	Rebind(*Run)
	Stop(*Run)
	Carry(*Transfer)
	Abort(*Transfer)
}

// Run is one task's work on one item. That of the source brings the item to its node.
type Run struct {
	Task, Node string
	Leg        flowtask.Leg
	// Value is the item for the source, if the caller gave it, and the state for a stateful task.
	Value codec.Value
	// Shell belongs to the host.
	Shell any

	item *item
	step *step
	// astray counts the plans in a row that have had its task on another node.
	astray int
}

// Outcome is how a run ended. With neither an error nor a node, it is to be tried again.
type Outcome struct {
	Err error
	// Node has its parcels, in the depot of that number.
	Node  string
	Depot uint64
	Sizes map[string]int64
	// Returned is the part that the leg asked for.
	Returned codec.Value
	// Null ends the stream, if it is from a source that is a service.
	Null bool
}

// Item is one that is through.
type Item struct {
	Number uint64
	// Outputs has that of each task with no successor, unless Err is set.
	Outputs map[string]codec.Value
	Err     error
}

type item struct {
	Item
	value codec.Value
	// These are by step. previous is nil until the state for this item is known.
	runs     []*Run
	done     []bool
	previous []*codec.Value
	parcels  map[uint32]*parcel
	// stirred says that something has happened which may let it go on.
	stirred bool
}

// Options describe a stream.
type Options struct {
	// Tasks are in topological order.
	Tasks []Task
	// Pull says that the source is a service, and NoSource that items are only numbers.
	Pull, NoSource bool
	// Window is the most items under way. Zero has it follow the plan.
	Window int
}

// Machine is the state of one stream. It is not safe for concurrent use.
type Machine struct {
	Options
	host  Host
	steps []*step
	// items are those under way, oldest first. next is the one after them.
	items []*item
	next  *item
	// ended says that no more will come. broken is why, if the source has failed.
	ended  bool
	broken error

	placement map[string]string
	routes    map[[2]string]planner.Route
	// slots holds the SeDs that live, and depots the last number that each gave.
	slots     map[string]int
	depots    map[string]uint64
	transfers map[*Transfer]bool
	traffic   map[*edge]traffic
	window    int
}

// New returns a machine that does nothing until it has a plan.
func New(host Host, o Options) *Machine {
	m := &Machine{
		Options: o, host: host, steps: link(o.Tasks, !o.NoSource),
		depots: make(map[string]uint64), transfers: make(map[*Transfer]bool), traffic: make(map[*edge]traffic),
	}
	m.next = m.newItem(0)
	for i := range m.next.previous {
		m.next.previous[i] = new(codec.Null())
	}
	return m
}

func (m *Machine) newItem(number uint64) *item {
	n := len(m.steps)
	return &item{
		Number: number, Outputs: make(map[string]codec.Value), stirred: true,
		runs: make([]*Run, n), done: make([]bool, n), previous: make([]*codec.Value, n), parcels: make(map[uint32]*parcel),
	}
}

// Follow takes a plan, or nil while there is none, and the slots of each SeD that lives. It should
// come a few times a second, also with the same plan.
func (m *Machine) Follow(plan *planner.Plan, slots map[string]int) {
	m.placement, m.routes, m.slots = nil, make(map[[2]string]planner.Route), slots
	if plan != nil {
		m.placement = plan.Placement
		for _, r := range plan.Routes {
			m.routes[[2]string{r.From, r.To}] = r
		}
		// Each task of the longest path has an item at work, one on its way, and two to spare.
		m.window = 4 * depth(m.steps)
		counted := make(map[string]bool)
		for _, node := range plan.Placement {
			if !counted[node] {
				counted[node], m.window = true, m.window+2*slots[node]
			}
		}
		m.countAstray()
	}
	for t := range m.transfers {
		if slices.ContainsFunc(t.Path, func(node string) bool { return slots[node] == 0 }) {
			m.host.Abort(t)
		}
	}
	m.Review()
}

// Depot says which number a SeD's depot has. With a new one, the parcels of the last are gone.
func (m *Machine) Depot(node string, number uint64) {
	if m.depots[node] != number {
		m.depots[node] = number
		m.Review()
	}
}

// Review looks at every item again. It should come a few times a second.
func (m *Machine) Review() {
	for _, it := range m.items {
		it.stirred = true
	}
	m.advance()
}

// Room reports whether the stream takes another item.
func (m *Machine) Room() bool {
	return !m.ended && m.placement != nil && len(m.items) < cmp.Or(m.Window, m.window)
}

// Admit takes an item from the caller. With an error, that is all that comes of it.
func (m *Machine) Admit(value codec.Value, err error) {
	it := m.open()
	it.value, it.Err = value, err
	m.advance()
}

func (m *Machine) open() *item {
	it := m.next
	m.items, m.next = append(m.items, it), m.newItem(it.Number+1)
	return it
}

// End says that the caller has no more items.
func (m *Machine) End() { m.ended = true }

// Over reports whether the last item has left.
func (m *Machine) Over() bool { return m.ended && len(m.items) == 0 }

// Err returns the failure of a source that is a service, which is why no more items came.
func (m *Machine) Err() error { return m.broken }

// First returns the number of the oldest item whose parcels are needed.
func (m *Machine) First() uint64 {
	if len(m.items) == 0 {
		return m.next.Number
	}
	return m.items[0].Number
}

// Ready returns the oldest item if it is through, or nil. It stays until Pop.
func (m *Machine) Ready() *Item {
	if len(m.items) == 0 {
		return nil
	}
	it := m.items[0]
	if slices.ContainsFunc(it.runs, func(r *Run) bool { return r != nil }) || it.Err == nil && slices.Contains(it.done, false) {
		return nil
	}
	return &it.Item
}

// Pop lets the item of Ready leave.
func (m *Machine) Pop() {
	m.items[0], m.items = nil, m.items[1:]
	m.advance()
}

func (m *Machine) after(it *item) *item {
	if i := int(it.Number-m.First()) + 1; i < len(m.items) {
		return m.items[i]
	}
	return m.next
}

// Ran takes the end of a run.
func (m *Machine) Ran(r *Run, o Outcome) {
	it, s := r.item, r.step
	it.runs[s.index], it.stirred = nil, true
	switch {
	case it.Err != nil:
	case m.Pull && s.isSource() && !it.done[0] && (o.Null || o.Err != nil):
		m.ended, m.broken, m.items = true, o.Err, m.items[:len(m.items)-1]
		m.next = it
	case o.Err != nil:
		it.Err = o.Err
	case o.Node == "":
	case m.Pull && s.isSource() && o.Null:
		it.Err = errGone
	default:
		m.succeed(it, s, o)
	}
	m.advance()
}

func (m *Machine) succeed(it *item, s *step, o Outcome) {
	for _, e := range s.gives {
		it.parcel(e).size = o.Sizes[e.part]
		it.parcel(e).depots[o.Node] = o.Depot
	}
	if !it.done[s.index] {
		if it.done[s.index] = true; len(s.gives) == 0 {
			it.Outputs[s.Name] = o.Returned
		}
		if s.Stateful {
			m.handOn(it, s, &o.Returned)
		}
	}
	// A sink that takes nothing has used no depot.
	if o.Depot != 0 {
		m.Depot(o.Node, o.Depot)
	}
}

func (m *Machine) handOn(it *item, s *step, state *codec.Value) {
	next := m.after(it)
	next.previous[s.index], next.stirred = state, true
}
