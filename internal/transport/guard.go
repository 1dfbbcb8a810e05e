package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

// Protocol is the version of the wire protocol. It rises only when old peers can no longer take part.
const Protocol = 1

const protocolHeader = "coppice-protocol"

const anyone = "anyone"

// allowed holds who may use each RPC, as the .proto files declare it.
var allowed = sync.OnceValue(func() map[string][]string {
	roles := make(map[string][]string)
	protoregistry.GlobalFiles.RangeFilesByPackage(pb.File_proto_types_proto.Package(), func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				method := service.Methods().Get(j)
				roles[fmt.Sprintf("/%s/%s", service.FullName(), method.Name())] = strings.Fields(proto.GetExtension(method.Options(), pb.E_Callers).(string))
			}
		}
		return true
	})
	return roles
})

// refusalTrailer marks an error that is about the caller's certificate, and so about all its RPCs.
const (
	refusalTrailer = "coppice-certificate"
	voided         = "void"
	unverified     = "unverified"
)

// Caller is the peer at the other end of an incoming connection.
type Caller struct {
	identity.Principal
	// Key is the public key of its certificate, in PKIX form.
	Key []byte

	docket *identity.Docket
	// refusal is why the certificate is no good. The handshake succeeds all the same, because an
	// RPC's error can give the reason and a TLS alert cannot.
	refusal error
	// void says that the refusal comes from a ruling.
	void bool
}

// AuthType makes a Caller a credentials.AuthInfo.
func (*Caller) AuthType() string { return "coppice" }

func (s *Server) identify(conn *tls.Conn) *Caller {
	c := &Caller{docket: s.Docket}
	if chain := conn.ConnectionState().PeerCertificates; len(chain) > 0 {
		c.Principal, c.refusal = identity.Verify(s.creds.CA, chain[0], time.Now(), "your")
		c.Key = chain[0].RawSubjectPublicKeyInfo
	} else {
		c.refusal = fault.New(fault.Denied, "you showed no certificate; get one with a join token: coppice login TOKEN")
	}
	return c
}

// judged returns the caller under the latest rulings.
func (c Caller) judged() *Caller {
	if c.refusal == nil {
		c.Principal, c.refusal = c.docket.Judge(c.Principal)
		c.void = c.refusal != nil
	}
	return &c
}

// CallerOf returns the peer whose RPC ctx belongs to, with the role that it has now.
func CallerOf(ctx context.Context) *Caller {
	p, _ := peer.FromContext(ctx)
	return p.AuthInfo.(*Caller).judged()
}

func admit(ctx context.Context, caller *Caller, method string) error {
	roles := allowed()[method]
	open := slices.Contains(roles, anyone)
	if caller.refusal != nil && !open {
		mark := unverified
		if caller.void {
			mark = voided
		}
		_ = grpc.SetTrailer(ctx, metadata.Pairs(refusalTrailer, mark)) // fails only if the RPC is over
		return caller.refusal
	}
	theirs := "none"
	if values := metadata.ValueFromIncomingContext(ctx, protocolHeader); len(values) > 0 {
		theirs = values[0]
	}
	if theirs != strconv.Itoa(Protocol) {
		return fault.New(fault.Incompatible, "you speak protocol version %.16s, and this grid speaks version %d; upgrade the older of the two",
			theirs, Protocol)
	}
	if !open && !slices.Contains(roles, string(caller.Role)) {
		return fault.New(fault.Denied, "%s has the role %s, and this needs the role %s; ask an admin for a token that gives it",
			caller.Name, caller.Role, strings.Join(roles, " or "))
	}
	return nil
}

func (s *Server) vet(ctx context.Context) error {
	if s.Vet != nil {
		if caller := CallerOf(ctx); caller.refusal == nil {
			return s.Vet(caller.Principal)
		}
	}
	return nil
}

// guard runs handle for as long as the caller may use the method. If that ends first, it returns
// why, and handle is still running. done is closed once handle is not.
func (s *Server) guard(ctx context.Context, method string, handle func()) (done chan struct{}, refusal error) {
	done = make(chan struct{})
	vetted := s.vet(ctx)
	changed, admitted := s.Docket.Changed(), CallerOf(ctx)
	if err := cmp.Or(vetted, admit(ctx, admitted, method)); err != nil {
		close(done)
		return done, err
	}
	s.handlers.Go(func() {
		defer close(done)
		handle()
	})
	for {
		select {
		case <-done:
			return done, nil
		case <-changed:
		}
		changed = s.Docket.Changed()
		caller := CallerOf(ctx)
		if err := admit(ctx, caller, method); err != nil {
			return done, err
		}
		// The handler may have decided by the old role what to show.
		if caller.Role != admitted.Role {
			return done, fault.New(fault.Unavailable, "%s now has the role %s; try again", caller.Name, caller.Role)
		}
	}
}

// guardUnary lets a request that succeeds keep its answer, as that of an admin who resigns must.
func (s *Server) guardUnary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	ctx, cancel := context.WithCancel(ctx)
	var response any
	var err error = fault.Denied
	done, refusal := s.guard(ctx, info.FullMethod, func() { response, err = handler(ctx, request) })
	cancel()
	if <-done; err != nil {
		return nil, toStatus(cmp.Or(refusal, err))
	}
	return response, nil
}

// guardStream does not wait for a handler whose caller it refuses: only the end of the stream frees
// one that is blocked on it.
func (s *Server) guardStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	var err error
	if _, refusal := s.guard(stream.Context(), info.FullMethod, func() { err = handler(server, stream) }); refusal != nil {
		return toStatus(refusal)
	}
	return toStatus(err)
}

// raftConn is another master's connection, which fails once that master's certificate is void.
type raftConn struct {
	net.Conn
	caller *Caller
}

func (c raftConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if refusal := c.caller.judged().refusal; refusal != nil {
		return 0, refusal
	}
	return n, err
}

// shaken hands gRPC connections whose TLS handshake is already done.
type shaken struct {
	credentials.TransportCredentials
	server *Server
}

func (s shaken) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return conn, s.server.identify(conn.(*tls.Conn)), nil
}
