package chaos

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	port      = ":7440"
	wholeTree = "m1(a1(s1 s2) a2(s3 s4) a3(s5 s6))"
)

type process interface {
	Kill()
	Freeze()
	Thaw()
	Exited() <-chan struct{}
	// Ending says how it has exited.
	Ending() string
	restart()
}

type gridProcess struct{ *testgrid.Process }

func (p gridProcess) restart() { p.Start() }

// world is the grid, its network and its history. Only the test's goroutine may harm or sample it.
type world struct {
	t         *testing.T
	net       *testnet.Net
	grid      *testgrid.Grid
	history   *os.File
	hosts     map[string]testnet.Host
	processes map[string]process
	// down holds the nodes that are killed or frozen.
	down map[string]bool
	// lasting are the nodes that no fault kills.
	lasting []string
	// program is a copy of the test's binary that commands may run.
	program string
	// The clients last through all rounds, so that what they leak adds up.
	main, other *client.Client
	browser     *browser
	// The audits have covered the jobs up to auditedJob, and the history up to auditedBytes.
	auditedJob   uint64
	auditedBytes int64
	lastRead     atomic.Int64

	mu sync.Mutex
	// leading answered as the leader at confirmed.
	leading   string
	confirmed time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newWorld starts everything, and leaves the history, the profiles and the logs in dir. It returns nil in the
// process that only waits for the isolated one.
func newWorld(t *testing.T, dir string, env ...string) *world {
	versitygw := testenv.Program(t, "versitygw", "make tools")
	network := testnet.Isolate(t)
	if network == nil {
		return nil
	}
	w := &world{
		t: t, net: network, hosts: map[string]testnet.Host{Client: {IP: testnet.Gateway}},
		processes: make(map[string]process), down: make(map[string]bool),
	}
	t.Setenv("TMPDIR", t.TempDir())
	must(t, os.MkdirAll(dir, 0o755))
	// Commands run under another account, which must reach the program and the history.
	open := testenv.OpenDir(t)
	path := filepath.Join(open, "history.jsonl")
	self, err := os.Executable()
	must(t, err)
	w.history, err = openHistory(path)
	must(t, err)
	w.program = filepath.Join(testenv.OpenDir(t), "chaos")
	network.Run("chmod 666 "+path, "install -m 755 "+self+" "+w.program)
	t.Cleanup(func() {
		_ = w.history.Close()
		if output, err := exec.Command("cp", "-r", open+"/.", dir).CombinedOutput(); err != nil {
			t.Errorf("cannot keep the history: %v: %s", err, output)
		}
	})

	for _, name := range Nodes {
		w.hosts[name] = network.Host(name)
	}
	var urls []string
	for _, name := range Stores {
		s := startStore(t, versitygw, w.hosts[name])
		w.processes[name], urls = s, append(urls, s.url())
	}
	w.found(testgrid.Options{Stores: urls, Env: append(env, historyVariable+"="+path, "COPPICE_SLOTS=8", "COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off")})
	for _, name := range Masters[1:] {
		w.launch(w.grid.Node("master", name, "COPPICE_LISTEN="+w.hosts[name].IP+port))
	}
	for _, name := range Agents {
		w.launch(w.grid.Node("agent", name, "COPPICE_PARENT=m1"))
	}
	for i, name := range SeDs {
		w.launch(w.grid.Node("sed", name, "COPPICE_PARENT="+Agents[i/2]))
	}
	w.grid.AwaitTree(wholeTree)
	w.main, w.other, w.browser = w.client(), w.client(), newBrowser(w)
	t.Cleanup(func() {
		_, _ = w.main.Close(), w.other.Close()
		for name, p := range w.processes {
			if node, ok := p.(gridProcess); ok {
				must(t, os.WriteFile(filepath.Join(dir, name+".log"), []byte(node.Log()), 0o644))
			}
		}
	})
	return w
}

// found borrows the first master's address, since a grid is founded in the test's own namespace.
func (w *world) found(o testgrid.Options) {
	ip := w.hosts["m1"].IP
	w.net.Run("ip link set to-m1 down", "ip address add "+ip+"/32 dev lo")
	o.Listen = ip + port
	w.grid = testgrid.Start(w.t, o)
	first := w.grid.Process("m1")
	first.Kill()
	w.net.Run("ip address delete "+ip+"/32 dev lo", "ip link set to-m1 up")
	w.launch(first)
}

func (w *world) launch(p *testgrid.Process) {
	p.Prefix, w.processes[p.Name] = w.hosts[p.Name].Prefix, gridProcess{p}
	w.grid.AwaitNode(p.Start().Name)
}

func (w *world) note(e Event) {
	if err := Record(w.history, e); err != nil {
		w.t.Error(err)
	}
}

// load returns the history from an offset on, and the offset of its end.
func (w *world) load(from int64) ([]Event, int64) {
	text, err := io.ReadAll(io.NewSectionReader(w.history, from, 1<<62))
	must(w.t, err)
	// A run that has been given up may be writing a line just now.
	text = text[:bytes.LastIndexByte(text, '\n')+1]
	events, err := Load(bytes.NewReader(text))
	must(w.t, err)
	return events, from + int64(len(text))
}

// followLeader keeps asking who leads, until ctx ends.
func (w *world) followLeader(ctx context.Context) {
	wake.Every(ctx, 100*time.Millisecond, func() {
		_ = w.grid.Admin.Masters.Do(ctx, func(conn *transport.Conn) error { // the next round asks again
			_, err := pb.NewGridServiceClient(conn).Leader(ctx, &pb.LeaderRequest{})
			if err == nil {
				w.mu.Lock()
				defer w.mu.Unlock()
				if w.leading != "" && w.leading != conn.Peer.Name {
					w.note(Event{Kind: Led, Node: conn.Peer.Name})
				}
				w.leading, w.confirmed = conn.Peer.Name, time.Now()
			}
			return err
		})
	})
}

// leader returns the master that led last, and whether it has just said so.
func (w *world) leader() (name string, fresh bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.leading, time.Since(w.confirmed) < 300*time.Millisecond
}

// revive records and restarts the processes that have exited by themselves.
func (w *world) revive() {
	for name, p := range w.processes {
		select {
		case <-p.Exited():
			if !w.down[name] {
				w.note(Event{Kind: Exited, Node: name, Message: fmt.Sprintf("%s; see %s.log", p.Ending(), name)})
				p.restart()
			}
		default:
		}
	}
}
