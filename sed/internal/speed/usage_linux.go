package speed

import (
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

const seesUsage = true

// threadTime returns the processor time of the calling thread, or zero.
func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
	return time.Duration(t.Nano())
}

// familyUsage looks at every process, since not every kernel lists the children of one.
func familyUsage() usage {
	// /proc may be that of another PID namespace, where this process has another number.
	link, _ := os.Readlink("/proc/self")
	self, err := strconv.Atoi(link)
	if err != nil {
		return usage{}
	}
	var u usage
	for _, p := range procfs.Family(procfs.List("/proc"), self) {
		u.cpu += p.CPU + p.ReapedCPU
	}
	u.at = time.Now()
	return u
}
