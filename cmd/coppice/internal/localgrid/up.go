package localgrid

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const startTimeout = time.Minute

// attached are the states of a node that has started. A SeD stays drained across its restarts.
var attached = []string{"running", "draining", "drained"}

// ownVariables say which node a process is, so no node inherits them.
var ownVariables = []string{
	"COPPICE_TOKEN", "COPPICE_STATE_DIR", "COPPICE_NAME", "COPPICE_PARENT", "COPPICE_LISTEN", "COPPICE_ADVERTISE", "COPPICE_NODE_CONFIG",
}

// launch is one run of Up.
type launch struct {
	Grid
	shape Shape
	admin *access.Grid
	// fail ends the launch when a node exits.
	fail    context.CancelCauseFunc
	started map[string]*os.Process
	exits   sync.WaitGroup
}

// Up starts the nodes that are down, and returns their number once all are attached. reshape may
// change the grid's last shape. If Up fails, it stops what it started.
func (g Grid) Up(ctx context.Context, stores []string, reshape func(*Shape)) (int, error) {
	// The lock makes the directory, which a mistake should not.
	if _, err := g.nextShape(reshape); err != nil {
		return 0, err
	}
	lock, err := g.lock()
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	// Whoever had the lock may have changed the grid.
	shape, err := g.nextShape(reshape)
	if err != nil {
		return 0, err
	}
	for _, name := range ownVariables {
		_ = os.Unsetenv(name) // the name is valid
	}
	if err := g.found(ctx, stores); err != nil {
		return 0, err
	}
	if err := g.saveShape(shape); err != nil {
		return 0, err
	}
	l := &launch{Grid: g, shape: shape, started: make(map[string]*os.Process)}
	if l.admin, err = access.Open(g.ClientFile()); err != nil {
		return 0, err
	}
	defer l.admin.Close()
	ctx, l.fail = context.WithCancelCause(ctx)
	defer l.fail(nil)
	if err := l.raiseAll(ctx); err != nil {
		for _, process := range l.started {
			_ = process.Kill() // it may have exited
		}
		l.exits.Wait()
		return 0, err
	}
	return len(l.started), nil
}

func (g Grid) nextShape(reshape func(*Shape)) (Shape, error) {
	shape, err := g.loadShape()
	if err != nil {
		return shape, err
	}
	reshape(&shape)
	return shape, cmp.Or(shape.check(), g.checkMasters(shape))
}

// raiseAll starts the grid from its root down.
func (l *launch) raiseAll(ctx context.Context) error {
	if err := l.raiseMasters(ctx); err != nil {
		return err
	}
	if err := l.raise(ctx, l.shape.members(identity.Agent)); err != nil {
		return err
	}
	return l.raise(ctx, l.shape.members(identity.SeD))
}

// raise starts those that are down of some nodes of one role, and waits until all are where they belong.
func (l *launch) raise(ctx context.Context, members []member) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	token := ""
	for _, m := range members {
		if l.started[m.name] != nil || node.Holder(filepath.Join(l.Dir, m.name)) != 0 {
			continue
		}
		var err error
		if token == "" {
			token, err = l.admin.CreateToken(ctx, &pb.CreateTokenRequest{Role: string(m.role), Lifetime: int64(startTimeout)})
		}
		if err == nil {
			err = l.start(m, token)
		}
		if err != nil {
			return err
		}
	}
	var backoff wake.Backoff
	for {
		nodes, _ := l.admin.Nodes(ctx)
		members = slices.DeleteFunc(members, func(m member) bool {
			return slices.ContainsFunc(nodes, func(n *pb.Node) bool {
				fresh := l.started[m.name] == nil || int64(l.started[m.name].Pid) == n.GetPid()
				return n.GetName() == m.name && slices.Contains(attached, n.GetState()) && fresh && (m.parent == "" || n.GetParent() == m.parent)
			})
		})
		if len(members) == 0 {
			return nil
		}
		if !backoff.Wait(ctx) {
			if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				return fault.New(fault.Unavailable, "%s is not ready after %s; see %s", members[0].name, startTimeout, l.logFile(members[0].name))
			}
			return context.Cause(ctx)
		}
	}
}

func (g Grid) logFile(name string) string { return filepath.Join(g.Dir, name+".log") }

func (l *launch) start(m member, token string) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(l.logFile(m.name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	args := []string{string(m.role), "--state-dir", filepath.Join(l.Dir, m.name), "--name", m.name}
	if m.parent != "" {
		args = append(args, "--parent", m.parent)
	}
	if m.listen != "" {
		args = append(args, "--listen", m.listen)
	}
	if m.role == identity.SeD && l.shape.Slots > 0 {
		args = append(args, "--slots", strconv.Itoa(l.shape.Slots))
	}
	command := exec.Command(program, args...)
	command.Env = append(os.Environ(), "COPPICE_TOKEN="+token)
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, detached()
	if err := command.Start(); err != nil {
		return err
	}
	l.started[m.name] = command.Process
	l.exits.Go(func() {
		_ = command.Wait() // the log says more
		l.fail(l.stopped(m.name))
	})
	return nil
}

// stopped says why a node's process has ended, from the last line of its log.
func (g Grid) stopped(name string) error {
	text, _ := os.ReadFile(g.logFile(name))
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	reason := strings.TrimPrefix(lines[len(lines)-1], "coppice: ")
	// The node's own advice is to get a token, which Up does by itself.
	if who, _, removed := strings.Cut(reason, identity.Removed); removed {
		reason = who + identity.Removed + "; to have it join anew, delete " + filepath.Join(g.Dir, name)
	}
	return fault.New(fault.Failed, "%s stopped: %s (see %s)", name, reason, g.logFile(name))
}
