// Package agent runs the nodes that make up a grid's tree: masters at its root, and local agents
// below them. The coppice command is the usual way to start them.
package agent

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/node"
)

// The files are grouped by their prefixes:
//
//	local, master, found, recover   how each kind of node starts
//	office                          what the leader holds for one term
//	root                            leases and sweeping, at the top of a tree
//	peers, seats                    users and nodes, and the masters' places in Raft
//	backup, events, metrics         what their names say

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
