// Package agent runs the nodes that make up a grid's tree: masters at its root, and local agents
// below them. The coppice command is the usual way to start them.
package agent

import (
	"context"
	"errors"
	"log/slog"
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

// Option changes a setting of a node. It beats a COPPICE_ variable, which beats the file.
type Option func(*options)

// options keeps the fields of node.Options out of the public API.
type options struct{ node node.Options }

// Setting gives any setting of docs/configuration.md a value, by the name of its flag.
func Setting(name, value string) Option { return func(o *options) { o.node.Set(name, value) } }

// ConfigFile names a YAML file of settings. The default is $COPPICE_NODE_CONFIG, or none.
func ConfigFile(path string) Option { return func(o *options) { o.node.File = path } }

// Logger sets where the node logs. The default is standard error.
func Logger(log *slog.Logger) Option { return func(o *options) { o.node.Logger = log } }

func gather(opts []Option) node.Options {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	return o.node
}

// unlessStopped drops the error with which the end of ctx stopped a node.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx))) {
		return nil
	}
	return err
}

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

// reportLife reports the node's start, and runs the reporter. The function that it returns reports
// the node's clean stop, and waits for the reporter.
func reportLife(ctx context.Context, host *node.Node, reporter *events.Reporter) (finish func()) {
	stopped := reporter.Live(host.Creds.Name, host.Dir, host.Incarnation, host.Log)
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var sender sync.WaitGroup
	sender.Go(func() { reporter.Run(ctx) })
	return func() {
		stopped()
		stop()
		sender.Wait()
	}
}
