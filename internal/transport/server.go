// Package transport connects the peers of a grid: gRPC over mutual TLS, the check of every RPC
// against its caller's role, and errors that keep their kind.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/wake"
)

const (
	grpcProtocol  = "h2"
	raftProtocol  = "coppice-raft"
	relayProtocol = "coppice-relay/1"
	beatsProtocol = "coppice-beats/1"

	handshakeTimeout = 10 * time.Second
	// maxMessageSize fits a store's largest object.
	maxMessageSize = 16 << 20
	// Fixed windows spare every small message the ping with which gRPC would size them.
	streamWindow     = 4 << 20
	connectionWindow = 16 << 20
	// Keep-alive only reclaims connections to vanished machines. Heartbeats judge liveness.
	keepAlive = 30 * time.Second
)

// Server serves one TCP port.
type Server struct {
	// RPC is where services register, before Serve.
	RPC *grpc.Server
	// Docket overrules the callers' certificates, on open connections too.
	Docket *identity.Docket
	// Relay serves pipes, and Heartbeats their streams. Each may be set before Serve.
	Relay      Relay
	Heartbeats *fd.Endpoint
	// Vet sees the caller of each RPC first, and may add to the Docket. It may be set before Serve.
	Vet func(identity.Principal) error

	handlers  sync.WaitGroup
	listener  net.Listener
	creds     *identity.Credentials
	rpc, raft *handoff
	// piped gives the ends of pipes.
	piped *handoff
	// web is nil unless the port serves HTTP too.
	web    *handoff
	webTLS *tls.Config
}

// NewServer prepares to serve on listener, which it owns from now on.
func NewServer(listener net.Listener, creds *identity.Credentials) *Server {
	s := &Server{Docket: identity.NewDocket(), listener: listener, creds: creds, rpc: newHandoff(listener.Addr()), raft: newHandoff(listener.Addr())}
	s.piped = newHandoff(listener.Addr())
	s.RPC = grpc.NewServer(
		grpc.Creds(shaken{insecure.NewCredentials(), s}),
		grpc.UnaryInterceptor(s.guardUnary),
		grpc.StreamInterceptor(s.guardStream),
		grpc.MaxRecvMsgSize(maxMessageSize),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: keepAlive, Timeout: keepAlive}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepAlive / 2, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)
	return s
}

// Raft returns the connections on which other masters speak Raft.
func (s *Server) Raft() net.Listener { return s.raft }

// Serve returns once ctx has ended and every handler has returned.
func (s *Server) Serve(ctx context.Context) {
	defer s.handlers.Wait()
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { _ = s.RPC.Serve(s.rpc) }) // its listener fails only by being closed
	workers.Go(func() {
		<-ctx.Done()
		_, _ = s.listener.Close(), s.piped.Close()
		s.RPC.Stop()
	})
	config := &tls.Config{
		MinVersion:             tls.VersionTLS13,
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.creds.TLS(), nil },
		ClientAuth:             tls.RequestClientCert,
		NextProtos:             []string{grpcProtocol, raftProtocol, relayProtocol, beatsProtocol},
		SessionTicketsDisabled: true,
	}
	workers.Go(func() {
		for conn, err := s.piped.Accept(); err == nil; conn, err = s.piped.Accept() {
			secure := tls.Server(conn, config)
			workers.Go(func() { s.shakeHands(ctx, secure) })
		}
	})
	var backoff wake.Backoff
	for {
		conn, err := s.listener.Accept()
		if err == nil && s.web != nil {
			workers.Go(func() { s.sort(ctx, conn, config) })
		} else if err == nil {
			workers.Go(func() { s.shakeHands(ctx, tls.Server(conn, config)) })
		} else if errors.Is(err, net.ErrClosed) || !backoff.Wait(ctx) {
			return
		}
	}
}

func (s *Server) shakeHands(life context.Context, conn *tls.Conn) {
	ctx, cancel := context.WithTimeout(life, handshakeTimeout)
	defer cancel()
	taken := false
	if conn.ConnectionState().HandshakeComplete || shakeInTurn(ctx, conn) == nil {
		if protocol := conn.ConnectionState().NegotiatedProtocol; protocol == relayProtocol || protocol == beatsProtocol {
			taken = true
			s.serveRaw(life, conn, protocol)
		} else if protocol != raftProtocol {
			taken = s.rpc.offer(ctx, conn)
		} else if c := s.identify(conn).judged(); s.creds.Role == identity.Master && c.Role == identity.Master && c.refusal == nil {
			taken = s.raft.offer(ctx, raftConn{conn, c})
		}
	}
	if !taken {
		_ = conn.Close()
	}
}

// handoff is a listener whose connections another goroutine supplies.
type handoff struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func newHandoff(address net.Addr) *handoff {
	return &handoff{address: address, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (h *handoff) offer(ctx context.Context, conn net.Conn) bool {
	select {
	case h.conns <- conn:
		return true
	case <-h.closed:
	case <-ctx.Done():
	}
	return false
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}

func (h *handoff) Addr() net.Addr { return h.address }
