package metrics

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a master's scraper, and the authority of its grid.
type rig struct {
	*Scraper
	t         *testing.T
	authority *identity.Authority
	stop      func()
}

func newRig(t *testing.T) *rig {
	authority, err := identity.NewAuthority(time.Now())
	must(t, err)
	creds, err := authority.Admit(identity.Principal{Name: "m1", Role: identity.Master}, time.Now())
	must(t, err)
	r := &rig{Scraper: NewScraper(transport.NewDialer(creds)), t: t, authority: authority}
	r.stop = background(t, r.Run)
	return r
}

func background(t *testing.T, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var runner sync.WaitGroup
	runner.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		runner.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// server is a node that counts the connections which it takes.
type server struct {
	net.Listener
	name     string
	accepted atomic.Int64
	stop     func()
}

func (s *server) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err == nil {
		s.accepted.Add(1)
	}
	return conn, err
}

func (s *server) target() transport.Target {
	return transport.Target{Address: s.Addr().String(), Name: s.name, Roles: []identity.Role{identity.SeD}}
}

func (r *rig) serve(name string, sources ...Source) *server {
	creds, err := r.authority.Admit(identity.Principal{Name: name, Role: identity.SeD}, time.Now())
	must(r.t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(r.t, err)
	s := &server{Listener: listener, name: name}
	port := transport.NewServer(s, creds)
	pb.RegisterMetricsServiceServer(port.RPC, New(append(sources, func(sheet Sheet) { sheet.Gauge("name", "Who.", 1, "name", name) })...))
	s.stop = background(r.t, port.Serve)
	return s
}

func (r *rig) scrape(s *server) {
	r.t.Helper()
	text, err := r.Scrape(r.t.Context(), s.target())
	if must(r.t, err); !strings.Contains(string(text), `coppice_name{name="`+s.name+`"} 1`) {
		r.t.Fatalf("%s gave another's metrics:\n%s", s.name, text)
	}
}

func TestOnlyNodesBeyondTheBoundCostAHandshakeForEachScrape(t *testing.T) {
	r := newRig(t)
	r.maxKept = 2
	nodes := []*server{r.serve("s1"), r.serve("s2"), r.serve("s3")}
	for range 4 {
		for _, s := range nodes {
			r.scrape(s)
		}
	}
	for i, want := range []int64{1, 1, 4} {
		if got := nodes[i].accepted.Load(); got != want {
			t.Errorf("%s took %d connections; want %d", nodes[i].name, got, want)
		}
	}

	since := time.Now()
	r.scrape(nodes[1])
	if r.closeUnusedSince(since); r.Kept() != 1 || r.find("s2") == nil {
		t.Errorf("%d connections are kept; want only that of s2, which is still scraped", r.Kept())
	}
	r.stop()
	if r.scrape(nodes[0]); r.Kept() != 0 {
		t.Errorf("%d connections outlast the scraper", r.Kept())
	}
}

func TestPipesHaveABoundOfTheirOwn(t *testing.T) {
	r := newRig(t)
	r.maxRelayed = 1
	target := r.serve("s1").target()
	keep := func(name, via string) bool {
		conn, err := r.dial(t.Context(), target)
		must(t, err)
		t.Cleanup(conn.Close)
		conn.Via = via
		return r.keep(name, conn)
	}
	if !keep("first", "a1") || keep("second", "a1") || !keep("direct", "") {
		t.Fatal("want one pipe and the direct connection kept")
	}
	if r.drop("first", r.find("first")); !keep("second", "a1") {
		t.Error("a pipe that was closed still counts")
	}
}

func TestTheFirstScrapeAfterARestartSucceeds(t *testing.T) {
	r := newRig(t)
	before := r.serve("s1")
	r.scrape(before)
	before.stop()
	r.scrape(r.serve("s1"))
}

func TestOnlyATimeoutCostsANodeItsConnection(t *testing.T) {
	r := newRig(t)
	var stall atomic.Bool
	resume := make(chan struct{})
	s := r.serve("s1", func(Sheet) {
		if stall.Load() {
			<-resume
		}
	})
	defer close(resume)
	r.scrape(s)
	stall.Store(true)
	ctx, hangUp := context.WithCancel(t.Context())
	hangUp()
	if _, err := r.Scrape(ctx, s.target()); err == nil || r.Kept() != 1 {
		t.Errorf("a reader who hung up got %v, and left %d connections", err, r.Kept())
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := r.Scrape(ctx, s.target()); err == nil || r.Kept() != 0 {
		t.Errorf("a node that hangs gave %v, and left %d connections", err, r.Kept())
	}
}

func TestANodeCannotSendWithoutBound(t *testing.T) {
	r := newRig(t)
	s := r.serve("s1", func(sheet Sheet) { sheet.Gauge("long", strings.Repeat("x", maxText), 1) })
	if text, err := r.Scrape(t.Context(), s.target()); !errors.Is(err, fault.TooLarge) {
		t.Errorf("got %d bytes and %v", len(text), err)
	}
}

func TestDurationsAndOddLabels(t *testing.T) {
	var d Durations
	for _, took := range []time.Duration{time.Second, 2 * time.Second, 2 * time.Hour} {
		d.Add(took)
	}
	text, err := New(func(s Sheet) { s.Histogram("t_seconds", "Times.", d, "of", "a\"\n\xff") }).Text()
	must(t, err)
	for _, want := range []string{`le="0.1"} 0`, `le="1"} 1`, `le="10"} 2`, `le="3600"} 2`, `le="+Inf"} 3`, `_sum{of="a\"\n` + "\ufffd" + `"} 7203`} {
		if !strings.Contains(string(text), want+"\n") {
			t.Errorf("no line ends in %s:\n%.1000s", want, text)
		}
	}
}
