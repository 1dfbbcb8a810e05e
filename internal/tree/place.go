// Package tree keeps a node attached to the grid: summaries go up, orders come down, and a node
// whose parent fails turns to its nearest ancestor that answers.
//
// Place, Table and Placer decide, and do no I/O. Node is the shell around the first two.
package tree

import (
	"math"
	"slices"

	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// masterRank is the rank of every master.
	masterRank = 0
	// leafRank is the rank of every SeD.
	leafRank = math.MaxUint32
)

// Place is where a node stands in the tree.
//
// A parent's rank is below its child's at every moment, so the tree can hold no cycle: a parent
// keeps only the children that it admits, and a rank never falls.
type Place struct {
	Rank uint32
	// Agents are the ancestors below the masters, nearest first.
	Agents  []*pb.Ancestor
	Masters []string
	// Rulings are the latest that the node has heard, from whichever parent.
	Rulings identity.Rulings
}

// Admits reports whether a node of the given rank may be a child.
func (p *Place) Admits(rank uint32) bool { return p.Rank < rank }

// Aim raises the rank far enough to attach to parent. The node must then let go of the children
// that it no longer admits.
func (p *Place) Aim(parent *pb.Ancestor) {
	p.Rank = max(p.Rank, min(parent.GetRank(), leafRank-2)+1)
}

// Follow records the lineage that the parent sent.
func (p *Place) Follow(l *pb.Lineage) {
	p.Agents = l.GetAgents()
	if len(l.GetMasters()) > 0 {
		p.Masters = l.GetMasters()
	}
	if heard := (identity.Rulings{Epoch: l.GetRulings().GetEpoch(), Revision: l.GetRulings().GetRevision()}); heard.After(p.Rulings) {
		for _, r := range l.GetRulings().GetList() {
			heard.List = append(heard.List, identity.Ruling{Name: r.GetName(), Role: identity.Role(r.GetRole()), Generation: r.GetGeneration(), Revoked: r.GetRevoked()})
		}
		p.Rulings = heard
	}
}

// Lineage returns what the children of self follow.
func (p *Place) Lineage(self *pb.Peer) *pb.Lineage {
	l := &pb.Lineage{Masters: p.Masters, Rulings: &pb.Rulings{Epoch: p.Rulings.Epoch, Revision: p.Rulings.Revision}}
	if p.Rank != masterRank {
		l.Agents = slices.Concat([]*pb.Ancestor{{Peer: self, Rank: p.Rank}}, p.Agents)
	}
	for _, r := range p.Rulings.List {
		l.Rulings.List = append(l.Rulings.List, &pb.Ruling{Name: r.Name, Role: string(r.Role), Generation: r.Generation, Revoked: r.Revoked})
	}
	return l
}

// Candidates lists the parents to try, best first. A node that has just started asks the masters
// first, since its settings may have changed. The parent at the suspected address comes last.
func (p *Place) Candidates(starting bool, suspected string) []*pb.Ancestor {
	masters := make([]*pb.Ancestor, len(p.Masters))
	for i, address := range p.Masters {
		masters[i] = &pb.Ancestor{Peer: &pb.Peer{Address: address}}
	}
	all := slices.Concat(p.Agents, masters)
	if starting {
		all = slices.Concat(masters, p.Agents)
	}
	if i := slices.IndexFunc(all, func(a *pb.Ancestor) bool { return a.GetPeer().GetAddress() == suspected }); i >= 0 {
		all = slices.Concat(all[:i], all[i+1:], all[i:i+1])
	}
	return all
}
