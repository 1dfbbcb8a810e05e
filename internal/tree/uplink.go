package tree

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/doctor/probe"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// measurePeriod is how often a child measures its link, and tells the leader.
const measurePeriod = time.Minute

// uplink is the child's end of an attachment.
type uplink struct {
	conn       *transport.Conn
	stream     pb.TreeService_AttachClient
	acceptance *pb.Acceptance
	// address is the one that the child advertised.
	address string
	watch   *fd.Watch
	beacon  *fd.Beacon
	// ended is closed once the stream is over, for the reason in cause.
	ended chan struct{}
	cause error
	// delay is the last round trip, in nanoseconds.
	delay atomic.Int64
}

func (u *uplink) close() {
	if u != nil {
		u.conn.Close()
		u.watch.Stop()
		u.beacon.Stop()
	}
}

// over reports whether there is no stream to a parent.
func (u *uplink) over() bool {
	if u == nil {
		return true
	}
	select {
	case <-u.ended:
		return true
	default:
		return false
	}
}

// failed reports whether another parent is needed.
func (u *uplink) failed() bool { return u.over() || u.watch.Status().Suspected }

// event returns an event with the link's measurements.
func (u *uplink) event(kind events.Kind, node, message string) events.Event {
	return events.Event{Kind: kind, Node: node, Message: message, Delay: time.Duration(u.delay.Load()), Loss: u.watch.Status().Loss}
}

// explain says why a link has failed, and reports the suspicion if either end had one.
func (u *uplink) explain(self string, reporter *events.Reporter, counts *mishaps) string {
	parent := u.conn.Peer.Name
	select {
	case <-u.ended:
		// Only an error's text and kind cross the wire.
		if u.cause.Error() == errSilent.Error() {
			reporter.Report(u.event(events.Suspicion, self, "its heartbeats did not reach its parent "+parent))
			return "after " + parent + " suspected it"
		}
		return "after its connection to " + parent + " ended"
	default:
		counts.parentSuspicions.Add(1)
		reporter.Report(u.event(events.Suspicion, parent, "its heartbeats did not reach its child "+self))
		return "after it suspected " + parent
	}
}

// measure reports the attachment once its round trip is known, and then the link for as long as it lasts.
func (u *uplink) measure(reporter *events.Reporter, kind events.Kind, self, message string) {
	ping := func() {
		ctx, cancel := context.WithTimeout(u.stream.Context(), probeTimeout)
		defer cancel()
		if result, err := probe.Measure(ctx, u.conn); err == nil {
			u.delay.Store(int64(result.Delay))
			s := u.watch.Status()
			reporter.Measured(&pb.NodeLink{Parent: u.conn.Peer.Name, Delay: int64(result.Delay), Loss: s.Loss, Jitter: int64(s.Jitter)})
		}
	}
	ping()
	reporter.Report(u.event(kind, self, message))
	// Nodes that attach together should not all measure together.
	for wait := rand.N(measurePeriod); ; wait = measurePeriod {
		select {
		case <-time.After(wait):
			ping()
		case <-u.stream.Context().Done():
			return
		}
	}
}
