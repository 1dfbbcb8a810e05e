// Package broker decides, at the root of a tree, which supervisor gets which slots. It does no I/O
// and reads no clock.
//
// All its state is soft. Supervisors repeat what they want and SeDs repeat what they have leased,
// so a new root needs nothing from the last, and a lost order is simply given again.
package broker

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// orderTimeout is how long an order counts while its SeD has not confirmed it.
const orderTimeout = 2 * time.Second

// Host does what the broker decides. It must not call back into the broker.
type Host interface {
	// Order sends an order down the tree.
	Order(*pb.Order)
	// Introduce tells a supervisor to connect to a SeD.
	Introduce(ledger.Key, *pb.Peer)
	// Explain tells a supervisor why it waits. An empty reason says that it no longer does.
	Explain(ledger.Key, *pb.Delay)
}

// holder names one class of one supervisor.
type holder struct {
	ledger.Key
	class uint32
}

func holderOf(h *pb.Holder) holder {
	return holder{ledger.Key{User: h.GetUser(), ID: h.GetSession()}, h.GetClass()}
}
func (h holder) wire() *pb.Holder { return &pb.Holder{User: h.User, Session: h.ID, Class: h.class} }
func (h holder) compare(o holder) int {
	return cmp.Or(h.Compare(o.Key), cmp.Compare(h.class, o.class))
}

type demand struct {
	*pb.Demand
	holder holder
	born   time.Time
	// served is when the demand was last granted a slot, or else was born.
	served time.Time
	// short is since when it has had less than it wants, and reviewed is when it was last offered better.
	short, reviewed time.Time
	trials          int
	// told is the delay that its supervisor knows.
	told *pb.Delay
	// kind caches kindKey.
	kind string
}

// wishful reports whether the demand's calls run already, and only wish to be faster.
func (d *demand) wishful() bool { return d.GetNeed().GetSpeed() > 0 }

// choosy reports whether the demand's options differ from those of others of its kind.
func (d *demand) choosy() bool { return len(d.GetAvoid())+len(d.GetNeed().GetNear()) > 0 }

// pending is an order that no summary reflects yet. A recall has negative calls.
type pending struct {
	number uint64
	holder holder
	calls  int
	load   load
	sent   time.Time
}

type sed struct {
	*pb.Member
	pending []pending
	// recalled is when the SeD last got a recall, hastened when the patience of one was last cut, and
	// left when it went out of the tree.
	recalled, hastened, left time.Time
	// cleared is when room was last made on it for a claim whose turn was overdue.
	cleared time.Time
	// position is its index in Broker.sorted, while that is up to date.
	position int
	service  service
}

// Broker is the state of one root. It is not safe for concurrent use.
type Broker struct {
	// CutOff says that the root sees only a part of the grid, so no demand is hopeless.
	CutOff bool
	// Drained names the SeDs that are to get no work, whether or not they know that yet.
	Drained map[string]bool
	// Expected names the SeDs that ran before this root began, and have yet to attach to it.
	Expected map[string]bool
	// Asleep describes the SeDs that sleep, or are about to, and can be woken.
	Asleep []*pb.Member
	// Terms are by user.
	Terms map[string]Terms

	host Host
	born time.Time
	// Orders of other roots are not between firstOrder and lastOrder.
	firstOrder, lastOrder uint64

	// engaged are those of the SeDs that have leases or pending orders. sorted is nil when it is out of date.
	seds, engaged map[uint64]*sed
	sorted        []*sed
	named, lost   map[string]*sed
	shortlists    map[string]*shortlist
	demands       map[holder]*demand
	accounts      map[account]*tally
	// total is what all SeDs have.
	total      usage
	shortfalls []Shortfall
}

// New returns a broker that numbers its orders upward from seed, which should be random.
func New(host Host, now time.Time, seed uint64) *Broker {
	seed >>= 1
	return &Broker{
		host: host, born: now, firstOrder: seed, lastOrder: seed, seds: make(map[uint64]*sed), engaged: make(map[uint64]*sed),
		named: make(map[string]*sed), lost: make(map[string]*sed), shortlists: make(map[string]*shortlist), demands: make(map[holder]*demand),
		accounts: make(map[account]*tally),
	}
}

// Apply takes in changes of the tree.
func (b *Broker) Apply(now time.Time, s *pb.Summary) {
	for _, incarnation := range s.GetGone() {
		if gone := b.seds[incarnation]; gone != nil {
			gone.left = now
			b.count(gone, -1)
			b.lost[gone.GetPeer().GetName()] = gone
			delete(b.seds, incarnation)
			delete(b.engaged, incarnation)
			if b.reshuffle(); b.named[gone.GetPeer().GetName()] == gone {
				delete(b.named, gone.GetPeer().GetName())
			}
		}
	}
	for _, m := range s.GetChanged() {
		if m.GetCapacity() == nil {
			continue
		}
		node := b.seds[m.GetPeer().GetIncarnation()]
		if node == nil {
			node = &sed{}
			b.seds[m.GetPeer().GetIncarnation()] = node
			delete(b.lost, m.GetPeer().GetName())
			delete(b.Expected, m.GetPeer().GetName())
			b.reshuffle()
		}
		b.count(node, -1)
		node.service = service{node.recent(now), now}
		node.Member, b.named[m.GetPeer().GetName()] = m, node
		b.count(node, 1)
		if done := m.GetLastOrder(); b.firstOrder < done && done <= b.lastOrder {
			node.pending = slices.DeleteFunc(node.pending, func(p pending) bool { return p.number <= done })
		}
		b.file(node)
	}
	if len(s.GetGone()) > 0 {
		maps.DeleteFunc(b.lost, func(_ string, s *sed) bool { return now.Sub(s.left) > remembered })
	}
}

// count adds a SeD to the total, or takes it out.
func (b *Broker) count(s *sed, sign int) {
	c := s.GetCapacity()
	b.total.add(load{int64(c.GetSlots()), int64(c.GetMemory()), c.GetResources()}, sign)
}

// reshuffle says that a SeD has come or gone.
func (b *Broker) reshuffle() {
	b.sorted = nil
	clear(b.shortlists)
}

// file notes whether a SeD is engaged.
func (b *Broker) file(s *sed) {
	if len(s.GetLeases())+len(s.pending) > 0 {
		b.engaged[s.GetPeer().GetIncarnation()] = s
	} else {
		delete(b.engaged, s.GetPeer().GetIncarnation())
	}
}

// Open says that a supervisor has connected. It may have missed introductions.
func (b *Broker) Open(key ledger.Key) {
	for _, s := range slices.SortedFunc(maps.Values(b.engaged), (*sed).compare) {
		if slices.ContainsFunc(s.GetLeases(), func(l *pb.Lease) bool { return holderOf(l.GetHolder()).Key == key }) {
			b.host.Introduce(key, s.GetPeer())
		}
	}
}

func (b *Broker) welcomes(s *sed, need *pb.Need) bool {
	return ledger.Wanted(s.Member, need) && !s.GetStanding().GetDrained() && !b.Drained[s.GetPeer().GetName()]
}

func (s *sed) compare(o *sed) int {
	return cmp.Or(cmp.Compare(s.GetPeer().GetName(), o.GetPeer().GetName()), cmp.Compare(s.GetPeer().GetIncarnation(), o.GetPeer().GetIncarnation()))
}

func (b *Broker) sortedSeDs() []*sed {
	if b.sorted == nil {
		b.sorted = slices.SortedFunc(maps.Values(b.seds), (*sed).compare)
		for i, s := range b.sorted {
			s.position = i
		}
	}
	return b.sorted
}

func (b *Broker) order(now time.Time, s *sed, st *stake) {
	h, slots := st.claim.holder, st.change
	b.lastOrder++
	s.pending = append(s.pending, pending{b.lastOrder, h, slots, st.load, now})
	b.file(s)
	order := &pb.Order{Incarnation: s.GetPeer().GetIncarnation(), Number: b.lastOrder}
	if slots <= 0 {
		if slots < 0 {
			s.recalled = now
		}
		order.Body = &pb.Order_Recall{Recall: &pb.Recall{Holder: h.wire(), Slots: uint32(-slots), Patience: int64(st.patience)}}
		b.host.Order(order)
		return
	}
	order.Body = &pb.Order_Grant{Grant: &pb.Grant{Holder: h.wire(), Need: b.demands[h].GetNeed(), Slots: uint32(slots)}}
	b.host.Order(order)
	b.host.Introduce(h.Key, s.GetPeer())
}
