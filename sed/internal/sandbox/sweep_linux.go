package sandbox

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

const (
	// cleanupDeadline bounds one removal of a container.
	cleanupDeadline = time.Minute
	// engineGrace is how long removals are begun for an engine to end with its container. One that pulls
	// an image takes longer, and is killed. A removal under way is never cut short by it.
	engineGrace = 5 * time.Second
)

// sweeping keeps a keeper's sweep from killing its own removal of a container halfway.
var sweeping sync.Mutex

// kill ends the program of a tree that has no namespace to die with.
//
// An engine that is killed while it starts a container leaves cgroups behind that it has no record
// of. A removal waits for that step, so the container goes first, as soon as there is one.
func (o *orders) kill(program *os.Process) {
	sweeping.Lock()
	defer sweeping.Unlock()
	if len(o.Cleanup) > 0 {
		const pause = 50 * time.Millisecond
		for began := time.Now(); time.Since(began) < engineGrace && program.Signal(syscall.Signal(0)) == nil; time.Sleep(pause) {
			o.removeContainer()
		}
	}
	_ = program.Kill()
}

// removeContainer has nobody to tell of a failure. The SeD's next start removes what is left.
func (o *orders) removeContainer() {
	if len(o.Cleanup) > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), cleanupDeadline)
		defer cancel()
		cleanup := exec.CommandContext(ctx, o.Cleanup[0], o.Cleanup[1:]...)
		cleanup.Env, cleanup.Dir = o.Env, o.Dir
		_ = cleanup.Run()
	}
}

// sweep kills what is left of a tree that has no namespace to die with.
func (o *orders) sweep(r *reaper) {
	if o.Isolation != subreaper {
		return
	}
	sweeping.Lock()
	defer sweeping.Unlock()
	o.removeContainer()
	// Each death hands the next generation to the keeper. The number of a child that is not yet
	// reaped cannot pass to a stranger.
	for {
		pid, err := r.wait(anyChild, unix.WNOHANG, nil)
		if errors.Is(err, unix.ECHILD) {
			return
		}
		if pid > 0 {
			continue
		}
		for _, p := range procfs.List("/proc") {
			if p.Parent == os.Getpid() {
				_ = unix.Kill(-p.PID, unix.SIGKILL) // its group too, which may fork faster than this looks
				_ = unix.Kill(p.PID, unix.SIGKILL)
			}
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 1e6}, nil)
	}
}
