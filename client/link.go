package client

import (
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/clientlink"
	pb "github.com/coppice-grid/coppice/proto"
)

func init() {
	clientlink.Of = func(client any) clientlink.Parts {
		c := client.(*Client)
		return clientlink.Parts{Grid: c.grid, Supervisor: c.supervisor, Data: c.data}
	}
	clientlink.Policy = func(service string, opts any) (calls.Policy, error) {
		p := newPlan(service, opts.([]CallOption))
		return p.policy, p.err
	}
	clientlink.Request = func(service string, opts any) (*pb.SubmitRequest, error) {
		p := newPlan(service, opts.([]CallOption))
		return p.request(nil), p.err
	}
}
