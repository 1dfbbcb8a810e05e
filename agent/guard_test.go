//go:build unix

package agent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

type rule struct{ servers, callers string }

// policy says which nodes serve each RPC, and to whom. Its files repeat the .proto files on purpose,
// in lines of "RPC: servers: callers".
var policy = func() map[string]rule {
	rules := make(map[string]rule)
	paths, _ := filepath.Glob("testdata/policy/*.txt")
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		for line := range strings.Lines(string(text)) {
			parts := strings.Split(line, ":")
			rules[parts[0]] = rule{parts[1], parts[2]}
		}
	}
	return rules
}()

const protoPackage = "coppice.v1"

func among(words, word string) bool { return slices.Contains(strings.Fields(words), word) }

type rpc struct {
	protoreflect.MethodDescriptor
	name string
}

func everyRPC(t *testing.T) (all []rpc) {
	for file := range func(yield func(protoreflect.FileDescriptor) bool) {
		protoregistry.GlobalFiles.RangeFilesByPackage(protoPackage, yield)
	} {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				method := service.Methods().Get(j)
				all = append(all, rpc{method, fmt.Sprintf("%s/%s", service.Name(), method.Name())})
			}
		}
	}
	if len(all) != len(policy) || slices.ContainsFunc(all, func(r rpc) bool { return policy[r.name].servers == "" }) {
		t.Fatalf("policy must list exactly the %d RPCs of the protocol", len(all))
	}
	return all
}

// send sends the messages, or the first if the RPC takes one, and returns how the RPC ended.
func (r rpc) send(ctx context.Context, conn *transport.Conn, messages ...proto.Message) error {
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/"+protoPackage+"."+r.name)
	if err != nil {
		return err
	}
	if !r.IsStreamingClient() {
		messages = messages[:1]
	}
	for _, message := range messages {
		_ = stream.SendMsg(message) // RecvMsg gives the reason
	}
	_ = stream.CloseSend()
	for err == nil {
		err = stream.RecvMsg(&emptypb.Empty{})
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// peers returns a dialer for each role, a guest with no certificate, and an admin of another grid
// who trusts this one.
func peers(t *testing.T, g *testgrid.Grid) map[string]transport.Dialer {
	dialers := map[string]transport.Dialer{"guest": transport.GuestDialer(g.Admin.Creds.Grid())}
	for _, role := range []string{"master", "agent", "sed", "user", "admin"} {
		creds, err := join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: role}), &pb.JoinRequest{Role: role, Name: "test-" + role})
		must(t, err)
		dialers[role] = transport.NewDialer(creds)
	}
	pem := foreigner(t).PEM()
	pem.CA = g.Admin.Creds.PEM().CA
	creds, err := pem.Parse()
	must(t, err)
	dialers["foreigner"] = transport.NewDialer(creds)
	return dialers
}

func foreigner(t *testing.T) *identity.Credentials {
	authority, err := identity.NewAuthority(time.Now())
	must(t, err)
	creds, err := authority.Admit(identity.Principal{Name: "admin", Role: identity.Admin}, time.Now())
	must(t, err)
	return creds
}

func targetOf(n *pb.Node) transport.Target {
	return transport.Target{Address: n.GetAddress(), Roles: []identity.Role{identity.Role(n.GetRole())}}
}

func dial(t *testing.T, d transport.Dialer, n *pb.Node) *transport.Conn {
	t.Helper()
	conn, err := d.Dial(patient(t), targetOf(n))
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

func TestEveryRPCChecksItsCaller(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))"})
	dialers, rpcs := peers(t, g), everyRPC(t)
	for _, name := range []string{"m1", "a1", "s1"} {
		node := g.AwaitNode(name)
		for caller, dialer := range dialers {
			t.Run(caller+" at "+node.GetRole(), func(t *testing.T) {
				t.Parallel()
				conn := dial(t, dialer, node)
				for _, r := range rpcs {
					t.Run(r.name, func(t *testing.T) { checkCaller(t, r, conn, caller) })
				}
				t.Run("Raft", func(t *testing.T) { checkRaft(t, dialer, node, caller) })
			})
		}
		t.Run("another grid dials "+node.GetRole(), func(t *testing.T) {
			theirs := foreigner(t)
			_, err := transport.NewDialer(theirs).Dial(patient(t), targetOf(node))
			wantError(t, err, fault.Incompatible, theirs.Grid().Grid())
			wantError(t, err, fault.Incompatible, g.Admin.Creds.Grid().Grid())
		})
	}
}

func checkCaller(t *testing.T, r rpc, conn *transport.Conn, caller string) {
	err := r.send(patient(t), conn, &emptypb.Empty{})
	switch rule := policy[r.name]; {
	case !among(rule.servers, string(conn.Peer.Role)):
		wantError(t, err, fault.Incompatible, "does not serve")
	case among(rule.callers, caller):
		if r.name == "GridService/Join" {
			wantError(t, err, fault.Denied, "does not know this token")
		} else if errors.Is(err, fault.Denied) || errors.Is(err, fault.Incompatible) {
			t.Errorf("the right role is refused: %v", err)
		}
		newer := metadata.AppendToOutgoingContext(patient(t), "coppice-protocol", "99")
		wantError(t, r.send(newer, conn, &emptypb.Empty{}), fault.Incompatible,
			fmt.Sprintf("version 99, and this grid speaks version %d", transport.Protocol))
	case caller == "guest":
		wantError(t, err, fault.Denied, "no certificate")
	case caller == "foreigner":
		wantError(t, err, fault.Incompatible, "another grid")
	default:
		wantError(t, err, fault.Denied, "has the role "+caller)
	}
}

// checkRaft asks for a vote in term 0, which Raft answers and which changes nothing.
func checkRaft(t *testing.T, d transport.Dialer, node *pb.Node, caller string) {
	conn, err := d.DialRaft(patient(t), node.GetAddress())
	if err == nil {
		defer conn.Close()
		const requestVote, emptyMap = 1, 0x80
		_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
		_, _ = conn.Write([]byte{requestVote, emptyMap})
		_, err = conn.Read(make([]byte, 1))
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		t.Fatal("the connection is neither served nor closed")
	}
	if want := caller == "master" && node.GetRole() == "master"; (err == nil) != want {
		t.Errorf("answered = %t (%v), want %t", err == nil, err, want)
	}
}

// scramble gives about half of the fields values at the edges of their types.
func scramble(random *rand.Rand, m protoreflect.Message, node string, depth int) {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if random.IntN(3) == 0 || field.IsMap() || depth == 0 {
			continue
		}
		value := m.NewField(field)
		if field.IsList() {
			value = value.List().NewElement()
		}
		number := []int64{0, 1, -1, math.MaxInt32, math.MaxInt64, math.MinInt64}[random.IntN(6)]
		text := []string{"", "double", node, "\x00", strings.Repeat("é", 300)}[random.IntN(5)]
		switch v := value.Interface().(type) {
		case protoreflect.Message:
			scramble(random, v, node, depth-1)
		default:
			for _, edge := range []any{true, int32(number), number, uint32(number), uint64(number), math.NaN(), text, []byte(text)} {
				if fmt.Sprintf("%T", edge) == fmt.Sprintf("%T", v) {
					value = protoreflect.ValueOf(edge)
				}
			}
		}
		if field.IsList() {
			m.Mutable(field).List().Append(value)
		} else {
			m.Set(field, value)
		}
	}
}

func TestBadInputCrashesNothing(t *testing.T) {
	t.Parallel()
	const tree = "m1(a1(s1))"
	g := testgrid.Start(t, testgrid.Options{Tree: tree})
	dialers, random := peers(t, g), rand.New(rand.NewPCG(1, 2))
	malformed := &emptypb.Empty{}
	malformed.ProtoReflect().SetUnknown([]byte{0x0a, 0xff, 0xff})
	for _, name := range []string{"m1", "a1", "s1"} {
		node := g.AwaitNode(name)
		sendJunk(t, node.GetAddress())
		for _, r := range everyRPC(t) {
			if !among(policy[r.name].servers, node.GetRole()) {
				continue
			}
			conn := dial(t, dialers[strings.Fields(policy[r.name].callers)[0]], node)
			// Each has its own patience, since a flood takes seconds however bad its request.
			send := func(messages ...proto.Message) error {
				ctx := patient(t)
				err := r.send(ctx, conn, messages...)
				if ctx.Err() != nil {
					t.Fatalf("%s of %s does not end after its caller has", r.name, name)
				}
				return err
			}
			if send(malformed) == nil {
				t.Errorf("%s of %s takes a malformed message", r.name, name)
			}
			_ = send(&emptypb.Empty{}, &emptypb.Empty{}, malformed)
			named := "s1"
			if r.name == "PeerService/RemoveNode" {
				named = "m1" // the one node that cannot be removed
			}
			for range 30 {
				messages := make([]proto.Message, 3)
				for i := range messages {
					messages[i] = dynamicpb.NewMessage(r.Input())
					scramble(random, messages[i].ProtoReflect(), named, 5)
				}
				_ = send(messages...)
			}
			if r.name == "PeerService/DrainNode" {
				must(t, send(&pb.DrainNodeRequest{Name: named, Resume: true}))
			}
			conn.Close()
		}
	}
	g.AwaitTree(tree)
	wantCallsWork(t, g)
}

func sendJunk(t *testing.T, address string) {
	noise := rand.NewChaCha8([32]byte{})
	junk := [][]byte{[]byte("GET / HTTP/1.1\r\n\r\n"), {0x16, 3, 1, 0xff, 0xff}, make([]byte, 8000)}
	for size := range 64 {
		junk = append(junk, make([]byte, size))
		_, _ = noise.Read(junk[len(junk)-1])
	}
	for _, network := range []string{"tcp", "udp"} {
		for _, data := range junk {
			conn, err := net.Dial(network, address)
			must(t, err)
			_, _ = conn.Write(data) // the node may hang up first
			_ = conn.Close()
		}
	}
	silent, err := net.Dial("tcp", address)
	must(t, err)
	t.Cleanup(func() { _ = silent.Close() })
}
