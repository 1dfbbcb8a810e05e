package tree

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/coppice-grid/coppice/proto"
)

const (
	modelStep      = 250 * time.Millisecond
	modelDetection = time.Second
)

// modelNode does with its Place and its Table what a Node does. Its name's first letter is its role.
type modelNode struct {
	name, home string
	place      Place
	// The rest is of one incarnation. self is nil while the node is down.
	self     *pb.Member
	table    *Table
	parent   *modelNode
	branch   Branch
	feed     *Feed
	attached bool
}

// model is a tree under the master m1, on a fake clock.
type model struct {
	t           *testing.T
	now         time.Time
	nodes       map[string]*modelNode
	maxChildren uint32
	placer      *Placer
	serial      uint64
	moves       int
	// silent holds the ends of attachments that a crash has broken, by when they are noticed.
	silent map[time.Time][]func()
}

func newModel(t *testing.T, maxChildren uint32) *model {
	g := &model{
		t: t, now: time.Unix(1, 0), nodes: map[string]*modelNode{}, maxChildren: maxChildren,
		silent: map[time.Time][]func(){},
	}
	g.start("m1", "")
	return g
}

func (g *model) sorted() []*modelNode {
	return slices.SortedFunc(maps.Values(g.nodes), func(a, b *modelNode) int { return strings.Compare(a.name, b.name) })
}

func (g *model) childrenOf(parent *modelNode) []*modelNode {
	return slices.DeleteFunc(g.sorted(), func(n *modelNode) bool { return n.parent != parent })
}

// start keeps the rank and the ancestors of a node that ran before.
func (g *model) start(name, home string) {
	n := g.nodes[name]
	if n == nil {
		n = &modelNode{name: name, home: home, place: Place{Masters: []string{"m1"}}}
		n.place.Rank = map[byte]uint32{'m': masterRank, 'a': masterRank + 1, 's': leafRank}[name[0]]
		g.nodes[name] = n
	}
	if n.self != nil {
		return
	}
	g.serial++
	n.table, n.attached, n.feed = NewTable(), false, nil
	n.self = &pb.Member{Peer: &pb.Peer{Name: name, Address: name, Incarnation: g.serial}, Home: n.home, MaxChildren: g.maxChildren}
	n.update()
	if name == "m1" {
		g.placer, n.feed = NewPlacer(modelDetection), n.table.Follow(func() {})
	}
}

func (n *modelNode) update() {
	n.self = proto.CloneOf(n.self)
	n.self.Version++
	if n.self.Rank = n.place.Rank; n.parent != nil {
		n.self.Parent = n.parent.name
	}
	n.table.Apply(Own, &pb.Summary{Changed: []*pb.Member{n.self}})
}

func (g *model) crash(name string) {
	n := g.nodes[name]
	if n.self == nil {
		return
	}
	g.detach(n, modelDetection)
	for _, child := range g.childrenOf(n) {
		g.detach(child, 0)
	}
	n.self = nil
}

// detach leaves the old parent reporting the subtree for a while.
func (g *model) detach(n *modelNode, linger time.Duration) {
	if n.parent != nil {
		table, branch, at := n.parent.table, n.branch, g.now.Add(linger+modelStep)
		g.silent[at] = append(g.silent[at], func() { table.Drop(branch) })
		n.table.Unfollow(n.feed)
		n.parent = nil
	}
}

func (g *model) attach(n *modelNode, to *pb.Ancestor) bool {
	parent := g.nodes[to.GetPeer().GetAddress()]
	if parent.self == nil || !parent.place.Admits(n.place.Rank) {
		return false
	}
	g.detach(n, cutOffAfter)
	g.serial++
	n.parent, n.branch, n.feed, n.attached = parent, Branch(g.serial), n.table.Follow(func() {}), true
	n.update()
	n.place.Follow(parent.place.Lineage(parent.self.GetPeer()))
	g.tellChildren(n)
	return true
}

func (g *model) tellChildren(n *modelNode) {
	for _, child := range g.childrenOf(n) {
		if !n.place.Admits(child.place.Rank) {
			g.detach(child, 0)
			continue
		}
		child.place.Follow(n.place.Lineage(n.self.GetPeer()))
		g.tellChildren(child)
	}
}

func (g *model) move(n *modelNode, to *pb.Ancestor) {
	g.moves++
	n.place.Aim(to)
	n.update()
	g.tellChildren(n)
	g.attach(n, to)
}

func (g *model) search(n *modelNode) {
	first := !n.attached
	for _, candidate := range n.place.Candidates(first, "") {
		greeting := n.self
		if !g.attach(n, candidate) {
			continue
		}
		if better := g.placer.Better(greeting); first && n.parent.name == "m1" && better != nil {
			g.move(n, better)
		}
		return
	}
}

// advance takes summaries up by at least one level a step.
func (g *model) advance(d time.Duration) {
	nodes, master := g.sorted(), g.nodes["m1"]
	for range d / modelStep {
		g.now = g.now.Add(modelStep)
		for _, notice := range g.silent[g.now] {
			notice()
		}
		for _, n := range nodes {
			if n != master && n.self != nil && n.parent == nil {
				g.search(n)
			}
			if n.parent != nil {
				n.parent.table.Apply(n.branch, n.table.Take(n.feed))
			}
		}
		if master.self != nil {
			g.placer.Apply(g.now, master.table.Take(master.feed))
			for _, order := range g.placer.Plan(g.now) {
				g.deliver(master, order)
			}
		}
		g.checkRanks()
	}
}

func (g *model) deliver(at *modelNode, order *pb.Order) {
	if at.self.GetPeer().GetIncarnation() == order.GetIncarnation() {
		if order.GetMove() == nil {
			g.t.Fatalf("%s is evicted", at.name)
		}
		g.move(at, order.GetMove())
		return
	}
	_, branch := at.table.Find(order.GetIncarnation())
	for _, child := range g.childrenOf(at) {
		if child.branch == branch {
			g.deliver(child, order)
		}
	}
}

// checkRanks rules out a cycle.
func (g *model) checkRanks() {
	for _, n := range g.nodes {
		if n.parent != nil && n.parent.place.Rank >= n.place.Rank {
			g.t.Fatalf("%s does not rank above its child %s", n.parent.name, n.name)
		}
	}
}

func (g *model) draw(n *modelNode) string {
	var children []string
	for _, child := range g.childrenOf(n) {
		children = append(children, g.draw(child))
	}
	if len(children) == 0 {
		return n.name
	}
	return fmt.Sprintf("%s(%s)", n.name, strings.Join(children, " "))
}
