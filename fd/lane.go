package fd

import "time"

const (
	// laneQueue is how many packets wait for a stream that takes none. More are lost.
	laneQueue = 16
	// UDP counts as open once its packets have come for steadyTime, with no gap above steadyGap. A
	// watch that has a lane asks every slowRepeat, so there are packets in both directions.
	steadyTime = 3 * time.Second
	steadyGap  = slowRepeat * 3 / 2
)

// allClear travels on a lane from the end that listens, and says that UDP reaches it.
var allClear [packetSize]byte

// A lane is a byte stream that carries copies of the UDP packets, so that UDP is tried all along.
type lane struct {
	out chan [packetSize]byte
	// dialled marks the end that decides when the lane is no longer needed.
	dialled, closed bool
	// udpSince and udpAt are the first and the last of the latest run of UDP packets.
	udpSince, udpAt time.Duration
	// askAt is when the watch is to try UDP again.
	askAt time.Duration
	// hangUp ends the stream. It is carried for the shell; the core never calls it.
	hangUp func()
}

func (l *lane) open() bool { return l != nil && !l.closed }

func (l *lane) steady(now time.Duration) bool {
	return now-l.udpAt <= steadyGap && l.udpAt-l.udpSince >= steadyTime
}

// sawUDP notes that the newest packet of a watch or a beacon has come by UDP.
func (l *lane) sawUDP(now time.Duration) {
	if l.udpAt == 0 || now-l.udpAt > steadyGap {
		l.udpSince = now
	}
	if l.udpAt = now; !l.dialled && l.steady(now) {
		l.send(allClear)
	}
}

// send never blocks.
func (l *lane) send(data [packetSize]byte) {
	select {
	case l.out <- data:
	default:
	}
}

// attach gives a watch and its partner a lane, and has both use it at once.
func (c *core) attach(now time.Duration, w *watch, l *lane) {
	if !c.watching(w) {
		return
	}
	w.lane, w.askAfter = l, now
	c.timers.update(now, w)
	if b := w.fallback.partner; b != nil && c.beacons[b.id] == b {
		b.use(now, l)
		c.timers.update(now, b)
	}
}

func (b *beacon) use(now time.Duration, l *lane) {
	if b.lane != l {
		b.lane, b.sendAt = l, min(b.sendAt, max(now, b.sentAt+minInterval))
	}
}

// needLane has the shell open a lane for w, if it can, or another in place of one that has fallen.
func (c *core) needLane(now time.Duration, w *watch) {
	if w != nil && w.fallback.ready() && (!w.lane.open() || w.laneFell(now)) {
		c.stranded = append(c.stranded, w)
	}
}

// laneFell reports whether the lane and UDP have gone silent together, as behind a new firewall, so that
// another way must be dialled while there is time. A lane that is the only way may just be slow.
func (w *watch) laneFell(now time.Duration) bool {
	l := w.lane
	return l.dialled && l.udpAt > 0 && w.heardAt-l.udpAt <= steadyGap && now >= max(w.overdue, w.fresh-w.qos.Detection/2)
}

// starved reports whether asking has not brought a heartbeat that is overdue, or whether there is
// no time to find out. A lane must be open before the freshness point.
//
// On a machine that has just stalled, a late heartbeat says little about UDP, and handshakes would
// add to the load. Then the watch waits for as long as it can.
func (w *watch) starved(now time.Duration, s *stall) bool {
	due := min(w.overdue+quickRepeat, w.fresh-w.qos.Detection/2-quickRepeat)
	if w.heard && s.within(now, w.qos.Detection) {
		due = w.fresh - w.qos.Detection/4
	}
	return !known(w.peer) || now >= w.overdue && now >= due
}
