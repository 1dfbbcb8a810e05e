package relaytest

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "hold", hold)
		sed.Register(s, "echo", func(_ context.Context, f client.File) (client.File, error) { return f, nil })
	}, nil)
}

// What a firewall does with a packet.
const (
	drop  = "drop"
	reset = "reject with tcp reset"
	icmp  = "reject"
)

type order struct {
	// Board is a folder in which each attempt leaves a file, and the test leaves "end".
	Board string
	File  client.File
}

type outcome struct {
	Node             string
	Steps, ResumedAt int
	File             client.File
}

// hold counts and checkpoints until it is told to end, and then returns its file.
func hold(ctx context.Context, in order) (out outcome, err error) {
	out.Node, out.File = os.Getenv("COPPICE_NAME"), in.File
	if err = os.WriteFile(filepath.Join(in.Board, fmt.Sprint("start-", out.Node, "-", rand.Uint64())), nil, 0o600); err == nil {
		_, err = sed.Restore(ctx, &out.Steps)
	}
	for out.ResumedAt = out.Steps; err == nil; time.Sleep(20 * time.Millisecond) {
		if _, absent := os.Stat(filepath.Join(in.Board, "end")); absent == nil {
			break
		}
		out.Steps++
		err = sed.Checkpoint(ctx, &out.Steps)
	}
	return out, err
}

// scene is a grid whose masters share the test's host with the client.
type scene struct {
	*testgrid.Grid
	t   *testing.T
	net *testnet.Net
	// detector is that of the calls' clients.
	detector fd.QoS
}

// isolate returns nil outside the namespace.
func isolate(t *testing.T) *scene {
	t.Parallel()
	if network := testnet.Isolate(t); network != nil {
		return &scene{t: t, net: network}
	}
	return nil
}

func (s *scene) found(masters int, stores ...string) {
	s.Grid = testgrid.Start(s.t, testgrid.Options{Listen: testnet.Gateway + ":7441", Stores: stores})
	for i := 2; i <= masters; i++ {
		s.AwaitNode(s.Node("master", fmt.Sprint("m", i), fmt.Sprint("COPPICE_LISTEN=", testnet.Gateway, ":744", i)).Start().Name)
	}
	must(s.t, s.Admin.Masters.Refresh(s.t.Context()))
	must(s.t, access.Save(s.ClientFile, s.Admin.Creds, s.Admin.Masters.Addresses()))
}

// start runs an agent or a SeD, by the first letter of its name. parent may be empty.
func (s *scene) start(h testnet.Host, name, parent string, env ...string) *testgrid.Process {
	if parent != "" {
		env = append(env, "COPPICE_PARENT="+parent)
	}
	p := s.Node(map[byte]string{'a': "agent", 's': "sed"}[name[0]], name, env...)
	p.Prefix = h.Prefix
	s.AwaitNode(p.Start().Name)
	return p
}

// walled returns a host that takes no connection and no datagram.
func (s *scene) walled(name, action string) testnet.Host {
	h := s.net.Host(name)
	s.wall(h, action)
	return h
}

func (s *scene) wall(h testnet.Host, action string) (lift func()) {
	return s.net.Filter(h, "input", "meta l4proto udp drop", "tcp flags & (syn|ack) == syn "+action)
}

// confine lets the test's host open connections only to the masters' ports, and send no datagram.
func (s *scene) confine() {
	s.net.Filter(testnet.Self, "output", "meta l4proto udp drop",
		"ip daddr "+testnet.Gateway+" tcp dport 7441-7443 accept", "tcp flags & (syn|ack) == syn drop")
}

func (s *scene) patient() context.Context {
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*testenv.Patience)
	s.t.Cleanup(cancel)
	return ctx
}

func (s *scene) file(size int) (client.File, []byte) {
	data, path := make([]byte, size), filepath.Join(s.t.TempDir(), "data")
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	must(s.t, os.WriteFile(path, data, 0o600))
	return client.NewFile(path), data
}

func (s *scene) wantFile(got client.File, want []byte) {
	s.t.Helper()
	if data, err := os.ReadFile(got.Path()); err != nil || !bytes.Equal(data, want) {
		s.t.Errorf("the file came back with %d bytes of %d, or changed: %v", len(data), len(want), err)
	}
}

// held is a call of hold.
type held struct {
	*scene
	future *client.Future[outcome]
	board  string
	data   []byte

	mu     sync.Mutex
	events []client.Event
}

const interval = 100 * time.Millisecond

var often = client.CheckpointEvery(interval)

// call returns once the call has a checkpoint.
func (s *scene) call(size int, opts ...client.CallOption) *held {
	h := &held{scene: s, board: s.t.TempDir()}
	in := order{Board: h.board}
	in.File, h.data = s.file(size)
	h.future = client.Go[outcome](s.patient(), s.Client(client.Detector(s.detector)), "hold", in, append(opts, often, client.FilesTo(s.t.TempDir()), client.OnEvent(func(e client.Event) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.events = append(h.events, e)
	}))...)
	h.await(client.Checkpointed, 1)
	return h
}

func (h *held) seen(kind client.EventKind) []client.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.events), func(e client.Event) bool { return e.Kind != kind })
}

func (h *held) await(kind client.EventKind, n int) client.Event {
	h.t.Helper()
	testenv.Eventually(h.t, fmt.Sprint("the call has ", kind, " ", n, " times"), func() bool {
		select {
		case <-h.future.Done():
			_, err := h.future.Wait(h.t.Context())
			h.t.Fatalf("the call has ended: %v", err)
		default:
		}
		return len(h.seen(kind)) >= n
	})
	return h.seen(kind)[n-1]
}

// outlast waits for more checkpoints than fit in the detection time.
func (h *held) outlast() {
	h.t.Helper()
	h.await(client.Checkpointed, len(h.seen(client.Checkpointed))+int(transport.DetectionTime(h.detector)/interval)+5)
}

// lose does harm to the call's SeD, and checks what the client makes of it.
func (h *held) lose(harm func(*testgrid.Process), verdict string) {
	h.t.Helper()
	losses, resumptions := len(h.seen(client.Lost)), len(h.seen(client.Resumed))
	node := h.await(client.Checkpointed, len(h.seen(client.Checkpointed))+1).Node
	began := time.Now()
	harm(h.Process(node))
	if got := h.await(client.Lost, losses+1).Message; !strings.Contains(got, node+" "+verdict) {
		h.t.Errorf("got %q, want that %s %s", got, node, verdict)
	}
	h.t.Logf("%s %s, noticed after %s", node, verdict, time.Since(began).Round(time.Millisecond))
	h.await(client.Resumed, resumptions+1)
}

// finish ends the call, which must have had that many attempts and lost all but the last.
func (h *held) finish(attempts int) {
	h.t.Helper()
	must(h.t, os.WriteFile(filepath.Join(h.board, "end"), nil, 0o600))
	out, err := h.future.Wait(h.patient())
	must(h.t, err)
	h.wantFile(out.File, h.data)
	if got := starts(h.board); len(got) != attempts || len(h.seen(client.Lost)) != attempts-1 || (out.ResumedAt > 0) != (attempts > 1) {
		h.t.Errorf("got %+v after the starts %v and the losses %v; want %d attempts", out, got, h.seen(client.Lost), attempts)
	}
}

func starts(board string) []string {
	paths, _ := filepath.Glob(filepath.Join(board, "start-*"))
	return paths
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
