package sandbox

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// clockTick is the unit of the times in /proc, on every architecture that Go runs Linux on.
const clockTick = 10 * time.Millisecond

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

// kilobytes returns in bytes what a file of /proc lists after a key, or zero.
func kilobytes(file, key string) uint64 {
	data, _ := os.ReadFile(file)
	_, rest, _ := strings.Cut(string(data), "\n"+key)
	number, _, _ := strings.Cut(rest, "kB")
	n, _ := strconv.ParseUint(strings.TrimSpace(number), 10, 64)
	return n << 10
}

// Usage returns what the tree has used so far. While that runs, each call looks at all its processes,
// and a peak that only several of them reach together is seen by no other means. The processes of a
// container are its engine's, and are not measured.
func (p *Process) Usage() Usage {
	if p.container != nil {
		return Usage{}
	}
	var seen Usage
	if !p.isGone() {
		// A keeper that has gone may have left its number to a stranger.
		if seen = p.look(); p.isGone() {
			seen = Usage{}
		}
	}
	return p.raiseUsage(seen)
}

func (p *Process) raiseUsage(to Usage) Usage {
	p.metering.Lock()
	defer p.metering.Unlock()
	p.usage = Usage{max(p.usage.CPU, to.CPU), max(p.usage.Memory, to.Memory)}
	return p.usage
}

func (p *Process) isGone() bool {
	select {
	case <-p.gone:
		return true
	default:
		return false
	}
}

func (p *Process) look() Usage {
	proc, keeper := p.proc(), 1
	if p.orders.Isolation == subreaper {
		proc, keeper = "/proc", p.keeper.Process.Pid
	}
	children := map[int][]int{}
	for _, entry := range listProcesses(proc) {
		children[entry.parent] = append(children[entry.parent], entry.pid)
	}
	// Each is read again, after its parent, or one that is reaped meanwhile could count twice.
	seen := Usage{CPU: -p.earlierCPU}
	var members []procEntry
	for rest := []int{keeper}; len(rest) > 0; rest = rest[1:] {
		entry, there := readProcess(proc, rest[0])
		if seen.CPU += entry.reapedCPU; there && entry.pid != keeper {
			seen.CPU, members = seen.CPU+entry.cpu, append(members, entry)
		}
		rest = append(rest, children[rest[0]]...)
		delete(children, rest[0])
	}
	seen.Memory = memoryOf(members)
	return seen
}

// memoryOf returns what processes hold together, or the peak of one if that is more. Parents come first.
func memoryOf(members []procEntry) uint64 {
	var largest, together uint64
	pages := make(map[int]int64, len(members))
	for _, member := range members {
		largest, pages[member.pid] = max(largest, kilobytes(filepath.Join(member.dir, "status"), "VmHWM:")), member.pages
		// Until a child of vfork runs its program, it shows all of its parent's memory as its own.
		if len(members) > 1 && member.pages != pages[member.parent] {
			// The first counts a page that several share only once, but takes the right to trace them.
			together += cmp.Or(kilobytes(filepath.Join(member.dir, "smaps_rollup"), "Pss:"), uint64(member.pages)*uint64(os.Getpagesize()))
		}
	}
	return max(largest, together)
}
