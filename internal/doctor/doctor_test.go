//go:build unix

package doctor

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestMain(m *testing.M) { testgrid.Main(m, nil, nil) }

// lacking returns those of the texts that no finding holds.
func lacking(findings []Finding, texts ...string) []string {
	return slices.DeleteFunc(texts, func(text string) bool {
		return slices.ContainsFunc(findings, func(f Finding) bool {
			return strings.Contains(fmt.Sprintf("%s %s %s: %s", f.Status, f.Check, f.Node, f.Message), text) && (f.Advice == "") == (f.Status == OK)
		})
	})
}

func want(t *testing.T, findings []Finding, texts ...string) {
	t.Helper()
	if missing := lacking(findings, texts...); len(missing) > 0 {
		t.Errorf("%q is not among %q", missing, findings)
	}
}

func await(t *testing.T, file string, texts ...string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("doctor finds %q", texts), func() bool {
		return len(lacking(Examine(t.Context(), file), slices.Clone(texts)...)) == 0
	})
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestQuorum(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 2})
	await(t, g.ClientFile, "warning quorum : 2 masters survive no more failures than 1")
	g.AwaitNode(g.Master("m3").Start().Name)
	await(t, g.ClientFile, "ok quorum : masters that answer: 3 of 3", "1 may fail", "heartbeats arrive: 3")
	g.Process("m3").Kill()
	await(t, g.ClientFile, "problem quorum : masters that answer: 2 of 3", "0 more may fail", "problem tcp m3: cannot reach")
	g.Process("m2").Freeze()
	await(t, g.ClientFile, "1 of 3, and a leader needs 2", "problem tcp m2: ", "gives no answer within", "warning store", "heartbeats arrive: 1")
}

func TestAMistypedParent(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1)"})
	g.Node("agent", "a2", "COPPICE_PARENT=a-1").Start()
	await(t, g.ClientFile, "warning tree a2: works under m1", `its parent "a-1" is no agent or master of the grid (did you mean "a1"`)
}

// proxyTCP passes connections on to address, and no datagrams.
func proxyTCP(t *testing.T, address string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var copiers sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		copiers.Wait()
	})
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	copiers.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", address); err == nil {
				copiers.Go(func() { pass(near, far) })
				copiers.Go(func() { pass(far, near) })
			}
		}
	})
	return listener.Addr().String()
}

func TestBlockedUDPAndBrokenStore(t *testing.T) {
	t.Parallel()
	store := filepath.Join(t.TempDir(), "store")
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1)", Stores: []string{store}})
	file := filepath.Join(t.TempDir(), "client.yaml")
	check(t, access.Save(file, g.Admin.Creds, []string{proxyTCP(t, g.Admin.Masters.Addresses()[0])}))
	check(t, os.RemoveAll(store))
	check(t, os.WriteFile(store, nil, 0o600))
	await(t, file, "warning udp m1: works, but its heartbeats come over TCP", "heartbeats arrive: 2", "nodes that answer: 2", "problem store : the copy at")
	g.Process("a1").Kill()
	await(t, g.ClientFile, "problem tcp a1: is down")
}

func TestClocksAndCertificates(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Now()
	node := func(name string, skew, delay, age, left time.Duration) visit {
		return visit{target: transport.Target{Name: name}, heard: true, Skew: skew, Delay: delay, Issued: now.Add(-age), Expires: now.Add(left)}
	}
	want(t, judgeVisits([]visit{
		node("fast", time.Minute, 0, day, 300*day), node("slow", -time.Hour, 0, day, 300*day), node("far", 3*time.Second, 4*time.Second, day, 300*day),
		node("old", 0, 0, 360*day, 5*day+time.Hour), node("brief", 0, 0, time.Minute, time.Hour),
		{target: transport.Target{Name: "late"}, err: fault.New(fault.Denied, "its certificate expired")},
	}), "problem clock fast: its clock is 1m0s ahead", "problem clock slow: its clock is 1h0m0s behind", "machine's clock: 3",
		"problem certificate old: its certificate expires in 5 days", "have time left: 4", "problem certificate late")

	for issued, text := range map[time.Duration]string{-360 * day: "expires in", -400*day - time.Hour: "expired 35 days ago", 9 * day: "is not valid for another"} {
		authority, err := identity.NewAuthority(now)
		check(t, err)
		key, err := identity.NewKey()
		check(t, err)
		cert, err := authority.Issue(&key.PublicKey, identity.Principal{Name: "ann", Role: identity.User}, now.Add(issued), 365*day)
		check(t, err)
		file := filepath.Join(t.TempDir(), "client.yaml")
		closed, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		check(t, closed.Close())
		check(t, access.Save(file, identity.NewCredentials(authority.Certificate, cert, key), []string{closed.Addr().String()}))
		want(t, Examine(t.Context(), file), "problem certificate : your certificate "+text)
	}
}

func TestMastersThatElectNobody(t *testing.T) {
	view := &pb.DescribeResponse{Seats: []*pb.Seat{{Name: "m1", Voter: true}, {Name: "m2"}}}
	masters := []visit{{target: transport.Target{Name: "m1"}, view: view}, {target: transport.Target{Address: "old:1"}, err: fault.Unavailable}}
	q := countQuorum(masters)
	want(t, append(q.judge(), q.judgeFile([]string{"", "old:1"}, masters)...), "none of them leads", "warning quorum m2: has no vote", "warning file : the file lists old:1")
}
