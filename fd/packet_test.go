package fd

import (
	"encoding/hex"
	"errors"
	"testing"
	"time"
)

func TestPacketFitsIn40BytesWithItsUDPHeader(t *testing.T) {
	want := packet{kindRequest, streamID{1, 2, 3, 4, 5, 6, 7}, 1<<32 - 1, maxInterval, 80 * 365 * day}
	data := want.seal(&secret{9})
	if len(data)+8 > 40 {
		t.Errorf("a packet has %d bytes", len(data))
	}
	if got, ok := parsePacket(data[:]); !ok || got != want || !authentic(data[:], &secret{9}) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// Nodes of two releases watch each other during an upgrade, so these bytes never change.
func TestTheBytesOnTheWire(t *testing.T) {
	shared := ticket{streamID{1, 2, 3, 4, 5, 6, 7}, secret{9}, 500 * time.Millisecond}
	beat := packet{kindHeartbeat, shared.id, 258, shared.first, 3 * time.Second}.seal(&shared.key)
	request := packet{kindRequest, shared.id, 258, shared.first, 3 * time.Second}.seal(&shared.key)
	for want, got := range map[string][]byte{
		"01010203040506070000010201f40000000493e0fa93677e6cd213ec7c51863c":                     beat[:],
		"02010203040506070000010201f40000000493e0209ee39b4bd2c03eac9fc997":                     request[:],
		"0301020304050607090000000000000000000000000000000000000000000000000000000000000001f4": shared.bytes(),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

// expectIgnored offers data to both ends of a stream, from a third address.
func expectIgnored(t *testing.T, s *sim, data []byte) {
	t.Helper()
	w, b := *s.watch, *s.beacon
	s.observer.receive(s.now+s.observer.skew, otherAddr, data)
	s.sender.receive(s.now+s.sender.skew, otherAddr, data)
	if s.watch.status() != w.status() || s.watch.delays != w.delays || s.watch.losses != w.losses ||
		s.watch.fresh != w.fresh || s.watch.stamp != w.stamp || s.watch.peer != w.peer || *s.beacon != b {
		t.Fatalf("%x had an effect", data)
	}
}

func TestForgeryIsIgnored(t *testing.T) {
	s := steady()
	for _, kind := range []byte{kindHeartbeat, kindRequest} {
		p := packet{kind, s.watch.id, 1000, minInterval, s.watch.stamp + sec}
		wrongKey, genuine := p.seal(&secret{}), p.seal(&s.watch.key)
		expectIgnored(t, s, wrongKey[:])
		expectIgnored(t, s, append(genuine[:], 0))
		for n := range packetSize {
			expectIgnored(t, s, genuine[:n])
		}
		for bit := range 8 * packetSize {
			data := genuine
			data[bit/8] ^= 1 << (bit % 8)
			expectIgnored(t, s, data[:])
		}
		reflected := genuine
		reflected[0] = kindHeartbeat + kindRequest - kind
		expectIgnored(t, s, reflected[:])
	}
}

func TestReplayIsIgnored(t *testing.T) {
	s := newSim(1, QoS{})
	s.setLink(link{loss: 0.3})
	seen := map[datagram]bool{}
	capture := func(d time.Duration) {
		for end := s.now + d; s.now < end; s.run(10 * ms) {
			for _, f := range s.flights {
				seen[f.datagram] = true
			}
		}
	}
	capture(20 * sec)
	s.sender.releaseBeacon(s.beacon)
	s.beat(observerAddr)
	capture(5 * sec)
	s.setLink(link{loss: 1})
	s.run(5 * sec)
	if !s.told.Suspected || len(seen) < 100 {
		t.Fatalf("captured %d packets; %+v", len(seen), s.told)
	}
	for d := range seen {
		expectIgnored(t, s, d.data[:])
	}
}

func TestTicketCannotTakeOverAnother(t *testing.T) {
	s := steady()
	if _, err := s.sender.addBeacon(0, ticket{s.watch.id, secret{}, sec}, otherAddr); !errors.Is(err, errTicketClash) {
		t.Errorf("got %v", err)
	}
}

// FuzzReceive checks that junk has no effect, and that a peer with the key cannot break the core.
func FuzzReceive(f *testing.F) {
	f.Add([]byte{})
	f.Add((&ticket{first: sec}).bytes())
	for _, kind := range []byte{kindHeartbeat, kindRequest} {
		for _, stamp := range []time.Duration{0, 400*day + sec, (1<<48 - 1) * stampUnit} {
			data := packet{kind, streamID{1}, 1<<31 - 1, minInterval, stamp}.seal(&secret{})
			f.Add(data[:])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := parseTicket(data); err == nil && string(got.bytes()) != string(data) {
			t.Errorf("the ticket became %x", got.bytes())
		}
		s := newSim(1, QoS{})
		s.run(sec)
		expectIgnored(t, s, data)

		if p, ok := parsePacket(data); ok {
			p.id = s.watch.id
			signed := p.seal(&s.watch.key)
			s.observer.receive(s.now+s.observer.skew, senderAddr, signed[:])
			s.sender.receive(s.now+s.sender.skew, observerAddr, signed[:])
		}
		s.run(sec)
		if took := s.detect(); took > 2*s.watch.qos.Detection {
			t.Errorf("a crash then took %v to detect", took)
		}
	})
}
