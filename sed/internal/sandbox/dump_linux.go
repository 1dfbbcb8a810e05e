package sandbox

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/criu"
	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

// Dump writes an image of the tree into a folder, which it makes. It then calls frozen with what a
// restore needs, with the tree still frozen and all its output copied. The tree goes on when that returns.
//
// The context and a deadline bound the writing, but not frozen. A failure leaves the tree running.
// But if CRIU hangs, and has to be killed while its code is inside the program, the program may
// crash; Wait then blames the machine. Only one dump of a tree may run at a time.
func (p *Process) Dump(ctx context.Context, images string, frozen func(Needs) error) error {
	if !p.spec.Dumpable {
		return fault.New(fault.Invalid, "the task was not started for process checkpoints; submit it with --checkpoint process")
	}
	tree, err := p.freeze(ctx, images)
	if err != nil {
		if p.ending() {
			return ErrEnded
		}
		return err
	}
	defer tree.Thaw()
	p.Flush()
	return frozen(p.needs)
}

// Frozen returns when a dump last began to stop the tree, for whoever called Dump.
func (p *Process) Frozen() time.Time { return p.frozen }

// proc is the tree's own /proc.
func (p *Process) proc() string { return fmt.Sprintf("/proc/%d/root/proc", p.keeper.Process.Pid) }

// ending reports whether the program has ended, though the rest of the tree may not have yet.
func (p *Process) ending() bool {
	if p.isGone() {
		return true
	}
	for _, entry := range procfs.List(p.proc()) {
		if entry.PID == p.pid {
			return entry.Dead || p.killed.Load()
		}
	}
	return true
}

func (p *Process) freeze(ctx context.Context, images string) (*criu.Frozen, error) {
	m := p.task.machine
	if p.ending() {
		return nil, ErrEnded
	}
	// This first look finds obstacles, and hashes the libraries, while the tree still runs.
	members, err := p.survey()
	if err != nil {
		return nil, err
	}
	var size int64
	for _, member := range members {
		size += member.Pages * int64(os.Getpagesize())
	}
	deadline := m.deadline(size)
	ctx, cancel := context.WithTimeoutCause(ctx, deadline,
		fault.New(fault.Deadline, "CRIU did not finish the dump within %v; check the SeD's disk, and in a virtual machine start the SeD with CRIU_FAULT=130", deadline))
	defer cancel()

	target := criu.Target{Keeper: p.keeper.Process.Pid, PID: p.pid, UID: m.account.UID, GID: m.account.GID}
	if err := os.MkdirAll(images, 0o700); err != nil {
		return nil, dumpError(err)
	}
	if target.Images, err = os.Open(images); err != nil {
		return nil, dumpError(err)
	}
	defer target.Images.Close()
	if target.Scratch, err = os.Open(p.task.dir); err != nil {
		return nil, dumpError(err)
	}
	defer target.Scratch.Close()
	p.disturbed.Store(true)
	p.frozen = time.Now()
	tree, err := criu.Freeze(ctx, m.criu, target)
	if ctx.Err() != nil && err != nil {
		return nil, err
	}
	p.disturbed.Store(false)
	if err != nil {
		return nil, dumpError(err)
	}
	if members, err = p.survey(); err == nil {
		err = p.describe(members).write(images)
	}
	if err != nil {
		tree.Thaw()
		return nil, err
	}
	return tree, nil
}

func dumpError(err error) error { return fault.New(fault.Failed, "cannot dump the program: %w", err) }

// deadline is the time allowed for restoring so many bytes, or for dumping them until the image is written.
func (m *Machine) deadline(size int64) time.Duration {
	if m.fixedDeadline != 0 {
		return m.fixedDeadline
	}
	return time.Minute + time.Duration(size/10e6)*time.Second
}

// survey lists the processes of the tree and notes their needs. It fails if an image would not hold
// all of the task.
func (p *Process) survey() ([]procfs.Process, error) {
	const keeper = 1
	all := procfs.List(p.proc())
	for _, entry := range all {
		if entry.Parent == keeper && entry.PID != p.pid && !entry.Dead && p.inTask(entry) {
			return nil, dumpError(fmt.Errorf("its background process %q has outlived its parent, so an image would lose it; keep that parent waiting for it, or use --checkpoint files", entry.Name))
		}
	}
	members := procfs.Family(all, p.pid)
	if len(members) == 0 || members[0].Parent != keeper {
		return nil, ErrEnded
	}
	needs, err := p.task.machine.needsOf(members, p.began)
	if err != nil {
		return nil, dumpError(err)
	}
	p.needs = needs
	return members, nil
}

// inTask tells a process of the task from a stray of CRIU's, which has the keeper's IPC namespace.
func (p *Process) inTask(entry procfs.Process) bool {
	theirs, _ := os.Readlink(filepath.Join(entry.Dir, "ns/ipc"))
	keepers, _ := os.Readlink(filepath.Join(p.proc(), "1/ns/ipc"))
	return theirs != keepers
}
