// Package client calls services on a Coppice grid.
//
// A Client supervises its own calls. It watches each SeD that it uses by heartbeat, and when one
// fails it starts the call again on another, where it resumes from its last checkpoint. The caller
// writes no recovery code.
//
// A call's result is accepted once, but its code may run more than once: see AtMostOnce.
package client

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/supervisor"
)

// shortestDetection is the least in which a pause of a busy machine can be told from a crash.
const shortestDetection = 100 * time.Millisecond

// Client is a connection to a grid. It is safe for concurrent use, and a program needs only one.
type Client struct {
	// grid is nil in the client that sed.Client returns.
	grid       *access.Grid
	supervisor *supervisor.Supervisor
	submitter  jobclient.Submitter
	data       *data.Client
	closing    sync.Once

	stopReporting context.CancelFunc
	reporting     sync.WaitGroup
}

// Option changes how Dial connects.
type Option func(*settings)

type settings struct {
	file string
	qos  *fd.QoS
	log  *slog.Logger
}

// ConfigFile names the client's file. The default is $COPPICE_CONFIG, else the file from
// "coppice login", else that of the grid from "coppice up".
func ConfigFile(path string) Option { return func(s *settings) { s.file = path } }

// Detector sets the quality of service with which the client watches SeDs. A detection time under
// 100 ms makes Dial fail with ErrInvalid.
func Detector(qos fd.QoS) Option { return func(s *settings) { s.qos = &qos } }

// Logger sets where warnings go. The default, also for nil, is slog.Default().
func Logger(log *slog.Logger) Option { return func(s *settings) { s.log = log } }

// Dial connects to a grid. ctx bounds only the dialing.
//
// The client renews its certificate in the client's file, and keeps the addresses of the masters and
// agents that it learns in a file beside that. It works without being able to write either.
func Dial(ctx context.Context, opts ...Option) (*Client, error) {
	if lent := supervisor.Lent(ctx); lent != nil {
		return borrow(ctx, lent), nil
	}
	var s settings
	for _, opt := range opts {
		opt(&s)
	}
	if s.qos != nil && s.qos.Detection != 0 && s.qos.Detection < shortestDetection {
		return nil, fault.New(fault.Invalid, "the detection time %s is too short; give %s or more, or zero for the default", s.qos.Detection, shortestDetection)
	}
	grid, err := access.Open(s.file)
	if err != nil {
		return nil, err
	}
	qos := grid.Config.Detector
	if s.qos != nil {
		qos = *s.qos
	}
	socket, err := net.ListenUDP("udp", nil)
	if err != nil {
		grid.Close()
		return nil, fault.New(fault.Unavailable, "cannot open a UDP port for heartbeats: %w", err)
	}
	heartbeats := fd.Listen(socket)
	reporter := events.NewReporter(grid.Masters)
	sup, err := supervisor.Open(ctx, supervisor.Config{
		Dialer: grid.Dialer, Masters: grid.Masters, Agents: grid.Agents(),
		Heartbeats: heartbeats, QoS: qos, Log: cmp.Or(s.log, slog.Default()), Events: reporter,
	})
	if err != nil {
		grid.Close()
		_ = heartbeats.Close()
		return nil, err
	}
	grid.Remember(sup.KnownAgents())
	c := &Client{grid: grid, supervisor: sup}
	c.data = data.NewClient(sup.Dialer, grid.Masters, grid.Creds.Name)
	var reporting context.Context
	reporting, c.stopReporting = context.WithCancel(context.Background())
	c.reporting.Go(func() { reporter.Run(reporting) })
	return c, nil
}

// Close stops the calls that have not ended, which then fail with ErrClosed. It may be called more
// than once, but not from an OnEvent function.
func (c *Client) Close() (err error) {
	if c.grid == nil {
		return nil
	}
	c.closing.Do(func() {
		c.supervisor.Close()
		c.data.Close()
		c.stopReporting()
		c.reporting.Wait()
		c.grid.Remember(c.supervisor.KnownAgents())
		c.grid.Close()
		err = c.supervisor.Heartbeats.Close()
	})
	return err
}
