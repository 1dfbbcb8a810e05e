package cgroup

import (
	"fmt"
	"math"
	"path"
	"strconv"
	"strings"
)

// Limits returns the cores and the bytes of memory that this process's cgroups allow. Without a
// limit they are infinity and zero.
func Limits() (cores float64, memory uint64) {
	cores = math.Inf(1)
	if h, err := locateOwn("cpu"); err == nil {
		cores = coresOf(h.dir)
	}
	if h, err := locateOwn("memory"); err == nil {
		memory = memoryOf(h.dir)
	}
	return cores, memory
}

// Ceiling returns the most cores that version 1 lets a cgroup below this process's ask for,
// or infinity. Version 2 accepts any quota, and applies the tightest.
func Ceiling() float64 {
	if h, err := locateOwn("cpu"); err == nil && !h.unified {
		return coresOf(h.dir)
	}
	return math.Inf(1)
}

// coresOf returns the tightest quota of a cgroup and those above it, in either version.
func coresOf(dir string) float64 {
	cores := math.Inf(1)
	for ; exists(dir, procs) && dir != "/"; dir = path.Dir(dir) {
		var quota, span float64
		if _, err := fmt.Sscan(read(dir, "cpu.max")+read(dir, "cpu.cfs_quota_us")+read(dir, "cpu.cfs_period_us"), &quota, &span); err == nil && quota > 0 {
			cores = min(cores, quota/span)
		}
	}
	return cores
}

func memoryOf(dir string) (least uint64) {
	for ; exists(dir, procs) && dir != "/"; dir = path.Dir(dir) {
		limit, err := strconv.ParseUint(strings.TrimSpace(read(dir, "memory.max")+read(dir, "memory.limit_in_bytes")), 10, 64)
		if err == nil && (least == 0 || limit < least) {
			least = limit
		}
	}
	return least
}
