package sandbox

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/criu"
	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

const (
	labelName   = "coppice.cbor"
	labelFormat = 1
)

// label is stored with CRIU's files, and holds what else a restore must know.
type label struct {
	Format  int      `cbor:"1,keyasint"`
	PID     int      `cbor:"2,keyasint"` // of the program
	LastPID int      `cbor:"3,keyasint"` // the tree uses none of the numbers that follow
	Pipes   []uint64 `cbor:"4,keyasint"` // the inodes of standard output and standard error
}

func (p *Process) describe(members []procfs.Process) label {
	l := label{Format: labelFormat, PID: p.pid}
	for _, out := range p.outputs {
		l.Pipes = append(l.Pipes, out.inode)
	}
	used := map[int]bool{}
	for _, member := range members {
		for _, thread := range procfs.Numbers(filepath.Join(member.Dir, "task")) {
			used[thread] = true
			l.LastPID = max(l.LastPID, thread)
		}
	}
	// CRIU itself takes some numbers during a restore, and they must not wrap around into the tree's.
	const room, usualMax = 256, 32768
	if l.LastPID+room >= usualMax {
		l.LastPID = firstPID
		for pid := firstPID; pid <= l.LastPID+room; pid++ {
			if used[pid] {
				l.LastPID = pid
			}
		}
	}
	return l
}

func (l label) write(images string) error {
	data, err := cbor.Marshal(l)
	if err == nil {
		err = os.WriteFile(filepath.Join(images, labelName), data, 0o600)
	}
	if err != nil {
		return dumpError(err)
	}
	return nil
}

func readLabel(images string) (label, error) {
	var l label
	data, err := os.ReadFile(filepath.Join(images, labelName))
	if err == nil {
		err = cbor.Unmarshal(data, &l)
	}
	switch {
	case l.Format > labelFormat:
		return l, fault.NewerFormat("the process image", l.Format, labelFormat)
	case err != nil:
		return l, fault.New(fault.Damaged, "the process image is incomplete: %w", err)
	case l.PID <= 0 || len(l.Pipes) != 2:
		return l, fault.New(fault.Damaged, "the process image has a damaged %s", labelName)
	}
	return l, nil
}

// Restore resumes the tree of an image, given Home as it was at the dump. Of the spec it uses the
// limits and the writers. The context and a deadline bound only the restore.
func (t *Task) Restore(ctx context.Context, spec Spec, images string) (*Process, error) {
	m := t.machine
	if !m.Processes {
		return nil, errNoDumps
	}
	l, err := readLabel(images)
	if err != nil {
		return nil, err
	}
	folder, err := os.Open(images)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	files, _ := folder.Readdir(0)
	var size int64
	for _, file := range files {
		size += file.Size()
	}
	deadline := m.deadline(size)
	ctx, cancel := context.WithTimeoutCause(ctx, deadline,
		fault.New(fault.Deadline, "CRIU did not finish the restore within %v; check the SeD's disk and memory", deadline))
	defer cancel()

	o := t.orders()
	o.Args, o.Env = criu.RestoreCommand(m.criu, l.Pipes), criu.Environment()
	o.RestoredPID, o.LastPID = l.PID, l.LastPID
	spec.Dumpable, spec.Image = true, ""
	return t.launch(ctx, &Process{spec: spec, orders: o}, folder)
}

// restoreProgram runs in the keeper.
func (o *orders) restoreProgram(r *reaper) report {
	failed := func(cause string) report { return report{Problem: "cannot restore the program: " + cause} }
	fd, err := unix.MemfdCreate("log", unix.MFD_CLOEXEC)
	if err != nil {
		return failed(err.Error())
	}
	log := os.NewFile(uintptr(fd), "log")
	defer log.Close()
	pid, err := syscall.ForkExec(o.Args[0], o.Args, &syscall.ProcAttr{
		Dir: "/", Env: o.Env, Files: []uintptr{0, log.Fd(), log.Fd(), imagesFD, 1, 2},
	})
	if err != nil {
		return failed("cannot start CRIU: " + err.Error())
	}
	// Only CRIU is reaped here, since the program may already have ended too.
	if ended := r.reap(pid, pid); ended.Problem != "" || ended.Status != 0 {
		var text strings.Builder
		_, _ = io.Copy(&text, io.NewSectionReader(log, 0, 1<<20))
		return failed(criu.Explain(text.String()))
	}
	return report{PID: o.RestoredPID}
}
