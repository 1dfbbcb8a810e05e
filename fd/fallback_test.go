package fd

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// gate passes datagrams between a near and a far endpoint, in the directions that are not shut.
type gate struct {
	outward, inward atomic.Bool
	near, far       *Endpoint
	address         netip.AddrPort
	workers         sync.WaitGroup
}

func newGate(t *testing.T) *gate {
	var sockets [3]*net.UDPConn
	for i := range sockets {
		var err error
		if sockets[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			t.Fatal(err)
		}
	}
	address := func(i int) netip.AddrPort { return sockets[i].LocalAddr().(*net.UDPAddr).AddrPort() }
	g, middle := &gate{near: Listen(sockets[0]), far: Listen(sockets[1]), address: address(2)}, sockets[2]
	t.Cleanup(func() {
		_, _, _ = g.near.Close(), g.far.Close(), middle.Close()
		g.workers.Wait()
	})
	g.workers.Go(func() {
		data := make([]byte, packetSize)
		for _, from, err := middle.ReadFromUDPAddrPort(data); err == nil; _, from, err = middle.ReadFromUDPAddrPort(data) {
			if from == address(0) && !g.outward.Load() {
				_, _ = middle.WriteToUDPAddrPort(data, address(1))
			} else if from == address(1) && !g.inward.Load() {
				_, _ = middle.WriteToUDPAddrPort(data, address(0))
			}
		}
	})
	return g
}

func TestFallback(t *testing.T) {
	for name, c := range map[string]struct{ outward, inward, later bool }{
		"both ways": {true, true, false}, "both ways, later": {true, true, true},
		"outward": {true, false, false}, "outward, later": {true, false, true},
		"inward": {false, true, false}, "inward, later": {false, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shut := newGate(t)
			near, far := shut.near, shut.far
			block := func() {
				shut.outward.Store(c.outward)
				shut.inward.Store(c.inward)
			}
			if !c.later {
				block()
			}

			var suspicions atomic.Int32
			count := func(s Status) {
				if s.Suspected {
					suspicions.Add(1)
				}
			}
			ours, theirs := near.Watch(shut.address, QoS{}, count), far.Watch(netip.AddrPort{}, QoS{}, count)
			ours.Fallback(shut.address, func(context.Context) (io.ReadWriteCloser, error) {
				a, b := net.Pipe()
				shut.workers.Go(func() { far.ServeFallback(b) })
				return a, nil
			})
			if _, err := ours.Beat(theirs.Ticket()); err != nil {
				t.Fatal(err)
			}
			if _, err := far.Beat(ours.Ticket(), netip.AddrPort{}); err != nil {
				t.Fatal(err)
			}
			await := func(what string, streaming bool) {
				testenv.Eventually(t, what, func() bool {
					a, b := ours.Status(), theirs.Status()
					return a.Heard && b.Heard && a.Streaming == streaming && b.Streaming == streaming
				})
			}
			if c.later {
				await("UDP passes", false)
				block()
			}
			await("both ends use the stream", true)
			for end := time.Now().Add(steadyTime + slowRepeat); time.Now().Before(end); time.Sleep(pace) {
				if !ours.Status().Streaming {
					t.Fatal("the stream was given up while UDP was blocked")
				}
			}
			shut.outward.Store(false)
			shut.inward.Store(false)
			await("both ends are back on UDP", false)
			if n := suspicions.Load(); n > 0 {
				t.Errorf("there were %d suspicions", n)
			}
		})
	}
}

func TestTheFallbackMayBeReplacedWhileItDials(t *testing.T) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	e := Listen(socket)
	defer e.Close()
	w := e.Watch(netip.AddrPort{}, QoS{}, nil)
	var dialled atomic.Bool
	w.Fallback(netip.AddrPort{}, func(context.Context) (io.ReadWriteCloser, error) { return nil, io.EOF })
	w.Fallback(netip.AddrPort{}, func(context.Context) (io.ReadWriteCloser, error) {
		dialled.Store(true)
		return nil, io.EOF
	})
	testenv.Eventually(t, "the second is dialled", dialled.Load)
}

func TestAStalledObserverIsSlowerToOpenAStream(t *testing.T) {
	for stalled, want := range map[bool]time.Duration{false: 700 * ms, true: 1500 * ms} {
		s := steady()
		s.watch.fallback = &fallback{dial: func(context.Context) (io.ReadWriteCloser, error) { return nil, io.EOF }}
		s.crash()
		last := s.watch.fresh - s.observer.skew - 2*sec
		if stalled {
			s.stall(s.observer, last+680*ms-s.now)
		}
		for len(s.observer.stranded) == 0 {
			s.run(10 * ms)
		}
		if got := s.now - last; got < want-20*ms || got > want+120*ms {
			t.Errorf("stalled %t: it dials %v after the last heartbeat, want %v", stalled, got, want)
		}
	}
}

// walled is a stream that a firewall starts to drop.
type walled struct {
	net.Conn
	up *atomic.Bool
}

func (w walled) Write(data []byte) (int, error) {
	if w.up.Load() {
		return len(data), nil
	}
	return w.Conn.Write(data)
}

func TestAStreamThatFailsWithUDPIsReplacedInTime(t *testing.T) {
	t.Parallel()
	shut := newGate(t)
	near, far := shut.near, shut.far
	var wall, suspected atomic.Bool
	var dials atomic.Int32
	watch := near.Watch(shut.address, QoS{Detection: 6 * sec, MistakeDuration: sec}, func(s Status) { suspected.CompareAndSwap(false, s.Suspected) })
	shut.inward.Store(true)
	watch.Fallback(shut.address, func(context.Context) (io.ReadWriteCloser, error) {
		a, b := net.Pipe()
		if dials.Add(1) == 1 {
			b = walled{b, &wall}
		}
		shut.workers.Go(func() { far.ServeFallback(b) })
		return a, nil
	})
	if _, err := far.Beat(watch.Ticket(), netip.AddrPort{}); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the stream is used", func() bool { return watch.Status().Heard })
	shut.inward.Store(false)
	testenv.Eventually(t, "UDP passes too", func() bool {
		near.mu.Lock()
		defer near.mu.Unlock()
		return watch.state.lane.udpAt > 0
	})
	wall.Store(true)
	shut.inward.Store(true)
	testenv.Eventually(t, "another stream is dialled", func() bool { return dials.Load() > 1 })
	if suspected.Load() {
		t.Error("there was a suspicion first")
	}
}
