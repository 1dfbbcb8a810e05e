package transport

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/wake"
)

const (
	// directStart is the direct way's head start over a relay, and answeredStart is that once
	// something has taken the connection. With fewer round trips, it still wins on a longer link.
	directStart   = 100 * time.Millisecond
	answeredStart = time.Second
	// relayTimeout is how long the nearest relays have to answer a handshake.
	relayTimeout = 3 * time.Second
	// appealTime is how long the tree has to overrule a refusal by a node that was reached directly before.
	appealTime = time.Second
)

// line is a connection by either way.
type line struct {
	net.Conn
	peer identity.Principal
	// via names the first relay, if there is one.
	via string
}

// ways are the two ways to a target. direct calls answered once TCP is connected.
type ways struct {
	direct  func(ctx context.Context, answered func()) (*line, error)
	relayed func(context.Context) (*line, error)
}

// connect opens a TLS connection to a node, directly if it can.
func (d Dialer) connect(ctx context.Context, target Target, protocol string) (*line, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(d.limit, handshakeTimeout))
	defer cancel()
	router := d.routerTo(target)
	direct := func(ctx context.Context, answered func()) (*line, error) {
		socket, err := (&net.Dialer{}).DialContext(ctx, "tcp", target.Address)
		if err != nil {
			return nil, unreachable(target.Address, err)
		}
		if answered(); router != nil {
			socket = noted{socket, d.routes, target}
		}
		return d.handshake(ctx, socket, target, protocol)
	}
	if router == nil {
		return direct(ctx, func() {})
	}
	return d.race(ctx, target, ways{direct, func(ctx context.Context) (*line, error) {
		pipe, err := router(ctx, target.request())
		if err != nil {
			return nil, err
		}
		secure, err := d.handshake(ctx, pipe, target, protocol)
		if err == nil {
			secure.via = pipe.Via
		}
		return secure, err
	}})
}

// race gives the direct way a head start unless the target was relayed last time, and tries the
// tree for as long as the direct way is undecided.
func (d Dialer) race(ctx context.Context, target Target, w ways) (*line, error) {
	before := d.routes.recall(target)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	directly, abandon := context.WithCancel(ctx)
	defer abandon()
	var relayed *line
	var verdict error
	failed, ended := make(chan struct{}), make(chan struct{})
	detour := func() {
		defer close(ended)
		var backoff wake.Backoff
		for {
			relayed, verdict = w.relayed(ctx)
			if relayed != nil || before.relayed && errors.Is(verdict, Gone) {
				abandon()
				return
			}
			if !backoff.Wait(directly) {
				return
			}
			select {
			case <-failed:
				return
			default:
			}
		}
	}
	wait := directStart
	if before.relayed {
		wait = 0
	}
	start := time.AfterFunc(wait, detour)
	direct, err := w.direct(directly, func() {
		if start.Stop() {
			start.Reset(answeredStart)
		}
	})
	close(failed)
	abandon()
	unstarted := start.Stop()
	if err == nil {
		if cancel(); !unstarted {
			if <-ended; relayed != nil {
				_ = relayed.Close()
			}
		}
		d.routes.remember(target, route{direct: true})
		return direct, nil
	}
	if Refused(err) && before.direct {
		if unstarted && time.Since(d.routes.recall(target).hungUp) < hangUpTime {
			return nil, err
		}
		defer time.AfterFunc(appealTime, cancel).Stop()
	}
	if unstarted {
		detour()
	}
	if <-ended; relayed != nil {
		d.routes.remember(target, route{relayed: true})
		return relayed, nil
	}
	return nil, judge(target, before, err, verdict)
}

// judge makes one error of the failures of both ways. A refusal may be a firewall's, or that of
// another site's machine, so it proves a death only with a second witness.
func judge(target Target, before route, direct, relayed error) error {
	verdict := verdictOf(relayed)
	switch {
	case verdict == Gone && before.relayed:
		return fault.New(fault.Unavailable, "cannot reach %s: %w", cmp.Or(target.Name, target.Address), Gone)
	case target.isMaster(), len(target.Roles) == 0:
		return direct
	case Refused(direct) && (before.direct || verdict == Gone || verdict == Unknown && !before.relayed):
		return direct
	}
	// Only the text is kept, so that this is not Refused.
	return fault.New(fault.Unavailable, "%s, and %s", direct.Error(), cmp.Or(relayed, error(NoWay)).Error())
}

// Locate asks the tree for a node. It returns nil if the node itself has answered.
func (d Dialer) Locate(ctx context.Context, target Target) error {
	router := d.routerTo(target)
	if router == nil {
		return NoWay
	}
	pipe, err := router(ctx, target.request())
	if err != nil {
		return verdictOf(err)
	}
	_ = pipe.Close()
	return nil
}

// StoreDialer returns a function that connects to the grid's S3 stores, through a master if need be.
func (d Dialer) StoreDialer(masters *Masters) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := d.race(ctx, Target{Address: address}, ways{
			direct: func(ctx context.Context, _ func()) (*line, error) {
				socket, err := (&net.Dialer{}).DialContext(ctx, network, address)
				if err != nil {
					return nil, err
				}
				return &line{Conn: socket}, nil
			},
			relayed: func(ctx context.Context) (*line, error) {
				return d.askStore(ctx, Targets(identity.Master, masters.Addresses()), address)
			},
		})
		if err != nil {
			return nil, err
		}
		return conn.Conn, nil
	}
}
