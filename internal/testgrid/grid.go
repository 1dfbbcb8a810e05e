//go:build unix

// Package testgrid gives a test a whole grid of real processes from a few lines. The processes are
// the test's own binary, so they run under the race detector if it does: see Main.
package testgrid

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
	pb "github.com/coppice-grid/coppice/proto"
)

// Grid is a grid on loopback. Its methods belong to the test's goroutine.
type Grid struct {
	// Dir holds every state directory and log.
	Dir string
	// ClientFile is the admin's, and Admin is opened from it.
	ClientFile string
	Admin      *access.Grid

	t         testing.TB
	options   Options
	processes map[string]*Process
}

// Options describe a grid.
type Options struct {
	// Tree is started at once, and awaited. It is written as in "m1(a1(s1 s2) s3)": the first letter
	// of a name gives the role, and SeDs have one slot. The default is "m1".
	Tree string
	// Env goes to every process.
	Env []string
	// Masters is their number, which defaults to one. They are m1, m2 and so on.
	Masters int
	Stores  []string
	// Listen is the first master's address. The default is on loopback.
	Listen string
}

// Start founds a grid and starts a tree.
func Start(t testing.TB, o Options) *Grid {
	t.Helper()
	g := &Grid{Dir: t.TempDir(), t: t, options: o, processes: make(map[string]*Process)}
	address, err := node.LastingLoopbackAddress()
	must(t, err)
	g.ClientFile, err = agent.Found(t.Context(), o.Stores, agent.Logger(slog.New(slog.DiscardHandler)),
		agent.Setting("state-dir", filepath.Join(g.Dir, "m1")), agent.Setting("name", "m1"), agent.Setting("listen", cmp.Or(o.Listen, address)))
	must(t, err)
	g.Admin, err = access.Open(g.ClientFile)
	must(t, err)
	t.Cleanup(g.Admin.Close)
	g.Prepare("master", "m1").Start()
	g.AwaitNode("m1")
	for i := 2; i <= o.Masters; i++ {
		g.AwaitNode(g.Master(fmt.Sprint("m", i)).Start().Name)
	}
	must(t, g.Admin.Masters.Refresh(t.Context()))
	must(t, access.Save(g.ClientFile, g.Admin.Creds, g.Admin.Masters.Addresses()))

	var parents []string
	previous := ""
	for word := range strings.FieldsSeq(strings.NewReplacer("(", " ( ", ")", " ) ").Replace(o.Tree)) {
		switch word[0] {
		case '(':
			parents = append(parents, previous)
			g.AwaitNode(previous)
		case ')':
			parents = parents[:len(parents)-1]
		case 'a':
			g.Node("agent", word, "COPPICE_PARENT="+parents[len(parents)-1]).Start()
		case 's':
			g.Node("sed", word, "COPPICE_PARENT="+parents[len(parents)-1]).Start()
		}
		previous = word
	}
	if o.Tree != "" {
		g.AwaitTree(o.Tree)
	}
	return g
}

// Adopt is for a grid that the test runs by other means. Of the result, only Prepare works.
func Adopt(t testing.TB, dir, clientFile string) *Grid {
	return &Grid{Dir: dir, ClientFile: clientFile, t: t, processes: make(map[string]*Process)}
}

// Prepare returns a process that will run one of Main's programs, with the admin's client file.
func (g *Grid) Prepare(program, name string, env ...string) *Process {
	p := &Process{Name: name, Dir: filepath.Join(g.Dir, name), t: g.t}
	p.Env = slices.Concat([]string{
		programVariable + "=" + program, "COPPICE_NAME=" + name, "COPPICE_STATE_DIR=" + p.Dir, "COPPICE_CONFIG=" + g.ClientFile, "COPPICE_SLOTS=1",
		// On a busy machine a SeD does seem slow, and only some tests want their calls to move for that.
		"COPPICE_MOVE_AFTER=off",
	}, g.options.Env, env)
	g.processes[name] = p
	g.t.Cleanup(p.cleanUp)
	return p
}

// Node prepares a node that has a token for its role.
func (g *Grid) Node(role, name string, env ...string) *Process {
	g.t.Helper()
	return g.Prepare(role, name, append([]string{"COPPICE_TOKEN=" + g.Token(role, "")}, env...)...)
}

// Master prepares a further master, on loopback.
func (g *Grid) Master(name string) *Process {
	g.t.Helper()
	address, err := node.LastingLoopbackAddress()
	must(g.t, err)
	return g.Node("master", name, "COPPICE_LISTEN="+address)
}

// Leader waits for a master to lead, and returns it.
func (g *Grid) Leader() (leader *Process) {
	g.t.Helper()
	testenv.Eventually(g.t, "a master leads", func() bool {
		for _, n := range g.Nodes() {
			if n.GetLeader() {
				leader = g.processes[n.GetName()]
			}
		}
		return leader != nil
	})
	return leader
}

// Process returns a process by its name.
func (g *Grid) Process(name string) *Process { return g.processes[name] }

// Token returns a new join token. name may be empty.
func (g *Grid) Token(role, name string) string {
	g.t.Helper()
	token, err := g.Admin.CreateToken(g.t.Context(), &pb.CreateTokenRequest{Role: role, Name: name})
	must(g.t, err)
	return token
}

// Client returns a client of the admin's, unless opts name another file.
func (g *Grid) Client(opts ...client.Option) *client.Client {
	g.t.Helper()
	c, err := client.Dial(g.t.Context(), append([]client.Option{client.ConfigFile(g.ClientFile)}, opts...)...)
	must(g.t, err)
	g.t.Cleanup(func() { _ = c.Close() })
	return c
}

// User admits one, and returns their client and their access.
func (g *Grid) User(name string) (*client.Client, *access.Grid) {
	g.t.Helper()
	token, err := identity.ParseToken(g.Token("user", name))
	must(g.t, err)
	key, err := identity.NewKey()
	must(g.t, err)
	creds, masters, err := access.Join(g.t.Context(), token, key, &pb.JoinRequest{Name: name})
	must(g.t, err)
	must(g.t, access.Save(g.UserFile(name), creds, masters))
	grid, err := access.Open(g.UserFile(name))
	must(g.t, err)
	g.t.Cleanup(grid.Close)
	return g.Client(client.ConfigFile(g.UserFile(name))), grid
}

// UserFile is where User writes a client's file.
func (g *Grid) UserFile(name string) string { return filepath.Join(g.Dir, "user-"+name+".yaml") }

// Nodes returns the nodes that run, or none if no master answers soon.
func (g *Grid) Nodes() []*pb.Node {
	ctx, cancel := context.WithTimeout(g.t.Context(), 5*time.Second)
	defer cancel()
	nodes, _ := g.Admin.Nodes(ctx)
	return slices.DeleteFunc(nodes, func(n *pb.Node) bool { return n.GetState() != "running" })
}

// AwaitNode waits until a node runs, as its present process.
func (g *Grid) AwaitNode(name string) (found *pb.Node) {
	g.t.Helper()
	testenv.Eventually(g.t, name+" runs", func() bool {
		for _, n := range g.Nodes() {
			if n.GetName() == name && int(n.GetPid()) == g.processes[name].PID() {
				found = n
			}
		}
		return found != nil
	})
	return found
}

// Tree draws the nodes that run, with children in the order of their names. It leaves out the
// masters that follow, and calls the leader m1.
func (g *Grid) Tree() string {
	nodes := g.Nodes()
	var below func(parent string) string
	below = func(parent string) string {
		var parts []string
		for _, n := range nodes {
			name := n.GetName()
			if n.GetLeader() {
				name = "m1"
			}
			if n.GetParent() == parent && (parent != "" || n.GetLeader()) {
				parts = append(parts, strings.TrimSuffix(fmt.Sprintf("%s(%s)", name, below(n.GetName())), "()"))
			}
		}
		return strings.Join(parts, " ")
	}
	return below("")
}

// AwaitTree waits until Tree returns want.
func (g *Grid) AwaitTree(want string) {
	g.t.Helper()
	got := ""
	defer func() {
		if got != want {
			g.t.Logf("the tree is %s", got)
		}
	}()
	testenv.Eventually(g.t, "the tree is "+want, func() bool {
		got = g.Tree()
		return got == want
	})
}
