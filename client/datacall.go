package client

import (
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	pb "github.com/coppice-grid/coppice/proto"
)

// planFor is newPlan for a call whose result goes into an Out.
func planFor[Out any](service string, opts []CallOption) *plan {
	p := newPlan(service, opts)
	if p.policy.Keep != pb.Keep_KEEP_UNSPECIFIED {
		switch out := any(new(Out)).(type) {
		case interface{ isHandle() }, *codec.Raw:
		default:
			p.check(false, "with Keep the call of %q gives a handle, which does not fit a %T; ask for a client.Data", service, *out.(*Out))
		}
	}
	return p
}

// placeByData steers a call by the handles in its input, and returns them.
func (c *Client) placeByData(need *calls.Need, input codec.Value) ([]data.Handle, error) {
	ids := codec.Handles(input.Data)
	if ids == nil {
		return nil, nil
	}
	handles, err := data.Handles(c.data.User, ids)
	if err != nil {
		return nil, err
	}
	return handles, data.Steer(need, handles, c.data.Holders)
}

// startOnData starts a call that has handles, and learns from it where their data goes.
func (c *Client) startOnData(k *call, input codec.Value, handles []data.Handle) {
	observer := k.OnEvent
	k.OnEvent = func(e calls.Event) {
		if e.Kind == calls.Started || e.Kind == calls.Lost {
			c.data.Learn(handles, e.Node, e.Kind == calls.Started)
		}
		if observer != nil {
			observer(e)
		} else if e.Kind == calls.Warned {
			c.supervisor.Log.Warn(e.Message, "service", k.Need.Service, "node", e.Node)
		}
	}
	if handles[0].Mode != data.Pinned {
		c.supervisor.Start(&k.Call, input)
		return
	}
	waiter := &data.Waiter{
		User: c.data.User, Handle: handles[0],
		Stuck: func() bool { return c.supervisor.Reason(&k.Call) != "" },
		Fail:  func(err error) { c.supervisor.Cancel(&k.Call, err) },
	}
	k.Patient = waiter.Patient
	c.supervisor.Start(&k.Call, input)
	waiter.Done = k.Done()
	c.data.Pins.Watch(waiter)
}
