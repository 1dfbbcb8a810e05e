// Package node is what every kind of node has: a state directory, an identity, and one port for
// both RPCs and heartbeats.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/gofrs/flock"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Options are what a program says about its node. They beat the environment.
type Options struct {
	File string
	// Settings are by the names of their flags.
	Settings map[string]string
	Logger   *slog.Logger
}

// Set gives a setting a value.
func (o *Options) Set(name, value string) {
	if o.Settings == nil {
		o.Settings = make(map[string]string)
	}
	o.Settings[name] = value
}

// Node is a running node's place on its machine and in its grid.
type Node struct {
	Config config.Node
	Log    *slog.Logger
	Dir    string

	Creds   *identity.Credentials
	Dialer  transport.Dialer
	Masters *transport.Masters
	// Dismissed ends, with the reason, once a peer has refused the node's certificate for good.
	Dismissed context.Context

	// Newcomer says that the node had no identity before this start.
	Newcomer bool
	// Incarnation is new with every start.
	Incarnation uint64
	// Address is where others reach the node, as far as is known before it has a parent.
	Address    string
	Server     *transport.Server
	Heartbeats *fd.Endpoint

	role    identity.Role
	lock    *flock.Flock
	port    *port
	renewer *access.Renewer

	mu    sync.Mutex
	state state
}

// Claim reads the settings and locks the state directory. Close must follow.
func Claim(role identity.Role, o Options) (*Node, error) {
	cfg, err := config.LoadNode(o.File, o.Settings)
	if err != nil {
		return nil, err
	}
	n := &Node{Config: cfg, Log: o.Logger, Incarnation: rand.Uint64() | 1, role: role}
	if n.Log == nil {
		n.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: cfg.LogLevel}))
	}
	if err := n.claimDir(); err != nil {
		return nil, err
	}
	if n.state, err = loadState(n.Dir); err == nil {
		err = signAsHolder(n.Dir)
	}
	if err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// claimDir takes the configured directory. A SeD with neither a directory nor a name takes the
// first free one of its program, so that several copies of that can just be started.
func (n *Node) claimDir() (err error) {
	if n.Dir = n.Config.StateDir; n.Dir != "" {
		if n.Dir, err = filepath.Abs(n.Dir); err == nil {
			n.lock, err = Lock(n.Dir)
		}
		return err
	}
	home, err := config.StateHome()
	if err != nil {
		return err
	}
	first := filepath.Join(home, "nodes", cmp.Or(n.Config.Name, n.kind()))
	n.Dir = first
	for number := 2; ; number++ {
		n.lock, err = Lock(n.Dir)
		if !errors.Is(err, ErrInUse) || n.role != identity.SeD || n.Config.Name != "" {
			return err
		}
		n.Dir = fmt.Sprintf("%s-%d", first, number)
	}
}

// kind is the node's role, or the name of the program if that is a user's own SeD.
func (n *Node) kind() string {
	program := strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe")
	if n.role != identity.SeD || program == "coppice" {
		return string(n.role)
	}
	return config.CleanName(program)
}

// Name returns the configured name, or else one made from the machine's.
func (n *Node) Name() string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	return cmp.Or(n.Config.Name, config.CleanName(fmt.Sprintf("%.24s-%.24s", host, n.kind())))
}

// Open claims a state directory, joins the grid if need be, and prepares to serve. Close must follow.
func Open(ctx context.Context, role identity.Role, o Options) (*Node, error) {
	n, err := Claim(role, o)
	if err != nil {
		return nil, err
	}
	if err = n.identify(ctx); err == nil {
		err = n.Listen()
	}
	if err == nil {
		n.Assume(n.Creds, n.state.Masters)
		err = n.Save()
	}
	if err != nil {
		n.Close()
		return nil, err
	}
	n.Log = n.Log.With("node", n.Creds.Name)
	n.keepRenewed()
	return n, nil
}

// Assume gives a node that listens its identity.
func (n *Node) Assume(creds *identity.Credentials, masters []string) {
	dismissed, dismiss := context.WithCancelCause(context.Background())
	n.Creds, n.Dialer, n.Dismissed = creds, transport.NewDialer(creds).OnDismissal(dismiss), dismissed
	n.Masters = transport.NewMasters(n.Dialer, masters)
	n.Server = transport.NewServer(n.port.tcp, creds)
	n.Server.Heartbeats = n.Heartbeats
	n.Server.Docket.Adopt(n.state.Rulings)
	n.state.Masters = masters
}

// Save writes the identity to the state directory.
func (n *Node) Save() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.state.PEM = n.Creds.PEM()
	return n.state.save(n.Dir)
}

// Close frees the port and the state directory.
func (n *Node) Close() {
	if n.renewer != nil {
		n.renewer.Stop(0)
		n.renewer = nil
	}
	if n.Masters != nil {
		n.Masters.Close()
	}
	if n.port != nil {
		_ = n.port.tcp.Close()
		_ = n.Heartbeats.Close()
	}
	if n.role == identity.Master {
		if err := leaveToOwner(n.Dir); err != nil {
			n.Log.Warn("some files of the state directory still belong to root; give them to its owner with chown -R", "directory", n.Dir, "error", err)
		}
	}
	_ = n.lock.Close()
}

// Watch observes a neighbour in the tree.
func (n *Node) Watch(address netip.AddrPort, name string, notify func(fd.Status)) *fd.Watch {
	return n.Heartbeats.Watch(address, n.Config.Detector, func(s fd.Status) {
		if s.Unmet {
			n.Log.Warn(transport.UnmetWarning, "peer", name, "loss", s.Loss, "jitter", s.Jitter)
		}
		notify(s)
	})
}

// Remembered returns the rank and the ancestors that the node last had.
func (n *Node) Remembered() (uint32, []*pb.Ancestor) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var agents []*pb.Ancestor
	for _, a := range n.state.Ancestors {
		agents = append(agents, &pb.Ancestor{Peer: &pb.Peer{Name: a.Name, Address: a.Address}, Rank: a.Rank})
	}
	return n.state.Rank, agents
}

// Remember saves the node's place, so that it can start while its masters are away.
func (n *Node) Remember(rank uint32, agents []*pb.Ancestor, masters []string) {
	n.Masters.Learn(masters)
	n.mu.Lock()
	defer n.mu.Unlock()
	next := n.state
	next.Rank, next.Masters, next.Ancestors = rank, masters, nil
	for _, a := range agents {
		next.Ancestors = append(next.Ancestors, ancestor{a.GetPeer().GetName(), a.GetPeer().GetAddress(), a.GetRank()})
	}
	// Which master comes first changes with every election, and is not worth a write.
	if slices.Equal(slices.Sorted(slices.Values(masters)), slices.Sorted(slices.Values(n.state.Masters))) {
		next.Masters = n.state.Masters
	}
	if reflect.DeepEqual(next, n.state) {
		return
	}
	n.state = next
	n.saveOrWarn("the node's place in the tree")
}
