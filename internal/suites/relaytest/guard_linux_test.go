package relaytest

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestRelayOpensPipesOnlyWithinTheGrid(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))"})
	bystander, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer bystander.Close()
	elsewhere := bystander.Addr().String()
	join := func(role string) transport.Dialer {
		token, err := identity.ParseToken(g.Token(role, ""))
		must(t, err)
		key, err := identity.NewKey()
		must(t, err)
		creds, _, err := access.Join(t.Context(), token, key, &pb.JoinRequest{Role: role, Name: "some-" + role})
		must(t, err)
		return transport.NewDialer(creds)
	}
	ask := func(d transport.Dialer, request *pb.PipeRequest) (*transport.Pipe, error) {
		return d.AskRelays(t.Context(), transport.Targets(identity.Master, g.Admin.Masters.Addresses()), request, false)
	}
	user, node := join("user"), join("sed")
	for _, request := range []*pb.PipeRequest{
		{}, {Address: elsewhere}, {Name: "s9", Address: elsewhere}, {Master: true, Address: elsewhere}, {Store: elsewhere}, {Answer: 1}, {Name: "s1", Hops: 99},
	} {
		for _, d := range []transport.Dialer{user, node} {
			if _, err := ask(d, request); err == nil {
				t.Errorf("%v is granted", request)
			}
		}
	}
	s1 := &pb.PipeRequest{Name: "s1", Address: elsewhere}
	if _, err := ask(transport.GuestDialer(g.Admin.Creds.Grid()), s1); err == nil {
		t.Error("a guest gets a pipe")
	}

	pipe, err := ask(user, s1)
	must(t, err)
	defer pipe.Close()
	_, err = g.Admin.Revoke(t.Context(), "some-user")
	must(t, err)
	must(t, pipe.SetDeadline(time.Now().Add(testenv.Patience)))
	if _, err := pipe.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the pipe of a revoked user gives %v", err)
	}
	if _, err := ask(user, s1); err == nil {
		t.Error("a revoked user gets a pipe")
	}
	must(t, bystander.(*net.TCPListener).SetDeadline(time.Now().Add(50*time.Millisecond)))
	if _, err := bystander.Accept(); err == nil {
		t.Error("a relay dialled an address that it was given")
	}
}
