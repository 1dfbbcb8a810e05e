//go:build unix

package systemtest

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

func startThree(t *testing.T, tree string, env ...string) *testgrid.Grid {
	t.Helper()
	t.Parallel()
	return testgrid.Start(t, testgrid.Options{Tree: tree, Env: env, Masters: 3})
}

func TestGridFollowsTheLeader(t *testing.T) {
	g := startThree(t, "m1(a1(s1) s2)")
	c := g.Client()
	for range 3 {
		leader := g.Leader()
		leader.Kill()
		g.AwaitTree("m1(a1(s1) s2)")
		wantSquares(t, c)
		g.AwaitNode(leader.Start().Name)
	}
}

// awaitKnown waits until s1 and the admin have the addresses of some masters. Whoever loses the
// last master that they know of cannot find the others.
func awaitKnown(t *testing.T, g *testgrid.Grid, masters ...string) {
	t.Helper()
	for _, name := range masters {
		address := g.AwaitNode(name).GetAddress()
		testenv.Eventually(t, "s1 knows "+name, func() bool {
			state, _ := os.ReadFile(filepath.Join(g.Process("s1").Dir, "node.json"))
			return strings.Contains(string(state), strconv.Quote(address))
		})
	}
	must(t, g.Admin.Masters.Refresh(patient(t)))
}

// seating returns the leader of three masters, and the other two.
func seating(g *testgrid.Grid) (leader, second, third *testgrid.Process) {
	leader = g.Leader()
	others := slices.DeleteFunc([]string{"m1", "m2", "m3"}, func(name string) bool { return name == leader.Name })
	return leader, g.Process(others[0]), g.Process(others[1])
}

func wantSquares(t *testing.T, c *client.Client) {
	t.Helper()
	if out, err := client.Call[int](patient(t), c, "square", 3); out != 9 {
		t.Fatalf("got %d, %v", out, err)
	}
}

// redeem tells whether the leader's records hold a user's token.
func redeem(t *testing.T, text string, masters ...string) error {
	t.Helper()
	token, err := identity.ParseToken(text)
	must(t, err)
	if len(masters) > 0 {
		token.Masters = masters
	}
	key, err := identity.NewKey()
	must(t, err)
	_, _, err = access.Join(patient(t), token, key, &pb.JoinRequest{Name: "ann", NameIsDefault: true})
	return err
}

func TestFiveMastersSurviveTwoDeaths(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Masters: 5})
	var tokens []string
	for range 2 {
		tokens = append(tokens, g.Token("user", ""))
		g.Leader().Kill()
	}
	for _, token := range tokens {
		must(t, redeem(t, token))
	}
	wantSquares(t, g.Client())
}

func TestOneFollowerIsEnoughToFindTheGrid(t *testing.T) {
	g := startThree(t, "m1(s1)")
	_, follower, _ := seating(g)
	address := g.AwaitNode(follower.Name).GetAddress()
	must(t, redeem(t, g.Token("user", ""), address))
	file := filepath.Join(g.Dir, "follower.yaml")
	must(t, access.Save(file, g.Admin.Creds, []string{address}))
	wantSquares(t, g.Client(client.ConfigFile(file)))
}

func TestFrozenLeaderIsLeftAndFollowsOnceThawed(t *testing.T) {
	g := startThree(t, "m1(a1(s1) s2)")
	frozen := g.Leader()
	frozen.Freeze()
	// This goes out on the connection to the frozen master.
	token := g.Token("user", "")
	g.AwaitTree("m1(a1(s1) s2)")
	wantSquares(t, g.Client())
	frozen.Thaw()
	g.AwaitNode(frozen.Name)
	// With another master dead, no write succeeds without the thawed one.
	_, second, third := seating(g)
	if second == frozen {
		second = third
	}
	second.Kill()
	must(t, redeem(t, token))
	g.AwaitTree("m1(a1(s1) s2)")
}

func TestMinorityRefusesWrites(t *testing.T) {
	g := startThree(t, "")
	_, second, third := seating(g)
	second.Kill()
	third.Kill()
	_, err := g.Admin.CreateToken(patient(t), &pb.CreateTokenRequest{Role: "user"})
	wantError(t, err, fault.Unavailable, "no leader", "majority")
	g.AwaitNode(second.Start().Name)
	must(t, redeem(t, g.Token("user", "")))
}

func TestLostMasterIsRebuiltFromItsPeers(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(dir string) error{
		"damaged": func(dir string) error { return os.Truncate(filepath.Join(dir, "raft", "log.db"), 5000) },
		"wiped":   os.RemoveAll,
	} {
		t.Run(name, func(t *testing.T) {
			g := startThree(t, "m1(s1)")
			user, token := g.Token("user", ""), g.Token("master", "")
			g.ClientFile = filepath.Join(g.Dir, "admin.yaml")
			must(t, access.Save(g.ClientFile, g.Admin.Creds, g.Admin.Masters.Addresses()))
			m1, address := g.Process("m1"), g.AwaitNode("m1").GetAddress()
			m1.Kill()
			must(t, harm(m1.Dir))
			m1.Env = append(m1.Env, "COPPICE_TOKEN="+token, "COPPICE_LISTEN="+address)
			m1.Start().AwaitLog(map[string]string{"damaged": "has no log that it can use", "wiped": "has joined, and will get the log"}[name])
			g.AwaitNode("m1")

			// What it got is the whole grid.
			for _, name := range []string{"m2", "m3", "m1"} {
				g.Process(name).Kill()
			}
			_, err := agent.Recover(patient(t), agent.Setting("state-dir", m1.Dir))
			must(t, err)
			g.AwaitNode(m1.Start().Name)
			must(t, redeem(t, user))
			wantSquares(t, g.Client())
		})
	}
}

func TestMastersMoveOneByOne(t *testing.T) {
	g := startThree(t, "m1(s1)")
	leader, second, third := seating(g)
	for _, m := range []*testgrid.Process{second, leader} {
		address, err := node.LastingLoopbackAddress()
		must(t, err)
		m.Kill()
		m.Env = append(m.Env, "COPPICE_LISTEN="+address)
		if got := g.AwaitNode(m.Start().Name).GetAddress(); got != address {
			t.Fatalf("%s is at %s, want %s", m.Name, got, address)
		}
		awaitKnown(t, g, m.Name)
	}
	g.Token("user", "")
	third.Kill()
	must(t, redeem(t, g.Token("user", "")))
	g.AwaitTree("m1(s1)")
}

func TestMasterCannotTakeAnothersAddress(t *testing.T) {
	g := startThree(t, "")
	_, dead, _ := seating(g)
	address := g.AwaitNode(dead.Name).GetAddress()
	dead.Kill()
	m4 := g.Node("master", "m4", "COPPICE_LISTEN="+address).Start()
	if m4.Wait() != 1 || !strings.Contains(m4.Log(), "coppice node remove "+dead.Name) {
		t.Errorf("it said: %s", m4.Log())
	}
}

func TestAllMastersAreKilledAndRestarted(t *testing.T) {
	g := startThree(t, "m1(a1(s1) s2)")
	c, token := g.Client(), g.Token("user", "")
	for _, act := range []func(*testgrid.Process){(*testgrid.Process).Kill, func(p *testgrid.Process) { p.Start() }} {
		for _, name := range []string{"m1", "m2", "m3"} {
			act(g.Process(name))
		}
	}
	g.AwaitTree("m1(a1(s1) s2)")
	must(t, redeem(t, token))
	wantSquares(t, c)
}

func TestRestoreBringsBackTheSameGrid(t *testing.T) {
	// The sweep would take the object, which belongs to no job.
	g := startThree(t, "m1(s1)", "COPPICE_CALL_GRACE=1h")
	const key = "jobs/kept/input"
	openStore := func(name string) storage.Store {
		store, err := storage.OpenDir(filepath.Join(g.Dir, name, "store"))
		must(t, err)
		return store
	}
	for _, name := range []string{"m1", "m2", "m3"} {
		must(t, openStore(name).Put(t.Context(), key, []byte("large")))
	}
	before, file := g.Token("user", ""), filepath.Join(g.Dir, "backup")
	must(t, agent.Backup(patient(t), g.ClientFile, file))
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the backup is %v, %v", info, err)
	}
	after := g.Token("user", "")
	for _, name := range []string{"m1", "m2", "m3"} {
		g.Process(name).Kill()
	}
	m1 := g.Process("m1")
	must(t, os.RemoveAll(m1.Dir))
	_, err := agent.Restore(patient(t), file, agent.Setting("state-dir", m1.Dir), agent.Setting("name", "m1"))
	must(t, err)
	if data, err := openStore("m1").Get(t.Context(), key); string(data) != "large" {
		t.Errorf("the object is %q, %v", data, err)
	}
	m1.Start()
	g.AwaitTree("m1(s1)")
	wantSquares(t, g.Client())

	// An old master that comes back joins, and what only it knew stays lost.
	g.AwaitNode(g.Process("m2").Start().Name)
	g.AwaitNode(g.Master("m4").Start().Name)
	must(t, redeem(t, before))
	wantError(t, redeem(t, after), fault.Denied, "does not know this token")
}

func TestARestoredGridShutsOutWhoJoinedSinceItsBackup(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))"})
	file := filepath.Join(g.Dir, "backup")
	_, early := g.User("ann")
	s3 := g.Node("sed", "s3").Start()
	g.AwaitNode("s3")
	_, err := g.Admin.RemoveNode(patient(t), "s3")
	must(t, err)
	s3.Wait()
	must(t, agent.Backup(patient(t), g.ClientFile, file))
	_, late := g.User("bob")
	cay, unmet := g.User("cay")
	cay.Close()
	s2, s3 := g.Node("sed", "s2", "COPPICE_PARENT=a1").Start(), g.Node("sed", "s3", "COPPICE_PARENT=a1").Start()
	g.AwaitTree("m1(a1(s1 s2 s3))")
	m1 := g.Process("m1")
	m1.Kill()
	must(t, os.RemoveAll(m1.Dir))
	_, err = agent.Restore(patient(t), file, agent.Setting("state-dir", m1.Dir), agent.Setting("name", "m1"))
	must(t, err)
	m1.Start()
	for _, p := range []*testgrid.Process{s2, s3} {
		if p.Wait() != 1 || !strings.Contains(p.Log(), "token create --role sed --name "+p.Name) {
			t.Errorf("%s said: %s", p.Name, p.Log())
		}
	}
	g.AwaitTree("m1(a1(s1))")
	_, err = early.Nodes(patient(t))
	must(t, err)
	_, err = late.Nodes(patient(t))
	wantError(t, err, fault.Denied, "token create --role user --name bob")

	for _, name := range []string{"bob", "cay"} {
		again, _ := g.User(name)
		wantSquares(t, again)
	}
	_, err = unmet.Nodes(patient(t))
	wantError(t, err, fault.Denied, "restored a backup")
	g.Node("sed", "s2", "COPPICE_PARENT=a1").Start()
	g.AwaitTree("m1(a1(s1 s2))")
}

func TestRecoveryLeavesNoSecondCluster(t *testing.T) {
	g := startThree(t, "m1(s1)")
	token := g.Token("user", "")
	survivor, second, third := seating(g)
	recoverIt := func() error {
		_, err := agent.Recover(patient(t), agent.Setting("state-dir", survivor.Dir))
		return err
	}
	wantError(t, recoverIt(), fault.Conflict, "stop every master")
	survivor.Kill()
	wantError(t, recoverIt(), fault.Conflict)

	// The other two are a majority, and only seem lost.
	second.Freeze()
	third.Freeze()
	must(t, recoverIt())
	survivor.Start()
	g.AwaitTree("m1(s1)")
	for _, old := range []*testgrid.Process{second, third} {
		old.Thaw()
	}
	for _, old := range []*testgrid.Process{second, third} {
		if old.Wait() != 1 || !strings.Contains(old.Log(), "recovered without this master") {
			t.Fatalf("%s said: %s", old.Name, old.Log())
		}
	}
	g.AwaitNode(second.Start().Name)
	g.AwaitNode(third.Start().Name)
	awaitKnown(t, g, second.Name, third.Name)
	survivor.Kill()
	must(t, redeem(t, token))
	// The leader that died may not have recorded the SeD's return, and then the next does not wait for it.
	g.AwaitNode("s1")
	wantSquares(t, g.Client())
}
