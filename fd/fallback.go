package fd

import (
	"cmp"
	"context"
	"io"
	"net/netip"
	"sync"
	"time"
)

const (
	// The pause after a stream that carried nothing doubles between these.
	firstRedial, lastRedial = 10 * time.Millisecond, 500 * time.Millisecond
	// servedIdle is how long ServeFallback keeps a stream on which nothing authentic comes.
	servedIdle = time.Minute
)

// A fallback is how a watch gets a lane. Endpoint.mu guards it.
type fallback struct {
	dial func(context.Context) (io.ReadWriteCloser, error)
	// stop is set while a goroutine dials, carries or pauses.
	stop  context.CancelFunc
	pause time.Duration
	// partner sends heartbeats to the observed process.
	partner *beacon
}

func (f *fallback) ready() bool { return f != nil && f.dial != nil }

// Fallback lets the watch go on where UDP does not pass. When heartbeats are overdue in either
// direction, or at once if peer is zero, it calls dial for a private byte stream whose other end is
// given to [Endpoint.ServeFallback]. Packets then travel both on that and by UDP, until UDP has passed both
// ways for three seconds. A stream that ends, or is silent for the detection time, is dialled again.
//
// The stream should carry nothing else, so that no heartbeat waits behind other data. dial must
// return when its context ends. peer and dial replace those that the watch had.
func (w *Watch) Fallback(peer netip.AddrPort, dial func(context.Context) (io.ReadWriteCloser, error)) {
	e, s := w.endpoint, w.state
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.core.watching(s) {
		return
	}
	s.fallback = cmp.Or(s.fallback, &fallback{})
	now := clock()
	s.peer, s.fallback.dial, s.askAfter = peer, dial, min(s.askAfter, now)
	e.core.timers.update(now, s)
	if !known(peer) {
		e.openLane(s)
	}
	e.advanceAlarm()
}

// Beat is [Endpoint.Beat] for a ticket of the process that w observes. Its heartbeats take the
// same ways as the watch's own packets, which includes the stream of [Watch.Fallback].
func (w *Watch) Beat(ticket []byte) (*Beacon, error) {
	return w.endpoint.beat(ticket, netip.AddrPort{}, w.state)
}

// ServeFallback is the other end of a stream from [Watch.Fallback]. It returns, having closed the stream,
// once that fails or has carried no authentic packet for a minute.
func (e *Endpoint) ServeFallback(stream io.ReadWriteCloser) {
	e.carry(e.life, stream, &lane{out: make(chan [packetSize]byte, laneQueue)}, servedIdle)
}

// openLane needs mu.
func (e *Endpoint) openLane(w *watch) {
	f := w.fallback
	if w.lane.open() && w.laneFell(clock()) {
		w.lane.hangUp() // its goroutine then dials again
	}
	if f.stop != nil || e.closed || !e.core.watching(w) {
		return
	}
	ctx, stop := context.WithCancel(e.life)
	f.stop = stop
	e.dialers.Go(func() {
		defer stop()
		for e.tryLane(ctx, w) {
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		f.stop = nil
	})
}

// tryLane runs one stream, and reports whether it broke while it was needed. After any other end
// the core says when it needs another.
func (e *Endpoint) tryLane(ctx context.Context, w *watch) (again bool) {
	e.mu.Lock()
	f, dial := w.fallback, w.fallback.dial
	e.mu.Unlock()
	var heard, needless bool
	if stream, err := dial(ctx); err == nil {
		carrying, hangUp := context.WithCancel(ctx)
		defer hangUp()
		l := &lane{out: make(chan [packetSize]byte, laneQueue), dialled: true, hangUp: hangUp}
		e.mu.Lock()
		e.core.attach(clock(), w, l)
		e.advanceAlarm()
		e.mu.Unlock()
		heard, needless = e.carry(carrying, stream, l, w.qos.Detection)
	}
	if f.pause = min(max(2*f.pause, firstRedial), lastRedial); heard {
		f.pause = firstRedial
	}
	select {
	case <-time.After(f.pause):
		return heard && !needless
	case <-ctx.Done():
		return false
	}
}

// carry moves a lane's packets until its stream ends, is idle for too long, or is needless.
func (e *Endpoint) carry(ctx context.Context, stream io.ReadWriteCloser, l *lane, idle time.Duration) (heard, needless bool) {
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	silence := time.AfterFunc(idle, stop)
	defer silence.Stop()
	workers.Go(func() {
		<-ctx.Done()
		_ = stream.Close()
	})
	workers.Go(func() {
		defer stop()
		for {
			select {
			case data := <-l.out:
				if _, err := stream.Write(data[:]); err != nil {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	})
	var data [packetSize]byte
	for !needless {
		if _, err := io.ReadFull(stream, data[:]); err != nil {
			break
		}
		e.mu.Lock()
		if data == allClear {
			needless = l.dialled && l.steady(clock())
		} else if e.core.accept(clock(), netip.AddrPort{}, l, data[:]) {
			heard = true
			silence.Reset(idle)
		}
		e.advanceAlarm()
		e.mu.Unlock()
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	l.closed = true
	return heard, needless
}
