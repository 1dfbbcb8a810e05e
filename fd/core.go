package fd

import (
	"crypto/subtle"
	"errors"
	"net/netip"
	"time"
)

const (
	// Ticks are at least pace apart and send at most maxBatch packets, so that sending neither
	// starves reading nor overflows the peer's socket.
	pace     = time.Millisecond
	maxBatch = 128

	// stallLimit is how late the core must be run to conclude that its own process was stalled.
	stallLimit = 50 * time.Millisecond
	// drainTime is how long it then usually takes to read what has queued in the socket.
	drainTime = 50 * time.Millisecond
)

// A core makes all the decisions of one endpoint. It has no clock, I/O or goroutine: each event
// comes with the time since some fixed origin, and the actions gather in outbox and notices. Its
// driver must call tick at the time that next gives.
type core struct {
	watches map[streamID]*watch
	beacons map[streamID]*beacon
	timers  timers
	stall   stall
	// ranAt is the time of the last tick, or of the end of a stall if that is later.
	ranAt time.Duration

	outbox  []datagram
	notices []notice
	// stranded are the watches that need a lane.
	stranded []*watch
}

type datagram struct {
	to   netip.AddrPort
	data [packetSize]byte
	// lane, unless nil, takes a copy.
	lane *lane
}

// A notice is a change of status that the owner of a watch must be told.
type notice struct {
	watch  *watch
	status Status
}

// A stall records when the core's own process did not run.
type stall struct {
	// ended and length describe the latest stall, unless it fell in the grace after a longer one.
	ended, length time.Duration
	// drained is when the packets that queued during the latest stall have been read.
	drained time.Duration
}

// within reports whether a stall has ended less than span ago.
func (s *stall) within(now, span time.Duration) bool { return s.drained > 0 && now < s.drained+span }

func newCore() *core {
	return &core{watches: map[streamID]*watch{}, beacons: map[streamID]*beacon{}}
}

func known(addr netip.AddrPort) bool { return addr.IsValid() && addr.Port() != 0 }

func (c *core) next() time.Duration { return max(c.timers.earliest(), c.ranAt+pace) }

func (c *core) addWatch(now time.Duration, w *watch) {
	c.watches[w.id] = w
	c.timers.add(now, w)
	c.report(w)
}

func (c *core) watching(w *watch) bool { return c.watches[w.id] == w }

func (c *core) removeWatch(w *watch) {
	if c.watching(w) {
		delete(c.watches, w.id)
		c.timers.remove(w)
	}
}

func (c *core) refused(now time.Duration, w *watch) {
	if c.watching(w) {
		w.refused(now)
		c.changed(now, w)
	}
}

var errTicketClash = errors.New("fd: another heartbeat ticket with the same id is in use; take a ticket from a new watch")

// addBeacon starts the ticket's stream, or joins it if it is running.
func (c *core) addBeacon(now time.Duration, t ticket, observer netip.AddrPort) (*beacon, error) {
	b := c.beacons[t.id]
	if b == nil {
		b = &beacon{ticket: t, interval: t.first}
		c.beacons[t.id] = b
		c.timers.add(now, b)
	} else if subtle.ConstantTimeCompare(b.key[:], t.key[:]) == 0 {
		return nil, errTicketClash
	}
	if known(observer) {
		b.observer = observer
	}
	b.users++
	b.sendAt = now
	c.timers.update(now, b)
	return b, nil
}

func (c *core) releaseBeacon(b *beacon) {
	if b.users--; b.users == 0 {
		delete(c.beacons, b.id)
		c.timers.remove(b)
	}
}

// receive applies a datagram from anyone.
func (c *core) receive(now time.Duration, from netip.AddrPort, data []byte) {
	c.accept(now, from, nil, data)
}

// accept applies a packet that came from an address or else on a lane, and reports whether it was authentic.
func (c *core) accept(now time.Duration, from netip.AddrPort, via *lane, data []byte) bool {
	c.checkStall(now)
	p, ok := parsePacket(data)
	if !ok {
		return false
	}
	switch p.kind {
	case kindHeartbeat:
		if w := c.watches[p.id]; w != nil && authentic(data, &w.key) {
			c.heartbeat(now, from, via, w, p)
			return true
		}
	case kindRequest:
		if b := c.beacons[p.id]; b != nil && authentic(data, &b.key) {
			c.request(now, from, via, b, p)
			return true
		}
	}
	return false
}

// heartbeat and request learn the way from the second copy of a packet too, and nothing else.
func (c *core) heartbeat(now time.Duration, from netip.AddrPort, via *lane, w *watch, p packet) {
	if via != nil {
		w.lane = via
	} else if w.lane.open() && p.stamp >= w.stamp {
		w.peer = from
		w.lane.sawUDP(now)
	}
	if !w.heard || p.stamp != w.stamp {
		w.heartbeat(now, from, p, &c.stall)
	}
	c.changed(now, w)
}

func (c *core) request(now time.Duration, from netip.AddrPort, via *lane, b *beacon, p packet) {
	if via != nil {
		b.use(now, via)
	} else if b.lane.open() && p.seq >= b.request {
		b.observer = from
		b.lane.sawUDP(now)
	}
	// The observer asks again, so the answer to its last request did not reach it, unless both
	// requests waited here during a stall.
	if p.seq > b.request && b.request > 0 && p.stamp == b.seen && !c.stall.within(now, 2*quickRepeat) {
		c.needLane(now, b.partner)
	}
	b.obey(now, from, p)
	c.timers.update(now, b)
}

// tick does what is due.
func (c *core) tick(now time.Duration) {
	c.checkStall(now)
	c.ranAt = now
	for len(c.outbox) < maxBatch && c.timers.earliest() <= now {
		switch t := c.timers[0].(type) {
		case *beacon:
			c.outbox = append(c.outbox, t.beat(now))
			c.timers.update(now, t)
		case *watch:
			t.judge(now, &c.stall)
			if t.askAt() <= now {
				c.outbox = append(c.outbox, t.ask(now))
				if t.starved(now, &c.stall) {
					c.needLane(now, t)
				}
			}
			c.changed(now, t)
		}
	}
}

func (c *core) checkStall(now time.Duration) {
	late := now - c.next()
	if late <= stallLimit {
		return
	}
	if now+late > c.stall.ended+c.stall.length {
		c.stall.ended, c.stall.length = now, late
	}
	c.stall.drained = now + drainTime
	c.ranAt = now
}

func (c *core) changed(now time.Duration, w *watch) {
	c.timers.update(now, w)
	c.report(w)
}

func (c *core) report(w *watch) {
	if w.suspected != w.toldSuspected || w.unmet() != w.toldUnmet {
		w.toldSuspected, w.toldUnmet = w.suspected, w.unmet()
		c.notices = append(c.notices, notice{w, w.status()})
	}
}
