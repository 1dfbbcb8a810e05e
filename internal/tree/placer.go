package tree

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// steadyTime is how long an agent must have been attached before its children return to it.
const steadyTime = 3 * time.Second

type placed struct {
	*pb.Member
	since, ordered time.Time
	// bound is the parent that the node was last ordered to.
	bound string
}

func (p *placed) name() string { return p.GetPeer().GetName() }

// moving reports whether the node is on its way, so that its summary's parent and rank are stale.
func (p *placed) moving(now time.Time) bool {
	return now.Sub(p.ordered) < steadyTime && p.GetParent() != p.bound
}

// Placer decides, at the root, which parent each node should have.
type Placer struct {
	// linger is how long a dead node can stay in the tree.
	linger  time.Duration
	members map[uint64]*placed
	// parents holds the masters and agents by name, and children counts those under each name.
	parents  map[string]*placed
	children map[string]int
}

// NewPlacer returns a placer for a tree whose detectors find a crash within detection.
func NewPlacer(detection time.Duration) *Placer {
	return &Placer{2 * detection, make(map[uint64]*placed), make(map[string]*placed), make(map[string]int)}
}

// Apply takes in changes of the tree.
func (p *Placer) Apply(now time.Time, s *pb.Summary) {
	for _, incarnation := range s.GetGone() {
		if gone := p.remove(incarnation); gone != nil && gone.GetRank() != leafRank {
			p.succeed(gone.name())
		}
	}
	for _, m := range s.GetChanged() {
		incarnation := m.GetPeer().GetIncarnation()
		node := cmp.Or(p.remove(incarnation), &placed{since: now})
		node.Member = m
		p.members[incarnation] = node
		p.children[m.GetParent()]++
		if m.GetRank() != leafRank {
			p.parents[node.name()] = node
		}
	}
}

func (p *Placer) remove(incarnation uint64) *placed {
	node := p.members[incarnation]
	if node == nil {
		return nil
	}
	delete(p.members, incarnation)
	if p.children[node.GetParent()]--; p.children[node.GetParent()] == 0 {
		delete(p.children, node.GetParent())
	}
	if p.parents[node.name()] == node {
		delete(p.parents, node.name())
	}
	return node
}

// succeed passes a name that has come free to another incarnation that bears it.
func (p *Placer) succeed(name string) {
	for _, node := range p.members {
		if node.name() == name && node.GetRank() != leafRank && p.parents[name] == nil {
			p.parents[name] = node
		}
	}
}

// Better returns the agent that a newcomer should attach to, or nil if the master will do.
func (p *Placer) Better(m *pb.Member) *pb.Ancestor {
	parent := p.home(m)
	if m.GetHome() == "" {
		parent = p.nearest(m, p.children)
	}
	if parent.GetRank() == masterRank {
		return nil
	}
	return &pb.Ancestor{Peer: parent.GetPeer(), Rank: parent.GetRank()}
}

// home returns the configured parent, unless it is away or the configuration leads in a circle.
func (p *Placer) home(m *pb.Member) *pb.Member {
	if home := p.parents[m.GetHome()]; home != nil && !p.leads(m, m, (*pb.Member).GetHome) {
		return home.Member
	}
	return nil
}

// leads reports whether steps up from one node come to another.
func (p *Placer) leads(from, to *pb.Member, up func(*pb.Member) string) bool {
	for range len(p.parents) + 1 {
		name := up(from)
		if name == to.GetPeer().GetName() {
			return true
		}
		next := p.parents[name]
		if next == nil {
			break
		}
		from = next.Member
	}
	return false
}

// below reports whether a is in the subtree of m, or will be once every node is at home.
func (p *Placer) below(a, m *pb.Member) bool {
	return a.GetPeer().GetName() == m.GetPeer().GetName() || p.leads(a, m, (*pb.Member).GetParent) ||
		p.leads(a, m, func(at *pb.Member) string {
			if home := at.GetHome(); home == m.GetPeer().GetName() || p.parents[home] != nil {
				return home
			}
			return at.GetParent()
		})
}

// nearest returns the parent with room that shares the most of m's network; among equals an agent,
// and then the one with the fewest children. An agent goes as near the root as it can before all
// that, or one site would hang on another whose addresses happen to be alike.
func (p *Placer) nearest(m *pb.Member, children map[string]int) *pb.Member {
	order := func(a *placed) []int {
		depth, distance := int(a.GetRank()), -sharedBits(a.GetPeer().GetAddress(), m.GetPeer().GetAddress())
		if m.GetRank() == leafRank {
			return []int{distance, -min(depth, 1), children[a.name()]}
		}
		return []int{depth, distance, children[a.name()]}
	}
	var best *placed
	for _, name := range slices.Sorted(maps.Keys(p.parents)) {
		a := p.parents[name]
		better := children[name] < int(a.GetMaxChildren()) && (best == nil || slices.Compare(order(a), order(best)) < 0)
		if better && (m.GetRank() == leafRank || !p.below(a.Member, m)) {
			best = a
		}
	}
	if best == nil {
		return nil
	}
	return best.Member
}

// sharedBits compares networks, in whole bytes: the host's part of an address says nothing.
func sharedBits(a, b string) int {
	x, _ := netip.ParseAddrPort(a)
	y, _ := netip.ParseAddrPort(b)
	bits := 24
	if x.Addr().Is6() {
		bits = 64
	}
	for ; bits > 0; bits -= 8 {
		if netip.PrefixFrom(x.Addr(), bits).Contains(y.Addr()) {
			break
		}
	}
	return bits
}

// Plan returns the orders that bring nodes home, relieve full parents and stop clones.
func (p *Placer) Plan(now time.Time) []*pb.Order {
	nodes := slices.SortedFunc(maps.Values(p.members), func(a, b *placed) int {
		return cmp.Or(a.since.Compare(b.since), cmp.Compare(a.GetPeer().GetIncarnation(), b.GetPeer().GetIncarnation()))
	})
	var orders []*pb.Order
	var originals []*placed
	first := make(map[string]*placed, len(nodes))
	for _, node := range nodes {
		if original := first[node.name()]; original != nil {
			if now.Sub(node.since) > p.linger {
				orders = append(orders, &pb.Order{Incarnation: node.GetPeer().GetIncarnation(), Body: &pb.Order_Evict{Evict: &pb.Error{
					Kind: string(fault.Conflict), Message: fmt.Sprintf(
						"the name %q is in use by the node at %s; give this one its own name and an empty state directory",
						node.name(), original.GetPeer().GetAddress())}}})
			}
			continue
		}
		first[node.name()], originals = node, append(originals, node)
	}
	return append(orders, p.moves(now, originals)...)
}

func (p *Placer) moves(now time.Time, nodes []*placed) (orders []*pb.Order) {
	// A node that goes deeper sheds its children, so those with the fewest go first.
	slices.SortStableFunc(nodes, func(a, b *placed) int { return cmp.Compare(p.children[a.name()], p.children[b.name()]) })
	children, receiving := maps.Clone(p.children), make(map[string]bool)
	// calm says that no agent has moved of late. Only then may a subtree move to relieve its parent:
	// the children that one move sheds would crowd a parent and set off the next, without end.
	calm := true
	// A node on its way counts where it is going. Moving changes a rank, so none both moves and receives.
	expect := func(node *placed) {
		children[node.GetParent()]--
		children[node.bound]++
		receiving[node.bound] = true
	}
	for _, node := range nodes {
		if node.moving(now) {
			expect(node)
		}
		if node.GetRank() != leafRank && now.Sub(node.ordered) < steadyTime {
			calm = false
		}
	}
	for _, node := range nodes {
		if node.GetParent() == "" || receiving[node.name()] || now.Sub(node.ordered) < steadyTime {
			continue
		}
		to := p.home(node.Member)
		free := node.GetHome() == "" && (calm || p.children[node.name()] == 0)
		if parent := p.parents[node.GetParent()]; free && parent != nil && children[parent.name()] > int(parent.GetMaxChildren()) {
			to = p.nearest(node.Member, children)
		}
		target := p.parents[to.GetPeer().GetName()]
		if target == nil || target.name() == node.GetParent() || now.Sub(target.since) < steadyTime || target.moving(now) {
			continue
		}
		node.ordered, node.bound = now, target.name()
		calm = calm && node.GetRank() == leafRank
		expect(node)
		orders = append(orders, &pb.Order{
			Incarnation: node.GetPeer().GetIncarnation(), Body: &pb.Order_Move{Move: &pb.Ancestor{Peer: to.GetPeer(), Rank: to.GetRank()}},
		})
	}
	return orders
}

// Near returns the addresses of at most n agents: those on the network of address first, and among
// those the highest in the tree, since only the top of a subtree that is cut off grants slots.
func (p *Placer) Near(address string, n int) (addresses []string) {
	agents := slices.SortedFunc(maps.Values(p.parents), func(a, b *placed) int {
		return cmp.Or(cmp.Compare(sharedBits(b.GetPeer().GetAddress(), address), sharedBits(a.GetPeer().GetAddress(), address)),
			cmp.Compare(a.GetRank(), b.GetRank()), cmp.Compare(a.name(), b.name()))
	})
	for _, a := range agents {
		if a.GetRank() != masterRank && len(addresses) < n {
			addresses = append(addresses, a.GetPeer().GetAddress())
		}
	}
	return addresses
}
