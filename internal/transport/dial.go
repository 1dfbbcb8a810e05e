package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

// Target is a node to dial.
type Target struct {
	Address string
	// Roles are those that the node may have.
	Roles []identity.Role
	// Name, unless empty, is the one that it must have.
	Name string
}

// TargetOf returns the target that a peer describes.
func TargetOf(peer *pb.Peer, roles ...identity.Role) Target {
	return Target{Address: peer.GetAddress(), Roles: roles, Name: peer.GetName()}
}

// Targets returns one target for each address.
func Targets(role identity.Role, addresses []string) []Target {
	targets := make([]Target, len(addresses))
	for i, address := range addresses {
		targets[i] = Target{Address: address, Roles: []identity.Role{role}}
	}
	return targets
}

// Dialer opens connections within one grid.
type Dialer struct {
	grid identity.Fingerprint
	// creds is nil for a peer that has yet to join.
	creds *identity.Credentials
	// dismissed may be nil.
	dismissed func(error)
	routes    *routes
	// direct forbids relays. limit, unless zero, replaces handshakeTimeout.
	direct bool
	limit  time.Duration
	// options go to gRPC after the usual ones.
	options []grpc.DialOption
}

// NewDialer returns a dialer that shows creds. It uses no relay until RouteBy or RouteThrough.
func NewDialer(creds *identity.Credentials) Dialer {
	return Dialer{grid: creds.Grid(), creds: creds, routes: &routes{}}
}

// OnDismissal returns a dialer that calls f whenever a peer refuses its certificate for good, as
// void or as expired. f must not block.
func (d Dialer) OnDismissal(f func(error)) Dialer {
	d.dismissed = f
	return d
}

// Unbuffered returns a dialer for connections that are many and seldom used, whose buffers would
// take a third of their memory.
func (d Dialer) Unbuffered() Dialer {
	d.options = []grpc.DialOption{grpc.WithReadBufferSize(0), grpc.WithWriteBufferSize(0)}
	return d
}

// GuestDialer returns a dialer that has no certificate, and so can only join.
func GuestDialer(grid identity.Fingerprint) Dialer { return Dialer{grid: grid, routes: &routes{}} }

// Conn is one gRPC connection. It never dials again, so that its owner sees every break.
type Conn struct {
	*grpc.ClientConn
	// Peer is the node that answered.
	Peer identity.Principal
	// Remote is that node's address, and LocalIP is the one of ours that reaches it.
	Remote  netip.AddrPort
	LocalIP netip.Addr
	// Via names the first relay, if the connection is not direct. The two addresses are then that hop's.
	Via string

	socket net.Conn
	dialer Dialer
	target Target
	// shared holds what Shared has made, by type.
	shared sync.Map
}

// Shared returns the connection's one value of a type, which create makes at first. It must start nothing,
// since it may be called in vain.
func Shared[T any](c *Conn, create func() T) T {
	value, found := c.shared.Load(reflect.TypeFor[T]())
	if !found {
		value, _ = c.shared.LoadOrStore(reflect.TypeFor[T](), create())
	}
	return value.(T)
}

// Close ends the connection at once, even if the peer reads nothing.
func (c *Conn) Close() {
	_ = c.socket.Close()
	_ = c.ClientConn.Close()
}

// Dial connects to a node, through the tree if there is no direct way, and checks that it is the expected one.
func (d Dialer) Dial(ctx context.Context, target Target) (*Conn, error) {
	line, err := d.connect(ctx, target, grpcProtocol)
	if err != nil {
		return nil, err
	}
	secure := line.Conn.(*tls.Conn)
	var used atomic.Bool
	client, err := grpc.NewClient("passthrough:///coppice", append([]grpc.DialOption{
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return secure, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // TLS is already in place
		grpc.WithIdleTimeout(0),
		grpc.WithDisableRetry(),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepAlive, Timeout: keepAlive}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageSize)),
		grpc.WithUnaryInterceptor(d.invoke),
		grpc.WithStreamInterceptor(d.openStream),
	}, d.options...)...)
	if err != nil {
		_ = secure.Close()
		return nil, err
	}
	client.Connect()
	return &Conn{client, line.peer, plain(secure.RemoteAddr()), plain(secure.LocalAddr()).Addr(), line.via, secure.NetConn(), d, target, sync.Map{}}, nil
}

func plain(address net.Addr) netip.AddrPort {
	a := address.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// DialRaft connects to another master's Raft listener.
func (d Dialer) DialRaft(ctx context.Context, address string) (net.Conn, error) {
	line, err := d.Direct().connect(ctx, Target{Address: address, Roles: []identity.Role{identity.Master}}, raftProtocol)
	if err != nil {
		return nil, err
	}
	return line.Conn, nil
}

// handshake runs mutual TLS with target over socket, which it closes if that fails.
func (d Dialer) handshake(ctx context.Context, socket net.Conn, target Target, protocol string) (*line, error) {
	var peer identity.Principal
	var distrust error
	config := &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: []string{protocol},
		// A node's identity is never its address, so VerifyConnection replaces the usual check.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			peer, distrust = d.verify(state.PeerCertificates, target)
			return distrust
		},
	}
	if d.creds != nil {
		config.Certificates = []tls.Certificate{*d.creds.TLS()}
	}
	conn := tls.Client(socket, config)
	err := shakeInTurn(ctx, conn)
	if err == nil {
		return &line{Conn: conn, peer: peer}, nil
	}
	_ = socket.Close()
	if distrust != nil {
		return nil, fault.New(fault.KindOf(distrust), "%s: %w", target.Address, distrust)
	}
	return nil, unreachable(target.Address, err)
}

func (d Dialer) verify(chain []*x509.Certificate, target Target) (identity.Principal, error) {
	ca := chain[len(chain)-1]
	if found := identity.FingerprintOf(ca); found != d.grid {
		return identity.Principal{}, fault.New(fault.Incompatible,
			"%w: it is of another grid (%s), and you are of grid %s; check the address, or join again with a token of the right grid",
			errStranger, found.Grid(), d.grid.Grid())
	}
	peer, err := identity.Verify(ca, chain[0], time.Now(), "its")
	if errors.Is(err, fault.Denied) {
		// Denied would say that the grid refuses the dialer, who then gives up.
		return peer, fault.New(fault.Unavailable, "%s", err.Error())
	}
	if err == nil && (!slices.Contains(target.Roles, peer.Role) || target.Name != "" && target.Name != peer.Name) {
		err = fault.New(fault.Unavailable, "%w: the %s %s", errStranger, peer.Role, peer.Name)
	}
	return peer, err
}

func withProtocol(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(ctx, protocolHeader, strconv.Itoa(Protocol))
}

// heed gives an RPC's error its kind, and passes a dismissal on. The peer's word that a certificate
// has expired counts only if this machine's clock agrees.
func (d Dialer) heed(err error, trailer func() metadata.MD) error {
	if err = fromStatus(err); d.dismissed != nil && errors.Is(err, fault.Denied) {
		marks := trailer().Get(refusalTrailer)
		if slices.Contains(marks, voided) || slices.Contains(marks, unverified) && d.creds.Expired() {
			d.dismissed(err)
		}
	}
	return err
}

func (d Dialer) invoke(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, next grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	var trailer metadata.MD
	err := next(withProtocol(ctx), method, request, reply, conn, append(slices.Clip(opts), grpc.Trailer(&trailer))...)
	return d.heed(err, func() metadata.MD { return trailer })
}

func (d Dialer) openStream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, next grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	stream, err := next(withProtocol(ctx), desc, conn, method, opts...)
	if err != nil {
		return nil, fromStatus(err)
	}
	return kindedStream{stream, d}, nil
}

type kindedStream struct {
	grpc.ClientStream
	dialer Dialer
}

func (s kindedStream) SendMsg(m any) error { return fromStatus(s.ClientStream.SendMsg(m)) }
func (s kindedStream) RecvMsg(m any) error {
	return s.dialer.heed(s.ClientStream.RecvMsg(m), s.Trailer)
}
