package tree

import (
	"testing"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

func agentAt(name, address string, incarnation uint64) *pb.Summary {
	peer := &pb.Peer{Name: name, Address: address, Incarnation: incarnation}
	return &pb.Summary{Changed: []*pb.Member{{Peer: peer, Parent: "m1", Rank: 1, MaxChildren: 2}}}
}

func TestANewcomerGoesToTheAgentOnItsNetwork(t *testing.T) {
	p, now := NewPlacer(time.Second), time.Unix(1, 0)
	p.Apply(now, agentAt("a1", "10.0.1.9:1", 1))
	p.Apply(now, agentAt("a2", "10.0.2.1:1", 2))
	if got := p.Better(&pb.Member{Peer: &pb.Peer{Name: "s1", Address: "10.0.2.9:1"}, Rank: leafRank}); got.GetPeer().GetName() != "a2" {
		t.Errorf("got %v, want a2", got)
	}
}

func TestASiteHangsOnAnotherOnlyIfTheMasterIsFull(t *testing.T) {
	for room, want := range map[uint32]string{2: "", 1: "a1"} {
		p, now := NewPlacer(time.Second), time.Unix(1, 0)
		master := &pb.Peer{Name: "m1", Address: "head.example.org:7440", Incarnation: 9}
		p.Apply(now, &pb.Summary{Changed: []*pb.Member{{Peer: master, Rank: masterRank, MaxChildren: room}}})
		p.Apply(now, agentAt("a1", "10.0.1.9:1", 1))
		if got := p.Better(&pb.Member{Peer: &pb.Peer{Name: "a2", Address: "10.0.2.9:1"}, Rank: 1}); got.GetPeer().GetName() != want {
			t.Errorf("with room for %d at the master, got %v, want %q", room, got, want)
		}
	}
}

func TestACloneIsEvictedAndTheOriginalKeepsItsChildren(t *testing.T) {
	p, now := NewPlacer(time.Second), time.Unix(1, 0)
	p.Apply(now, agentAt("a1", "10.0.0.1:1", 2))
	p.Apply(now.Add(time.Second), agentAt("a1", "10.0.0.2:1", 1))
	if orders := p.Plan(now.Add(time.Minute)); len(orders) != 1 || orders[0].GetIncarnation() != 1 || orders[0].GetEvict() == nil {
		t.Fatalf("got %v, want the clone evicted", orders)
	}
	p.Apply(now, &pb.Summary{Gone: []uint64{1}})
	if got := p.Better(&pb.Member{Peer: &pb.Peer{Name: "s1"}, Home: "a1", Rank: leafRank}); got.GetPeer().GetIncarnation() != 2 {
		t.Errorf("got %v, want the original", got)
	}
}

func TestAMemberThatMovesStaysInTheTable(t *testing.T) {
	table := NewTable()
	version := func(v uint64) *pb.Summary {
		return &pb.Summary{Changed: []*pb.Member{{Peer: &pb.Peer{Incarnation: 7}, Version: v}}}
	}
	table.Apply(2, version(2))
	feed := table.Follow(func() {})
	table.Take(feed)
	table.Apply(1, version(1))
	table.Drop(1)
	if m, branch := table.Find(7); m.GetVersion() != 2 || branch != 2 || table.Take(feed) != nil {
		t.Errorf("the old branch has had its say: %v on branch %d", m, branch)
	}
}
