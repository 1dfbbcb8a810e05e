package sandbox

import (
	"cmp"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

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
	// Each is read again, after its parent, or one that is reaped meanwhile could count twice.
	seen := Usage{CPU: -p.earlierCPU}
	var members []procfs.Process
	for _, listed := range procfs.Family(procfs.List(proc), keeper) {
		entry, there := procfs.Read(proc, listed.PID)
		if seen.CPU += entry.ReapedCPU; there && entry.PID != keeper {
			seen.CPU, members = seen.CPU+entry.CPU, append(members, entry)
		}
	}
	seen.Memory = memoryOf(members)
	return seen
}

// memoryOf returns what processes hold together, or the peak of one if that is more. Parents come first.
func memoryOf(members []procfs.Process) uint64 {
	var largest, together uint64
	pages := make(map[int]int64, len(members))
	for _, member := range members {
		largest, pages[member.PID] = max(largest, kilobytes(filepath.Join(member.Dir, "status"), "VmHWM:")), member.Pages
		// Until a child of vfork runs its program, it shows all of its parent's memory as its own.
		if len(members) > 1 && member.Pages != pages[member.Parent] {
			// The first counts a page that several share only once, but takes the right to trace them.
			together += cmp.Or(kilobytes(filepath.Join(member.Dir, "smaps_rollup"), "Pss:"), uint64(member.Pages)*uint64(os.Getpagesize()))
		}
	}
	return max(largest, together)
}
