// Package procfs lists the processes that a mount of Linux's /proc shows.
package procfs

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Tick is the unit of the times in /proc, on every architecture that Go runs Linux on.
const Tick = 10 * time.Millisecond

// Process is a process, as one mount of /proc shows it.
type Process struct {
	Dir, Name   string
	PID, Parent int
	Dead        bool  // and waiting to be reaped
	Pages       int64 // that are resident
	// CPU is its own, and ReapedCPU that of the descendants that have been waited for.
	CPU, ReapedCPU time.Duration
}

// List leaves out the processes that end while it looks.
func List(proc string) []Process {
	var list []Process
	for _, pid := range Numbers(proc) {
		if p, there := Read(proc, pid); there {
			list = append(list, p)
		}
	}
	return list
}

// Read returns one process, and whether it is there.
func Read(proc string, pid int) (p Process, there bool) {
	p = Process{PID: pid, Dir: filepath.Join(proc, strconv.Itoa(pid))}
	data, _ := os.ReadFile(filepath.Join(p.Dir, "stat"))
	stat := string(data)
	// The name is in brackets, and may hold anything.
	from, to := strings.IndexByte(stat, '('), strings.LastIndexByte(stat, ')')
	fields := strings.Fields(stat[to+1:])
	const state, parent, user, system, reapedUser, reapedSystem, threads, resident = 0, 1, 11, 12, 13, 14, 17, 21
	if from < 0 || to < from || len(fields) <= resident {
		return p, false
	}
	number := func(field int) int64 {
		n, _ := strconv.ParseInt(fields[field], 10, 64)
		return n
	}
	p.Name = stat[from+1 : to]
	p.Dead = fields[state] == "Z" && fields[threads] == "1" // other threads may outlive the first
	p.Parent, p.Pages = int(number(parent)), number(resident)
	p.CPU = time.Duration(number(user)+number(system)) * Tick
	p.ReapedCPU = time.Duration(number(reapedUser)+number(reapedSystem)) * Tick
	return p, true
}

// Numbers returns the names in a folder that are numbers, as those of processes, threads and descriptors are.
func Numbers(dir string) []int {
	entries, _ := os.ReadDir(dir)
	var numbers []int
	for _, entry := range entries {
		if n, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

// Family returns a process and its descendants among all, each after its parent, or nothing if it is not among them.
func Family(all []Process, pid int) []Process {
	top := slices.IndexFunc(all, func(p Process) bool { return p.PID == pid })
	if top < 0 {
		return nil
	}
	children := map[int][]Process{}
	for _, p := range all {
		// A number that was reused during the listing could make the top a descendant of itself.
		if p.PID != pid {
			children[p.Parent] = append(children[p.Parent], p)
		}
	}
	family := []Process{all[top]}
	for i := 0; i < len(family); i++ {
		family = append(family, children[family[i].PID]...)
	}
	return family
}
