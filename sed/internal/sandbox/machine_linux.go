package sandbox

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/coppice-grid/coppice/internal/cgroup"
	"github.com/coppice-grid/coppice/sed/internal/container"
)

// isolation is how a keeper holds its tree.
type isolation int

const (
	subreaper      isolation = iota // it adopts orphans, and kills them one by one
	userNamespaces                  // it is process 1 of namespaces that an ordinary user made
	rootNamespaces                  // it is process 1, and the task sees its files at fixedView
)

const (
	// fixedView is part of every image, so it never changes. On the machine itself it stays empty.
	fixedView = "/run/coppice-task"

	probeDeadline = 30 * time.Second
)

type host struct {
	log       *slog.Logger
	stateDir  string
	account   account
	isolation isolation
	view      string // where every task sees its Home and Control, if not where they are
	annex     string // where they are, if the account has no way into the state directory
	groups    *cgroup.Tree
	criu      string
	ownClock  bool // a dumpable tree gets a time namespace, so its monotonic clock survives a move
	engine    *container.Engine
	hashes    hashes
	// fixedDeadline, unless zero, bounds a dump or a restore whatever its size. It is for the trial of CRIU.
	fixedDeadline time.Duration
}

// Open finds out what this machine can do, by trying it. It fails only for a bad setting.
func Open(ctx context.Context, config Config) (*Machine, error) {
	m := &Machine{log: config.Log, fixedDeadline: cmp.Or(config.trialDeadline, probeDeadline/2)}
	defer func() { m.fixedDeadline = 0 }()
	if m.log == nil {
		m.log = slog.New(slog.DiscardHandler)
	}
	var err error
	if m.account, err = findAccount(config.Account); err != nil {
		return nil, err
	}
	if m.stateDir, err = filepath.Abs(config.StateDir); err != nil {
		return nil, err
	}
	// Grids that share a machine may use the same node names, but not the same state directory.
	sum := sha256.Sum256([]byte(m.stateDir))
	owner := fmt.Sprintf("%s-%x", config.Name, sum[:4])

	m.groups = cgroup.Open(m.stateDir)
	if err := m.isolate(ctx, owner); err != nil {
		m.Unoffered = append(m.Unoffered, fmt.Sprintf("Commands are not offered, because a trial failed (%v); run the SeD natively, with /proc mounted and a state directory that it can write.", err))
		m.removeAnnex()
		m.Unenforced = nil
		return m, nil
	}
	m.Commands = true
	m.Unenforced = append(m.Unenforced, m.groups.Gaps()...)
	if err := errors.Join(m.offerProcesses(ctx, config.CRIU), m.offerImages(ctx, config.Engine, owner)); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Close releases what Open took, once every task has ended.
func (m *Machine) Close() {
	m.spares.close()
	m.groups.Close()
	m.removeAnnex()
}

func (m *Machine) removeAnnex() {
	if m.annex != "" {
		_ = RemoveAll(m.annex)
	}
}

// isolate chooses the strongest isolation that works.
func (m *Machine) isolate(ctx context.Context, owner string) error {
	root := os.Geteuid() == 0
	switch {
	case !root:
		m.Unenforced = append(m.Unenforced, "Tasks run as the SeD's own user and can use that user's files, because the SeD is not root; start it as root to give them an unprivileged account.")
	case m.account.UID == 0:
		m.Unenforced = append(m.Unenforced, "Tasks run as root and can take over the machine and its keys, because of the setting task-user; leave it out, or name an unprivileged account.")
	}

	var refusal error
	m.isolation = userNamespaces
	if root {
		m.isolation, m.view = rootNamespaces, fixedView
		refusal = errors.Join(os.MkdirAll(filepath.Join(fixedView, homeName), 0o755),
			os.MkdirAll(filepath.Join(fixedView, controlName), 0o755))
		_ = os.Chmod(fixedView, 0o755)
	}
	if refusal == nil {
		if refusal = m.tryKeeper(ctx, Spec{}); refusal == nil {
			return nil
		}
	}

	m.isolation, m.view = subreaper, ""
	exposed, remedy := "can read the node's keys, and can see and signal the SeD and other tasks", "allow unprivileged user namespaces, or start the SeD as root"
	if root {
		remedy = "give the SeD the capability CAP_SYS_ADMIN"
	}
	if m.account != ownAccount() {
		exposed = "can signal other tasks and reach their files"
		annex := filepath.Join("/var/tmp", "coppice-"+owner)
		_ = RemoveAll(annex)
		if err := makeOpen(annex, 0o711); err != nil {
			return err
		}
		m.annex = annex
	}
	m.Unenforced = append(m.Unenforced, fmt.Sprintf("Tasks %s, because the SeD cannot make namespaces (%v); %s.", exposed, refusal, remedy))
	return m.tryKeeper(ctx, Spec{})
}

// trial runs a test in the directory of a task of its own.
func (m *Machine) trial(ctx context.Context, test func(context.Context, *Task) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, probeDeadline, fmt.Errorf("no answer within %v", probeDeadline))
	defer cancel()
	t, err := m.Prepare(filepath.Join(m.stateDir, "work", "trial-"+rand.Text()))
	if err != nil {
		return err
	}
	return errors.Join(test(ctx, t), t.Remove())
}

// tryKeeper has a keeper do all that it does for a task, up to finding that the program is a folder.
func (m *Machine) tryKeeper(ctx context.Context, spec Spec) error {
	spec.Args = []string{"/"}
	return m.trial(ctx, func(ctx context.Context, t *Task) error {
		if _, err := t.Start(ctx, spec); !errors.Is(err, ErrNotRunnable) {
			return err
		}
		return nil
	})
}
