//go:build unix

package agent_test

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// logIn admits a user, and opens a client file that names only the given masters, or else all.
func logIn(t *testing.T, g *testgrid.Grid, name string, masters ...string) *access.Grid {
	t.Helper()
	token := tokenFor(t, g, &pb.CreateTokenRequest{Role: "user", Name: name})
	creds, err := join(t, token, &pb.JoinRequest{Name: name})
	must(t, err)
	if len(masters) == 0 {
		masters = token.Masters
	}
	path := filepath.Join(t.TempDir(), "client.yaml")
	must(t, access.Save(path, creds, masters))
	return openFile(t, path)
}

func openFile(t *testing.T, path string) *access.Grid {
	t.Helper()
	grid, err := access.Open(path)
	must(t, err)
	t.Cleanup(grid.Close)
	return grid
}

// knock opens and ends the stream that a client would keep open to a node, and returns the node's answer.
func knock(ctx context.Context, conn *transport.Conn) error {
	r := rpc{pb.File_proto_broker_proto.Services().Get(0).Methods().ByName("Lease"), "BrokerService/Lease"}
	if conn.Peer.Role == "sed" {
		r.name = "CallService/Exchange"
	}
	return r.send(ctx, conn, &emptypb.Empty{})
}

func TestRevocationEndsRunningCalls(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))"})
	ada := logIn(t, g, "ada")
	spare := tokenFor(t, g, &pb.CreateTokenRequest{Role: "user", Name: "ada"})
	call := client.Go[int](patient(t), g.Client(client.ConfigFile(ada.Config.Path)), "linger", 0)
	g.Process("s1").AwaitLog("lingering")
	toAgent := dial(t, transport.NewDialer(ada.Creds), g.AwaitNode("a1"))

	_, err := g.Admin.Revoke(patient(t), "ada")
	must(t, err)
	_, err = call.Wait(patient(t))
	wantError(t, err, fault.Denied, "revoked this certificate of the user ada")
	wantError(t, knock(patient(t), toAgent), fault.Denied, "revoked")
	_, err = join(t, spare, &pb.JoinRequest{Name: "ada"})
	wantError(t, err, fault.Denied, "the token is void")
	_, err = join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: "user"}), &pb.JoinRequest{Name: "ada"})
	wantError(t, err, fault.Denied, "--name ada")

	// A SeD that starts with no ancestor in reach still knows.
	again, s1 := logIn(t, g, "ada"), g.AwaitNode("s1")
	for _, name := range []string{"m1", "a1", "s1"} {
		g.Process(name).Kill()
	}
	g.Process("s1").Start().AwaitLog("cannot attach")
	testenv.Eventually(t, "the SeD refuses the old certificate", func() bool {
		conn, err := transport.NewDialer(ada.Creds).Dial(patient(t), targetOf(s1))
		if err != nil {
			return false
		}
		defer conn.Close()
		return errors.Is(knock(patient(t), conn), fault.Denied)
	})
	g.Process("m1").Start()
	g.AwaitTree("m1(s1)")
	_, err = ada.Nodes(patient(t))
	wantError(t, err, fault.Denied, "revoked")
	if got, err := client.Call[int](patient(t), g.Client(client.ConfigFile(again.Config.Path)), "double", 4); got != 8 {
		t.Errorf("once admitted again, ada gets %d, %v", got, err)
	}
}

func TestRoleChangesOnAnOpenConnection(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	ada := logIn(t, g, "ada")
	_, err := ada.Users(patient(t))
	wantError(t, err, fault.Denied, "has the role user")
	_, err = join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: "user", Name: "admin"}), &pb.JoinRequest{Name: "admin"})
	wantError(t, err, fault.Conflict, "last admin")

	_, err = g.Admin.SetUser(patient(t), "ada", "admin", nil)
	must(t, err)
	backDoor := tokenFor(t, g, &pb.CreateTokenRequest{Role: "admin"})
	_, err = g.Admin.SetUser(patient(t), "admin", "user", nil)
	must(t, err)
	_, err = g.Admin.Users(patient(t))
	wantError(t, err, fault.Denied, "has the role user")
	_, err = join(t, backDoor, &pb.JoinRequest{Name: "eve"})
	wantError(t, err, fault.Denied, "the token is void")
	_, err = ada.Revoke(patient(t), "ada")
	wantError(t, err, fault.Conflict, "last admin")
}

func wantListed(t *testing.T, g *testgrid.Grid, want ...string) {
	t.Helper()
	nodes, err := g.Admin.Nodes(patient(t))
	must(t, err)
	var names []string
	for _, n := range nodes {
		names = append(names, n.GetName())
	}
	if slices.Sort(want); !slices.Equal(names, want) {
		t.Errorf("status lists %v, want %v", names, want)
	}
}

func removeAndAwait(t *testing.T, g *testgrid.Grid, p *testgrid.Process) {
	t.Helper()
	_, err := g.Admin.RemoveNode(patient(t), p.Name)
	must(t, err)
	wantExit(t, p, p.Name+" was removed from the grid")
}

func TestRemovedNodeExitsAndNeedsANewToken(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1 s2))"})
	s1 := g.Process("s1")
	removeAndAwait(t, g, s1)
	removeAndAwait(t, g, g.Process("a1"))
	g.AwaitTree("m1(s2)")
	wantListed(t, g, "m1", "s2")

	wantExit(t, s1.Start(), "was removed")
	wantExit(t, g.Prepare("sed", "wiped", append(slices.Clone(s1.Env), "COPPICE_STATE_DIR="+t.TempDir())...).Start(), "this token cannot give it back")
	s1.Env = append(s1.Env, "COPPICE_TOKEN="+g.Token("sed", ""))
	s1.Start()
	g.AwaitTree("m1(s1 s2)")
}

func TestMastersAreRemovedDownToTheLast(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 3, Tree: "m1(s1)"})
	leader := g.Leader()
	var others []*testgrid.Process
	for _, name := range []string{"m1", "m2", "m3"} {
		if name != leader.Name {
			others = append(others, g.Process(name))
		}
	}
	ada, bob := logIn(t, g, "ada", g.AwaitNode(leader.Name).GetAddress()), logIn(t, g, "bob")
	_, err := ada.Nodes(patient(t))
	must(t, err)
	ada.Close()
	_, err = g.Admin.Revoke(patient(t), "bob")
	must(t, err)

	others[0].Kill()
	_, err = g.Admin.RemoveNode(patient(t), others[1].Name)
	wantError(t, err, fault.Conflict, "no majority")
	g.AwaitNode(others[0].Start().Name)

	removeAndAwait(t, g, leader)
	wantListed(t, g, others[0].Name, others[1].Name, "s1")
	_, err = bob.Nodes(patient(t))
	wantError(t, err, fault.Denied, "revoked")
	// The only master in ada's file is gone.
	_, err = openFile(t, ada.Config.Path).Nodes(patient(t))
	must(t, err)

	removeAndAwait(t, g, g.Leader())
	last := g.Leader()
	_, err = g.Admin.RemoveNode(patient(t), last.Name)
	wantError(t, err, fault.Conflict, "last master")
	wantExit(t, leader.Start(), "was removed")
	leader.Env = append(leader.Env, "COPPICE_TOKEN="+g.Token("master", ""))
	g.AwaitNode(leader.Start().Name)
	removeAndAwait(t, g, leader)
	wantListed(t, g, last.Name, "s1")
	wantCallsWork(t, g)
}

func TestRemovedMasterMayNotSpeakRaft(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	creds, err := join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: "master"}), &pb.JoinRequest{Role: "master", Name: "m2"})
	must(t, err)
	dialer, m1 := transport.NewDialer(creds), g.AwaitNode("m1")
	checkRaft(t, dialer, m1, "master")
	_, err = g.Admin.RemoveNode(patient(t), "m2")
	must(t, err)
	checkRaft(t, dialer, m1, "removed")
}
