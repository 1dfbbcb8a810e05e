package metrics

import (
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxKept bounds the connections that stay open between scrapes. maxRelayed bounds those of them
	// that are pipes, of which calls need most.
	maxKept    = 2500
	maxRelayed = 1024
	// keepTime is above the longest interval at which Prometheus works well.
	keepTime = 3 * time.Minute
	// maxDials leaves the tree its turns to shake hands when a first round of scrapes comes at once.
	maxDials = 16
	// maxText is about ten times what a SeD gives with all the services that it may name.
	maxText = 1 << 20
)

// Scraper reads other nodes' metrics, over connections that it keeps. Once it keeps as many as it
// may, further nodes cost a handshake each time: scrapes come in a cycle, so to evict would cost all.
type Scraper struct {
	dialer              transport.Dialer
	maxKept, maxRelayed int
	dials               chan struct{}

	mu      sync.Mutex
	kept    map[string]*line
	relayed int
	closed  bool
}

type line struct {
	conn *transport.Conn
	used time.Time
}

// NewScraper returns a scraper with no connections. Run must follow.
func NewScraper(dialer transport.Dialer) *Scraper {
	return &Scraper{dialer: dialer.Unbuffered(), maxKept: maxKept, maxRelayed: maxRelayed, dials: make(chan struct{}, maxDials), kept: make(map[string]*line)}
}

// Run closes the connections that are no longer used, and all once ctx ends.
func (s *Scraper) Run(ctx context.Context) {
	wake.Every(ctx, keepTime/6, func() { s.closeUnusedSince(time.Now().Add(-keepTime)) })
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.closeUnusedSince(time.Now().Add(keepTime))
}

// Kept returns how many connections are open between scrapes.
func (s *Scraper) Kept() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.kept)
}

// Scrape returns the metrics of a node. One with no address can answer only on a connection that is kept.
func (s *Scraper) Scrape(ctx context.Context, target transport.Target) ([]byte, error) {
	name := target.Name
	if conn := s.find(name); conn != nil {
		text, err := ask(ctx, conn)
		// A reader who hangs up says nothing against the connection.
		if err == nil || errors.Is(ctx.Err(), context.Canceled) {
			return text, err
		}
		if s.drop(name, conn); !errors.Is(err, transport.ErrBroken) {
			return nil, err
		}
	}
	if target.Address == "" {
		return nil, fault.New(fault.Unavailable, "%s has no address", name)
	}
	conn, err := s.dial(ctx, target)
	if err != nil {
		return nil, err
	}
	text, err := ask(ctx, conn)
	if err != nil || !s.keep(name, conn) {
		conn.Close()
	}
	return text, err
}

func ask(ctx context.Context, conn *transport.Conn) ([]byte, error) {
	response, err := pb.NewMetricsServiceClient(conn).Scrape(ctx, &pb.ScrapeRequest{}, grpc.MaxCallRecvMsgSize(maxText))
	return response.GetText(), err
}

func (s *Scraper) dial(ctx context.Context, target transport.Target) (*transport.Conn, error) {
	select {
	case s.dials <- struct{}{}:
		defer func() { <-s.dials }()
		return s.dialer.Dial(ctx, target)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *Scraper) find(name string) *transport.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.kept[name]
	if l == nil {
		return nil
	}
	l.used = time.Now()
	return l.conn
}

func (s *Scraper) keep(name string, conn *transport.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.kept[name] != nil || len(s.kept) >= s.maxKept || conn.Via != "" && s.relayed >= s.maxRelayed {
		return false
	}
	if s.kept[name] = (&line{conn, time.Now()}); conn.Via != "" {
		s.relayed++
	}
	return true
}

func (s *Scraper) drop(name string, conn *transport.Conn) {
	defer conn.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.kept[name]; l != nil && l.conn == conn {
		if delete(s.kept, name); conn.Via != "" {
			s.relayed--
		}
	}
}

func (s *Scraper) closeUnusedSince(since time.Time) {
	unused := make(map[string]*transport.Conn)
	s.mu.Lock()
	for name, l := range s.kept {
		if l.used.Before(since) {
			unused[name] = l.conn
		}
	}
	s.mu.Unlock()
	for name, conn := range unused {
		s.drop(name, conn)
	}
}

// Target says where Prometheus finds a node's metrics: at the master Via, which has Address.
type Target struct{ Node, Role, Via, Address string }
