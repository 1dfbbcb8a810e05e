package agent

import (
	"context"
	"sync"

	"github.com/coppice-grid/coppice/internal/doctor/probe"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/metrics"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/tree"
	pb "github.com/coppice-grid/coppice/proto"
)

// ServeLocal runs a local agent until ctx ends. Its first start needs a join token.
func ServeLocal(ctx context.Context, opts ...Option) error {
	host, err := node.Open(ctx, identity.Agent, gather(opts))
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer host.Close()
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	desk := &desk{absent: func() error {
		return transport.Redirect(fault.New(fault.Unavailable, "no master answers, and the agent %s grants no slots while it has a parent; check the grid with: coppice doctor", host.Creds.Name), host.Masters.Addresses())
	}}
	var resign func()
	var branch *tree.Node
	waker := actuator.NewWaker(host.Creds.Name, host.Config.WakeCommand)
	branch = tree.NewNode(host, tree.Hooks{Obey: waker.Obey, CutOff: func(cutOff bool) {
		if !cutOff {
			resign()
			return
		}
		host.Log.Warn("no ancestor answers, so this agent leads its own subtree")
		term, end := context.WithCancel(ctx)
		var leader sync.WaitGroup
		r := newRoot(term, host, branch)
		r.broker.CutOff = true
		leader.Go(func() { desk.lead(r) })
		resign = func() {
			end()
			leader.Wait()
		}
	}})
	pb.RegisterTreeServiceServer(host.Server.RPC, branch)
	pb.RegisterBrokerServiceServer(host.Server.RPC, desk)
	pb.RegisterMetricsServiceServer(host.Server.RPC, metrics.New(metrics.Node(host.Creds, branch)))
	forwarder{masters: host.Masters}.register(host.Server.RPC)
	probe.Register(host.Server, host.Creds, host.Heartbeats, probe.Gaps{})
	workers.Go(func() { host.Server.Serve(ctx) })
	reporter := events.NewReporter(host.Masters)
	workers.Go(func() { waker.Run(ctx, reporter.Report) })
	defer reportLife(ctx, host, reporter)()
	return branch.Climb(ctx, reporter)
}
