package transport

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// electionTime is how long masters that answer get to choose a leader.
	electionTime = 8 * time.Second
	// checkPeriod is how long a request waits before its master is asked whether it still leads,
	// and how long that gets to answer.
	checkPeriod = 500 * time.Millisecond
	// refreshPeriod is how old the addresses get, while requests are made, before they are asked for again.
	refreshPeriod = 5 * time.Second
	// maxKnown bounds the addresses that redirections add.
	maxKnown = 16
)

// Masters sends requests to a grid's leading master, over one shared connection.
type Masters struct {
	// Changed is raised when the addresses have changed, for the one who wants to know.
	Changed wake.Signal

	dialer Dialer
	// life ends with Close. searching lets one caller at a time look for the leader.
	life      context.Context
	end       context.CancelFunc
	searching chan struct{}

	mu        sync.Mutex
	addresses []string
	// confirmed is when the leader last said where the masters are.
	confirmed time.Time
	conn      *Conn
	// waiting counts the requests under way. While there are any, check is set.
	waiting int
	check   *time.Timer
}

// NewMasters connects when first used. Any one master's address is enough.
func NewMasters(dialer Dialer, addresses []string) *Masters {
	m := &Masters{Changed: wake.NewSignal(), dialer: dialer, addresses: addresses, searching: make(chan struct{}, 1)}
	m.life, m.end = context.WithCancel(context.Background())
	return m
}

// Addresses returns where the masters are.
func (m *Masters) Addresses() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.addresses)
}

// Learn replaces the addresses, unless there are none.
func (m *Masters) Learn(addresses []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(addresses) > 0 {
		m.set(addresses)
	}
}

// Heed puts first the addresses that a redirection names. It keeps the others, since the master
// that sent it may be out of date.
func (m *Masters) Heed(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.set(Merge(redirection(err), m.addresses))
}

func (m *Masters) set(addresses []string) {
	if !slices.Equal(addresses, m.addresses) {
		m.addresses = addresses
		m.Changed.Raise()
	}
}

// Merge joins lists of addresses, in order and without repeats.
func Merge(lists ...[]string) (merged []string) {
	for _, address := range slices.Concat(lists...) {
		if len(merged) < maxKnown && !slices.Contains(merged, address) {
			merged = append(merged, address)
		}
	}
	return merged
}

// WorthWaiting reports whether a request that began at the given time should be tried again.
func WorthWaiting(err error, began time.Time) bool {
	return errors.Is(err, fault.Unavailable) && !Refused(err) && time.Since(began) < electionTime
}

// Do runs request, which must be safe to repeat: if the leader changes, it runs again on the next.
func (m *Masters) Do(ctx context.Context, request func(*Conn) error) error {
	defer m.await()()
	var backoff wake.Backoff
	var trouble time.Time
	for {
		conn, err := m.connect(ctx)
		sent := time.Now()
		if err == nil {
			if err = request(conn); err != nil && ctx.Err() != nil {
				return fault.New(fault.KindOf(ctx.Err()), "gave up waiting for the master at %s: %w", conn.Remote, ctx.Err())
			}
			if errors.Is(err, ErrBroken) || redirection(err) != nil {
				m.Heed(err)
				m.swap(conn, nil)
			}
		}
		// A request that waited long with a leader gets a whole election's time again.
		if trouble.IsZero() || conn != nil && time.Since(sent) > electionTime {
			trouble = time.Now()
		}
		if !WorthWaiting(err, trouble) || !backoff.Wait(ctx) {
			return err
		}
	}
}

func (m *Masters) current() *Conn {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.conn
}

func (m *Masters) connect(ctx context.Context) (*Conn, error) {
	if conn := m.current(); conn != nil {
		return conn, nil
	}
	select {
	case m.searching <- struct{}{}:
		defer func() { <-m.searching }()
	case <-ctx.Done():
		return nil, NoMaster(ctx.Err())
	}
	if conn := m.current(); conn != nil {
		return conn, nil
	}
	if m.life.Err() != nil {
		return nil, fault.New(fault.Closed, "the connection to the masters was closed")
	}
	conn, err := m.search(ctx)
	if err != nil {
		return nil, NoMaster(err)
	}
	m.swap(nil, conn)
	return conn, nil
}

// search starts again when it hears of another master, so that a silent one does not hold it up.
func (m *Masters) search(ctx context.Context) (*Conn, error) {
	for round := 0; ; round++ {
		known := m.Addresses()
		race, restart := context.WithCancel(ctx)
		conn, _, err := First(race, m.dialer, Targets(identity.Master, known), func(ctx context.Context, conn *Conn) (struct{}, error) {
			err := m.leads(ctx, conn)
			if round < maxKnown && len(Merge(known, redirection(err))) > len(Merge(known)) {
				restart()
			}
			return struct{}{}, err
		})
		restarted := race.Err() != nil && ctx.Err() == nil
		restart()
		if err == nil || !restarted {
			return conn, err
		}
	}
}

// leads asks a master whether it leads, and learns from its answer where the others are.
func (m *Masters) leads(ctx context.Context, conn *Conn) error {
	response, err := pb.NewGridServiceClient(conn).Leader(ctx, &pb.LeaderRequest{})
	if err != nil {
		m.Heed(err)
		return err
	}
	m.Learn(response.GetMasters())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.confirmed = time.Now()
	return nil
}

// Refresh asks the leader where the masters are now.
func (m *Masters) Refresh(ctx context.Context) error {
	return m.Do(ctx, func(conn *Conn) error { return m.leads(ctx, conn) })
}

// swap replaces the shared connection if that is still old, and closes whichever is left over.
func (m *Masters) swap(old, next *Conn) {
	m.mu.Lock()
	if m.conn == old && (next == nil || m.life.Err() == nil) {
		m.conn, next = next, old
	}
	m.mu.Unlock()
	if next != nil {
		next.Close()
	}
}

// await counts a request in, and returns the function that counts it out.
func (m *Masters) await() func() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.waiting++; m.check == nil {
		m.check = time.AfterFunc(checkPeriod, m.verify)
	}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.waiting--; m.waiting == 0 && time.Since(m.confirmed) < refreshPeriod && m.check.Stop() {
			m.check = nil
		}
	}
}

// verify leaves a silent master once another leads. Silence alone may be a slow link.
func (m *Masters) verify() {
	pause := checkPeriod
	if conn := m.current(); conn != nil {
		ctx, cancel := context.WithTimeout(m.life, checkPeriod)
		err := m.leads(ctx, conn)
		cancel()
		if began := time.Now(); err != nil {
			if next, err := m.search(m.life); err == nil && next.Peer.Name != conn.Peer.Name {
				m.swap(conn, next)
			} else if err == nil {
				next.Close()
				pause = min(max(pause, restFactor*time.Since(began)), electionTime)
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.check = nil; m.waiting > 0 {
		m.check = time.AfterFunc(pause, m.verify)
	}
}

// NoMaster adds the next step to the failure to reach the leader.
func NoMaster(err error) error {
	if Final(err) || redirection(err) != nil {
		return err
	}
	return fault.New(fault.KindOf(err), "no master answers (%w); check that they run and can be reached; a grid on this machine starts with: coppice up", err)
}

// Rest ends the connection unless a request is under way. The next request dials again.
func (m *Masters) Rest() {
	m.mu.Lock()
	var idle *Conn
	if m.waiting == 0 {
		idle, m.conn = m.conn, nil
	}
	m.mu.Unlock()
	if idle != nil {
		idle.Close()
	}
}

// Close ends the connection.
func (m *Masters) Close() {
	m.end()
	m.swap(m.current(), nil)
}

// Ask sends one unary request through Do. service makes a gRPC client, and method is one of its.
func Ask[Client, Request, Response any](ctx context.Context, m *Masters, service func(grpc.ClientConnInterface) Client,
	method func(Client, context.Context, Request, ...grpc.CallOption) (Response, error), request Request,
) (response Response, err error) {
	err = m.Do(ctx, func(conn *Conn) (err error) {
		response, err = method(service(conn), ctx, request)
		return err
	})
	return response, err
}

// Gather is Ask for a list that comes in pages. A new leader starts it again.
func Gather[Client, Request, Page, Item any](ctx context.Context, m *Masters, service func(grpc.ClientConnInterface) Client,
	method func(Client, context.Context, Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Page], error), request Request,
	items func(*Page) []Item,
) (all []Item, err error) {
	err = m.Do(ctx, func(conn *Conn) error {
		stream, err := method(service(conn), ctx, request)
		if all = nil; err != nil {
			return err
		}
		return Each(stream, func(page *Page) error {
			all = append(all, items(page)...)
			return nil
		})
	})
	return all, err
}
