package simulation

import (
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	grace = 1200 * ms
	retry = 60 * ms
)

// machine outlives the SeDs that run on it.
type machine struct {
	name  string
	slots uint32
	sed   *sed
	// off says that the machine does not even refuse connections.
	off bool
}

// sed is the shell of one ledger.
type sed struct {
	process
	w                *world
	machine          *machine
	peer             *pb.Peer
	ledger           *ledger.Ledger
	closing, drained bool

	summary    *pb.Member
	summaryDue func()
	root       *root
	uplink     *stream
	// lines holds each session's newest stream. The SeD sends heartbeats for as long as one is here.
	lines map[ledger.Key]*line
	// busy counts the slots at work, and held the attempts that were run and not yet discarded.
	busy, held int
}

type line struct {
	*stream
	due func()
}

var services = []*pb.Service{{Name: service}}

func (w *world) startSeD(m *machine) {
	d := &sed{name: m.name, w: w, machine: m, lines: map[ledger.Key]*line{}}
	d.peer = &pb.Peer{Name: m.name, Incarnation: w.Uint64()}
	m.sed, m.off = d, false
	d.summaryDue = w.signal(&d.process, ms, func() {
		if s, r, summary := d.uplink, d.root, d.summary; s != nil {
			s.up(func() { r.summarise(s, summary) })
		}
	})
	d.ledger = ledger.New(d, &pb.Member{Services: services, Capacity: &pb.Capacity{Slots: m.slots, Cores: m.slots}}, grace)
	w.every(&d.process, 100*ms, func() { d.ledger.Tick(w.now()) })
	d.climb()
}

func (d *sed) climb() {
	w, r := d.w, d.w.root
	if d.uplink = nil; d.closing {
		return
	}
	s := w.dial(&d.process, &r.process)
	if s == nil {
		w.after(&d.process, retry, d.climb)
		return
	}
	d.root, d.uplink, s.dialer.onClose = r, s, d.climb
	s.up(func() { r.attach(d, s) })
	d.summaryDue()
}

// exit ends the process, and starts another on its machine after a while.
func (d *sed) exit() {
	if w := d.w; !d.dead {
		w.note(d.name, "exits", nil)
		w.kill(&d.process)
		w.later(w.between(50*ms, 800*ms), func() { w.startSeD(d.machine) })
	}
}

func (d *sed) shutDown() {
	if d.closing {
		return
	}
	d.closing = true
	d.uplink.sever()
	d.ledger.Close()
	limit := d.w.elapsed + 3*time.Second
	d.w.every(&d.process, retry, func() {
		if d.ledger.Delivered() || d.w.elapsed > limit {
			d.exit()
		}
	})
}

// hello serves a supervisor's new stream, and returns what takes its batches.
func (d *sed) hello(key ledger.Key, s *stream, answer func(*pb.ExchangeResponse)) func(*pb.ExchangeRequest) {
	w := d.w
	session, running := d.ledger.Hello(w.now(), key)
	d.Forget(session)
	l := &line{stream: s}
	l.due = w.signal(&d.process, ms, func() {
		for d.lines[key] == l {
			batch := session.Take()
			if batch == nil {
				return
			}
			s.down(func() { answer(batch) })
		}
	})
	d.lines[key] = l
	l.due()
	for _, a := range running {
		a.Shell.(*attempt).askForInput()
	}
	s.server.onClose = func() {
		if d.lines[key] == l {
			d.ledger.Disconnect(w.now(), session)
		}
	}
	return func(batch *pb.ExchangeRequest) {
		if d.lines[key] == l {
			d.ledger.Receive(w.now(), session, batch)
		}
	}
}

func (d *sed) beatsFor(c *client) bool {
	l := d.lines[c.key]
	return l != nil && l.dialer.process == c.process
}

func (d *sed) Flush(s *ledger.Session) {
	if l := d.lines[s.Key]; l != nil {
		l.due()
	}
}

func (d *sed) Forget(s *ledger.Session) {
	if l := d.lines[s.Key]; l != nil {
		l.sever()
		delete(d.lines, s.Key)
	}
}

func (d *sed) Publish(capacity *pb.Capacity, leases []*pb.Lease, sessions []*pb.Session, lastOrder uint64) {
	d.summary = &pb.Member{Peer: d.peer, Speed: d.machine.slots, Standing: &pb.Standing{Drained: d.drained}, Services: services, Capacity: capacity, Leases: leases, Sessions: sessions, LastOrder: lastOrder}
	d.w.checkSummary(d)
	d.summaryDue()
}
