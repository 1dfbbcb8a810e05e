package sandbox

import (
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const anyChild = -1

// reaper is how a keeper waits for its children. The kernel then tells it what each has used, with
// all the descendants that it has waited for, so a task that ends by itself is measured for free.
type reaper struct {
	cpu time.Duration
	// largest is the peak of the largest process, and own the last that was seen of the keeper's.
	largest, own uint64
}

// wait is wait4.
func (r *reaper) wait(which, options int, status *syscall.WaitStatus) (int, error) {
	var used syscall.Rusage
	pid, err := syscall.Wait4(which, status, unix.WALL|options, &used)
	if pid > 0 {
		r.cpu, r.largest = r.cpu+time.Duration(used.Utime.Nano()+used.Stime.Nano()), max(r.largest, uint64(used.Maxrss)<<10)
	}
	return pid, err
}

// reap reaps one child, or any, until the given one ends.
func (r *reaper) reap(which, pid int) report {
	for {
		var status syscall.WaitStatus
		ended, err := r.wait(which, 0, &status)
		if ended == pid {
			return report{Status: status}
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return report{Problem: "wait: " + err.Error()}
		}
	}
}

// clear kills and reaps the rest of the namespace, of which the keeper is process 1. Every other process
// of the task descends from a child of the keeper, so there is none once there is no child.
func (r *reaper) clear() {
	for _, err := r.wait(anyChild, unix.WNOHANG, nil); !errors.Is(err, unix.ECHILD); _, err = r.wait(anyChild, 0, nil) {
		_ = unix.Kill(-1, unix.SIGKILL)
	}
}

// stamp adds to a report what has been reaped since the last.
func (r *reaper) stamp(to report) report {
	// A child shares the keeper's memory until it runs its program, so a peak within that says nothing.
	// The slack covers the kernel's lazy counting.
	const slack = 2 << 20
	if r.largest > r.own+slack {
		r.own = kilobytes("/proc/self/status", "VmHWM:")
	}
	if to.CPU = r.cpu; r.largest > r.own+slack {
		to.Memory = r.largest
	}
	r.largest = 0
	return to
}
