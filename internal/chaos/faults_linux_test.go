package chaos

import (
	"cmp"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/testnet"
)

var roles = map[string][]string{"master": Masters, "agent": Agents, "SeD": SeDs, "store": Stores}

func roleOf(node string) string {
	for role, nodes := range roles {
		if slices.Contains(nodes, node) {
			return role
		}
	}
	return ""
}

// inflict plays a schedule, and returns when its last fault is over.
func (w *world) inflict(faults []Fault) {
	type step struct {
		at    time.Duration
		fault int
	}
	var steps []step
	for i, f := range faults {
		steps = append(steps, step{f.At, i}, step{f.At + f.For, i})
	}
	slices.SortFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	heals, began := make([]func(), len(faults)), time.Now()
	for _, s := range steps {
		time.Sleep(time.Until(began.Add(s.at)))
		w.revive()
		if heals[s.fault] == nil {
			heals[s.fault] = w.strike(faults[s.fault])
		} else {
			heals[s.fault]()
		}
	}
}

// victim returns the node that a fault hits, and its role. A fault would be wasted on a node that is
// down or that it may not kill, so it passes to another, of the same role if there is one.
func (w *world) victim(f Fault) (node, role string) {
	leader, fresh := w.leader()
	if node = f.Target; node == Leader {
		node = cmp.Or(leader, Masters[0])
	}
	candidates := slices.Concat([]string{node}, roles[roleOf(node)], SeDs, Nodes)
	node = candidates[slices.IndexFunc(candidates, func(n string) bool { return !w.down[n] && (f.Harm != Kill || !slices.Contains(w.lasting, n)) })]
	if node == leader && fresh {
		return node, Leader
	}
	return node, roleOf(node)
}

func (w *world) strike(f Fault) (heal func()) {
	node, role := w.victim(f)
	w.note(Event{Kind: Struck, Node: node, Role: role, Fault: &f})
	if f.Harm != Kill && f.Harm != Freeze {
		mend := w.net.Drop(f.Percent, w.flows(f, node)...)
		return func() { w.note(Event{Kind: Healed, Node: node, Packets: mend()}) }
	}
	p := w.processes[node]
	harm, undo := p.Kill, p.restart
	if f.Harm == Freeze {
		harm, undo = p.Freeze, p.Thaw
	}
	w.down[node] = true
	harm()
	return func() {
		undo()
		delete(w.down, node)
		w.note(Event{Kind: Healed, Node: node})
	}
}

func (w *world) flows(f Fault, node string) []testnet.Flow {
	out := testnet.Flow{From: []string{w.hosts[node].IP}}
	for name, host := range w.hosts {
		switch {
		case name == node:
		case slices.Contains(f.Allies, name):
			out.From = append(out.From, host.IP)
		case slices.Contains(f.Peers, name):
			out.To = append(out.To, host.IP)
		}
	}
	in := testnet.Flow{From: out.To, To: out.From}
	switch {
	case f.Harm != OneWay:
		return []testnet.Flow{out, in}
	case f.Inbound:
		return []testnet.Flow{in}
	}
	return []testnet.Flow{out}
}
