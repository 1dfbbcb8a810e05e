package simulation

import (
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// root is the shell of a broker. The tree below it is one stream from each SeD.
type root struct {
	process
	w        *world
	broker   *broker.Broker
	planDue  func()
	branches map[uint64]*branch
	sessions map[ledger.Key]*session
}

type branch struct {
	*stream
	sed     *sed
	summary *pb.Member
}

type session struct {
	*stream
	client *client
	// wanted is the classes that have a demand.
	wanted map[uint32]bool
}

func (w *world) startRoot() {
	r := &root{name: rootName, w: w, branches: map[uint64]*branch{}, sessions: map[ledger.Key]*session{}}
	r.broker = broker.New(r, w.now(), w.Uint64())
	r.planDue = w.signal(&r.process, 20*ms, func() { r.broker.Plan(w.now()) })
	w.every(&r.process, 50*ms, r.planDue)
	w.every(&r.process, time.Second, r.sweep)
	w.root = r
}

func (r *root) apply(changes *pb.Summary) {
	r.broker.Apply(r.w.now(), changes)
	r.planDue()
}

func (r *root) attach(d *sed, s *stream) {
	id, b := d.peer.GetIncarnation(), &branch{stream: s, sed: d}
	r.branches[id] = b
	s.server.onClose = func() {
		if r.branches[id] == b {
			delete(r.branches, id)
			r.apply(&pb.Summary{Gone: []uint64{id}})
		}
	}
}

func (r *root) summarise(s *stream, m *pb.Member) {
	if b := r.branches[m.GetPeer().GetIncarnation()]; b != nil && b.stream == s {
		b.summary = m
		r.apply(&pb.Summary{Changed: []*pb.Member{m}})
	}
}

func (r *root) open(c *client, s *stream) {
	if old := r.sessions[c.key]; old != nil {
		old.sever()
		r.broker.Close(c.key)
	}
	opened := &session{s, c, map[uint32]bool{}}
	r.sessions[c.key] = opened
	r.broker.Open(c.key)
	s.server.onClose = func() {
		if r.sessions[c.key] == opened {
			delete(r.sessions, c.key)
			r.broker.Close(c.key)
		}
	}
}

func (r *root) hear(key ledger.Key, s *stream, request *pb.LeaseRequest) {
	if open := r.sessions[key]; open != nil && open.stream == s {
		for _, d := range request.GetDemands() {
			r.broker.Demand(r.w.now(), key, d)
			if open.wanted[d.GetClass()] = true; d.GetWant() == 0 {
				delete(open.wanted, d.GetClass())
			}
		}
	}
	r.planDue()
	for _, call := range request.GetEnded() {
		delete(r.w.store, callID{key, call})
	}
}

// sweep asks supervisors about their stored calls, and removes those of the dead.
func (r *root) sweep() {
	for _, id := range slices.SortedFunc(maps.Keys(r.w.store), callID.compare) {
		if id.ID == ledger.JobSession {
			continue
		}
		if r.w.tasks[id].client.dead {
			delete(r.w.store, id)
		}
		r.tell(id.Key, &pb.LeaseResponse{Stored: []uint64{id.call}})
	}
}

func (r *root) tell(key ledger.Key, news *pb.LeaseResponse) {
	if s := r.sessions[key]; s != nil {
		s.down(func() { s.client.machine.FromRoot(r.w.now(), news) })
	}
}

func (r *root) Order(order *pb.Order) {
	w, b := r.w, r.branches[order.GetIncarnation()]
	if b == nil {
		return
	}
	w.note(b.sed.name, "is ordered", order)
	obey := func() { b.sed.ledger.Obey(w.now(), order) }
	if w.elapsed < w.garbledUntil {
		if w.oneIn(2) {
			return
		}
		w.later(w.between(0, 100*ms), func() { b.down(obey) })
	}
	b.down(obey)
}

func (r *root) Introduce(key ledger.Key, peer *pb.Peer) {
	r.tell(key, &pb.LeaseResponse{Lessors: []*pb.Peer{peer}})
}

func (r *root) Explain(key ledger.Key, delay *pb.Delay) {
	r.tell(key, &pb.LeaseResponse{Delays: []*pb.Delay{delay}})
}
