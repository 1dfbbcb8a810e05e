// Package web serves the HTTP API and the dashboard on a master's port.
//
// It does not decide who may see what. For each signed-in user it makes a certificate, and with that
// asks the leader just as the user's command line would. So any master can serve, and the guard of
// each RPC holds here too.
package web

import (
	"context"
	"errors"
	"html/template"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/agent/internal/web/dashboard"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/wake"
)

// Config is what the server needs of its master.
type Config struct {
	Host    *node.Node
	Replica *replica.Replica
	// Authority returns nil until a master that has joined first gets the grid's records.
	Authority func() *identity.Authority
	Metrics   Metrics
}

// Server is one master's.
type Server struct {
	Config
	listener   net.Listener
	mux        *http.ServeMux
	routes     map[string]route
	signInPage *template.Template
	guests     guests
	strangers  strangers
	answers    answers
	shown      *certificate
	// spool holds uploads and results on their way.
	spool string
	// serving is held for reading by each request, and for good once the server has stopped.
	serving sync.RWMutex
}

// New must come before the master's port is served.
func New(c Config) (*Server, error) {
	s := &Server{Config: c, mux: http.NewServeMux(), routes: make(map[string]route), spool: filepath.Join(c.Host.Dir, "spool")}
	shown, err := newCertificate(c)
	if err != nil {
		return nil, err
	}
	if s.signInPage, err = template.ParseFS(dashboard.Files, "login/index.html"); err != nil {
		return nil, err
	}
	if err := errors.Join(os.RemoveAll(s.spool), os.Mkdir(s.spool, 0o700)); err != nil {
		return nil, fault.New(fault.Unavailable, "cannot make a folder for uploads: %w; check the state directory", err)
	}
	for _, r := range s.table() {
		s.routes[r.pattern] = r
		s.mux.HandleFunc(r.pattern, func(w http.ResponseWriter, request *http.Request) {
			x := w.(*exchange)
			x.request = request
			x.fail(r.check(request))
			if x.status == 0 {
				x.fail(r.handle(x))
			}
		})
	}
	s.shown, s.listener = shown, c.Host.Server.Web(shown.get)
	return s, nil
}

// Serve returns once ctx has ended and every handler has returned.
func (s *Server) Serve(ctx context.Context) {
	var open atomic.Int64
	server := &http.Server{
		Handler: s, ReadHeaderTimeout: headerTime, IdleTimeout: idleTime, MaxHeaderBytes: maxHeader, DisableGeneralOptionsHandler: true,
		HTTP2:       &http.HTTP2Config{SendPingTimeout: stallTime, WriteByteTimeout: stallTime},
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(s.Host.Log.Handler(), slog.LevelWarn),
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				open.Add(-1)
			} else if state == http.StateNew && open.Add(1) > maxConnections {
				_ = conn.Close()
			}
		},
	}
	var workers sync.WaitGroup
	workers.Go(func() { _ = server.Serve(s.listener) }) // its listener fails only by being closed
	wake.Every(ctx, idleTime, func() { s.guests.dismiss(idleTime) })
	_ = server.Close()
	workers.Wait()
	s.serving.Lock()
	s.guests.dismiss(0)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if !s.serving.TryRLock() {
		panic(http.ErrAbortHandler)
	}
	defer s.serving.RUnlock()
	x := newExchange(w, request)
	defer x.finish()
	s.protect(x)
	_, pattern := s.mux.Handler(request)
	r, known := s.routes[pattern]
	defer s.answers.count(r, x)
	switch {
	case request.TLS == nil && !x.source().IsLoopback():
		x.fail(fault.New(fault.Invalid, "from other machines this port serves only HTTPS; use %s, and revoke any token that you have sent here",
			strings.Replace(access.WebURL(s.Host.Address), "http:", "https:", 1)))
	case r.open == toAnyone && !s.strangers.allow(x.source()):
		x.fail(errStranger)
	case r.open == toAnyone:
		s.mux.ServeHTTP(x, x.request)
	default:
		x.fail(s.admit(x, r, func() {
			if known {
				s.mux.ServeHTTP(x, x.request)
			} else {
				x.fail(s.noRoute(x))
			}
		}))
	}
}

// protect sets the headers that keep a browser from running, framing or storing anything but the dashboard's own files.
func (s *Server) protect(x *exchange) {
	masters := strings.Join(append([]string{"'self'"}, s.others(x)...), " ")
	h := x.Header()
	h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src "+masters+
		"; form-action "+masters+"; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "strict-origin")
	h.Set("Cache-Control", "no-store")
}

// others returns the URLs of the other masters. A page that came by HTTPS stays with it, also on loopback.
func (s *Server) others(x *exchange) []string {
	urls := []string{}
	for _, address := range s.Host.Masters.Addresses() {
		url := access.WebURL(address)
		if x.request.TLS != nil {
			url = strings.Replace(url, "http:", "https:", 1)
		}
		if address != s.Host.Address && !strings.ContainsAny(url, " ;,'\"") && !slices.Contains(urls, url) {
			urls = append(urls, url)
		}
	}
	return urls
}

func (s *Server) noRoute(x *exchange) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPatch, http.MethodDelete} {
		other := *x.request
		other.Method = method
		if _, pattern := s.mux.Handler(&other); s.routes[pattern].handle != nil {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return fault.New(fault.NotFound, "there is no route %.200q; see them all at /api/v1/openapi.json", x.request.URL.Path)
	}
	x.Header().Set("Allow", strings.Join(allowed, ", "))
	return withStatus(http.StatusMethodNotAllowed, fault.New(fault.Invalid, "%.200q takes no %.16s; use %s", x.request.URL.Path, x.request.Method, strings.Join(allowed, " or ")))
}

func (x *exchange) source() netip.Addr {
	address, _ := netip.ParseAddrPort(x.request.RemoteAddr)
	return address.Addr().Unmap()
}
