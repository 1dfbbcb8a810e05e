package sed

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/supervisor"
)

// nestedClient is made when the service first asks for it.
type nestedClient struct {
	once   sync.Once
	client *client.Client
	err    error
}

// Client returns the client with which a service makes calls of its own, as its caller's user.
// They end when the service returns or is cancelled, and the client needs no Close.
//
// While any of them has not ended, the service holds no slot, so calls may nest to any depth on one.
// Their priority counts from one above the service's own. A service that starts again makes its
// calls again, so it should checkpoint their results. The client cannot use jobs or manage data.
func Client(ctx context.Context) (*client.Client, error) {
	a := attemptOf(ctx)
	if a == nil {
		return nil, fault.New(fault.Invalid, "sed.Client needs the context that a SeD called a service with; elsewhere use client.Dial")
	}
	n := &a.nested
	n.once.Do(func() {
		tenure := supervisor.Tenure{Priority: min(a.entry.Need.GetPriority(), math.MaxInt32-1) + 1, Waits: a.waits}
		var s *supervisor.Supervisor
		if s, n.err = a.supervise(tenure, nil, (*supervisor.Supervisor).Close); n.err == nil {
			n.client, n.err = client.Dial(supervisor.Lend(a, s))
		}
	})
	return n.client, n.err
}

func (a *attempt) waits(on bool) {
	a.d.step(func(time.Time) {
		if on {
			a.d.ledger.Yield(a.entry)
		} else {
			a.d.ledger.Insist(a.entry)
		}
	})
}

// supervise starts a supervisor for the attempt's own calls, and gives it to end when the attempt ends.
func (a *attempt) supervise(tenure supervisor.Tenure, adopted []supervisor.Job, end func(*supervisor.Supervisor)) (*supervisor.Supervisor, error) {
	var err error
	a.d.step(func(time.Time) {
		if err = a.Err(); err == nil {
			a.d.attempts.Add(1)
		}
	})
	if err != nil {
		return nil, err
	}
	n, key := a.d.node, a.entry.Session.Nested(a.entry.Call)
	tenure.User, tenure.Session, tenure.Epoch = key.User, key.ID, a.entry.Attempt
	var agents []string
	_, ancestors := n.Remembered()
	for _, ancestor := range ancestors {
		agents = append(agents, ancestor.GetPeer().GetAddress())
	}
	s := supervisor.Succeed(supervisor.Config{
		Dialer: n.Dialer, Masters: n.Masters, Agents: agents, Heartbeats: n.Heartbeats, QoS: n.Config.Detector, Log: n.Log, Events: a.d.events,
	}, tenure, adopted)
	context.AfterFunc(a, func() {
		defer a.d.attempts.Done()
		end(s)
	})
	return s, nil
}
