package tree

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// In a script, tree starts nodes whose homes are as drawn, and lets them settle. start takes name or
// name:home, and keeps the home of a node that ran before. No node may have more than two children
// that name no home.
var repairScripts = map[string]string{
	"the nearest living ancestor takes over": `
		tree    m1(a1(a2(s1)))
		crash   a2
		advance 2s
		expect  m1(a1(s1))`,
	"two levels fail, and come back in the wrong order": `
		tree    m1(a1(a2(s1)))
		crash   a1 a2
		advance 2s
		expect  m1(s1)
		start   a2
		advance 5s
		expect  m1(a2(s1))
		start   a1
		advance 10s
		expect  m1(a1(a2(s1)))`,
	"a subtree moves whole": `
		tree    m1(a1(a2(s1 s2)))
		crash   a1
		advance 1s
		expect  m1(a2(s1 s2))`,
	"a home must be steady before its children return": `
		tree    m1(a1(s1))
		crash   a1
		advance 2s
		start   a1
		advance 2s
		expect  m1(a1 s1)
		advance 2s
		expect  m1(a1(s1))`,
	"an agent keeps its subtree while the master is away": `
		tree    m1(a1(a2(s1)))
		crash   m1 a2
		advance 2s
		expect  a1(s1)
		start   m1
		advance 1s
		expect  m1(a1(s1))`,
	"children start before their parents": `
		start   s1:a2
		advance 1s
		start   a2:a1
		advance 5s
		start   a1:m1
		advance 15s
		expect  m1(a1(a2(s1)))`,
	"homes in a circle are ignored": `
		start   a1:a2 a2:a1 a3:a3 s1:a1
		advance 20s
		expect  m1(a1(s1) a2 a3)`,
	"SeDs with no home go to agents with room": `
		tree    m1(a1 a2)
		start   s1 s2 s3 s4
		advance 20s
		expect  m1(a1(s3 s4) a2(s1 s2))`,
}

func TestRepairScripts(t *testing.T) {
	for name, script := range repairScripts {
		t.Run(name, func(t *testing.T) {
			g := newModel(t, 2)
			for line := range strings.Lines(strings.TrimSpace(script)) {
				words := strings.Fields(line)
				g.perform(words[0], words[1:])
			}
		})
	}
}

func (g *model) perform(verb string, args []string) {
	text := strings.Join(args, " ")
	switch verb {
	case "tree":
		g.plant(text)
		g.advance(30 * time.Second)
		g.perform("expect", args)
	case "start":
		for _, arg := range args {
			name, home, _ := strings.Cut(arg, ":")
			g.start(name, home)
		}
	case "crash":
		for _, name := range args {
			g.crash(name)
		}
	case "advance":
		d, err := time.ParseDuration(text)
		if err != nil {
			g.t.Fatal(err)
		}
		g.advance(d)
	case "expect":
		top, _, _ := strings.Cut(text, "(")
		if got := g.draw(g.nodes[top]); got != text {
			g.t.Fatalf("got %s, want %s", got, text)
		}
	default:
		g.t.Fatalf("no such verb: %s", verb)
	}
}

func (g *model) plant(drawing string) {
	homes, last := []string{""}, ""
	for _, token := range regexp.MustCompile(`\w+|[()]`).FindAllString(drawing, -1) {
		switch token {
		case "(":
			homes = append(homes, last)
		case ")":
			homes = homes[:len(homes)-1]
		default:
			last = token
			g.start(token, homes[len(homes)-1])
		}
	}
}

var treeSeeds = flag.Uint64("seeds", 200, "how many random trees to run")

func TestRandomTreesSettle(t *testing.T) {
	// These seeds have failed before.
	seeds := []uint64{22, 96, 141, 158, 206, 532, 2108, 2611, 3397, 7229}
	count := *treeSeeds
	if testing.Short() {
		count = 20
	}
	for seed := range count {
		if !slices.Contains(seeds, seed) {
			seeds = append(seeds, seed)
		}
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			g := newModel(t, 2+random.Uint32N(2))
			// Nodes name homes never, sometimes or always.
			agents, configured := 1+random.IntN(10), random.IntN(3)
			anyAgent := func() string { return fmt.Sprint("a", random.IntN(agents)) }
			for range 40 {
				name, home := anyAgent(), ""
				if random.IntN(3) == 0 {
					name = fmt.Sprint("s", random.IntN(6))
				}
				if random.IntN(2) < configured {
					home = anyAgent()
				}
				if random.IntN(30) == 0 {
					name = "m1"
				}
				if g.nodes[name] != nil && random.IntN(3) == 0 {
					g.crash(name)
				} else {
					g.start(name, home)
				}
				g.advance(time.Duration(random.IntN(4)) * modelStep)
			}
			g.start("m1", "")
			g.advance(time.Minute)
			g.checkSettled()
		})
	}
}

func (g *model) checkSettled() {
	master, moves := g.nodes["m1"], g.moves
	if g.advance(3 * steadyTime); g.moves != moves {
		g.t.Fatalf("nodes still move in %s", g.draw(master))
	}
	alive := 0
	for _, n := range g.sorted() {
		if n.self == nil {
			continue
		}
		alive++
		switch home := g.livingHome(n); {
		case n == master:
		case n.parent == nil:
			g.t.Errorf("%s is not attached", n.name)
		case home != nil && n.parent != home && !g.inCircle(n):
			g.t.Errorf("%s is not under %s in %s", n.name, n.home, g.draw(master))
		case n.home == "" && len(g.childrenOf(n.parent)) > int(g.maxChildren) && g.roomFor(n, master):
			g.t.Errorf("%s crowds its parent in %s", n.name, g.draw(master))
		}
	}
	if known := len(master.table.Members()); known != alive {
		g.t.Errorf("the master knows %d of %d nodes", known, alive)
	}
}

func (g *model) livingHome(n *modelNode) *modelNode {
	if home := g.nodes[n.home]; home != nil && home.self != nil {
		return home
	}
	return nil
}

func (g *model) inCircle(n *modelNode) bool {
	at := n
	for range g.nodes {
		if at = g.livingHome(at); at == nil || at == n {
			break
		}
	}
	return at == n
}

// roomFor looks for a parent with room at or below at, outside the subtree of n.
func (g *model) roomFor(n, at *modelNode) bool {
	if at == n || at.place.Rank == leafRank {
		return false
	}
	children := g.childrenOf(at)
	for _, child := range children {
		if g.roomFor(n, child) {
			return true
		}
	}
	return len(children) < int(g.maxChildren)
}

func TestOnlyTheOrderOfMastersIsNoUrgentNews(t *testing.T) {
	before := &pb.Lineage{Masters: []string{"a", "b"}, Rulings: &pb.Rulings{Revision: 1}}
	for _, c := range []struct {
		after *pb.Lineage
		want  bool
	}{
		{&pb.Lineage{Masters: []string{"b", "a"}, Rulings: &pb.Rulings{Revision: 1}}, false},
		{&pb.Lineage{Masters: []string{"b", "c"}, Rulings: &pb.Rulings{Revision: 1}}, true},
		{&pb.Lineage{Masters: []string{"b", "a"}, Rulings: &pb.Rulings{Revision: 2}}, true},
		{&pb.Lineage{Masters: []string{"a", "b"}, Rulings: &pb.Rulings{Revision: 1}, Agents: []*pb.Ancestor{{Rank: 1}}}, true},
	} {
		if got := differ(before, c.after); got != c.want {
			t.Errorf("%v: got %t", c.after, got)
		}
	}
}
