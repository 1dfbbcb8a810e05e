package web

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/transport"
)

// guest is a signed-in user's own way to the leader, which all their requests share.
type guest struct {
	*access.Grid
	data      *data.Client
	submitter jobclient.Submitter
	// bulky holds a token for each request that takes much memory or disk.
	bulky chan struct{}

	// guests.mu guards the rest. Scrapes count apart, since those of frozen nodes pile up.
	requests, scrapes allowance
	left              time.Time
}

type allowance struct {
	*rate.Limiter
	underWay int
}

func (g *guest) allowance(scrape bool) *allowance {
	if scrape {
		return &g.scrapes
	}
	return &g.requests
}

type guests struct {
	mu    sync.Mutex
	known map[identity.Principal]*guest
}

var errNoRecords = fault.New(fault.Unavailable, "this master has yet to get the grid's records; try another, or check the grid with: coppice doctor")

func newGuest(c Config, who identity.Principal) (*guest, error) {
	authority := c.Authority()
	if authority == nil {
		return nil, errNoRecords
	}
	creds, err := authority.Admit(who, time.Now())
	if err != nil {
		return nil, err
	}
	creds.RenewWith(authority, identity.Lifetime)
	grid := &access.Grid{Creds: creds, Dialer: transport.NewDialer(creds)}
	grid.Masters = transport.NewMasters(grid.Dialer, c.Host.Masters.Addresses())
	grid.Dialer.RouteThrough(func() []transport.Target { return transport.Targets(identity.Master, grid.Masters.Addresses()) })
	return &guest{
		Grid: grid, data: data.NewClient(grid.Dialer, grid.Masters, who.Name), bulky: make(chan struct{}, maxBulky),
		requests: allowance{Limiter: rate.NewLimiter(userRate, userBurst)}, scrapes: allowance{Limiter: rate.NewLimiter(metricsRate, metricsBurst)},
	}, nil
}

// enter counts a request in, unless that is over a limit. leave must follow.
func (all *guests) enter(c Config, who identity.Principal, scrape bool) (g *guest, err error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if g = all.known[who]; g == nil {
		if g, err = newGuest(c, who); err != nil {
			return nil, err
		}
		if all.known == nil {
			all.known = make(map[identity.Principal]*guest)
		}
		all.known[who] = g
	}
	a := g.allowance(scrape)
	switch {
	case !a.Allow():
		return nil, fault.New(tooMany, "%s has sent over %v requests a second; wait a moment, and send fewer", who.Name, a.Limit())
	case a.underWay >= maxUnderWay:
		return nil, fault.New(tooMany, "%s has %d requests and streams under way; wait for some, or close them", who.Name, maxUnderWay)
	}
	a.underWay++
	return g, nil
}

func (all *guests) leave(g *guest, scrape bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	g.allowance(scrape).underWay--
	g.left = time.Now()
}

// dismiss closes the connections of those who have been idle for a time.
func (all *guests) dismiss(idle time.Duration) {
	var gone []*guest
	all.mu.Lock()
	for who, g := range all.known {
		if g.requests.underWay+g.scrapes.underWay == 0 && time.Since(g.left) >= idle {
			gone = append(gone, g)
			delete(all.known, who)
		}
	}
	all.mu.Unlock()
	for _, g := range gone {
		g.data.Close()
		g.Masters.Close()
	}
}

// bulky waits until the user may take much memory or disk, which they then may until the request ends.
func (x *exchange) bulky() error {
	if x.isBulky {
		return nil
	}
	select {
	case x.guest.bulky <- struct{}{}:
		x.isBulky, x.cleanUps = true, append(x.cleanUps, func() { <-x.guest.bulky })
		return nil
	case <-x.ctx().Done():
		if errors.Is(context.Cause(x.ctx()), errSlow) {
			return fault.New(tooMany, "%s has %d large uploads, results or logs under way; wait for one to end", x.pass.GetUser(), maxBulky)
		}
		return x.ctx().Err()
	}
}
