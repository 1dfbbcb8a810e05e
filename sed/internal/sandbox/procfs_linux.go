package sandbox

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// procEntry is a process, as one mount of /proc shows it.
type procEntry struct {
	dir, name   string
	pid, parent int
	dead        bool // and waiting to be reaped
	pages       int64
	// cpu is its own, and reapedCPU that of the descendants that have been waited for.
	cpu, reapedCPU time.Duration
}

// listProcesses leaves out those that end while it looks.
func listProcesses(proc string) []procEntry {
	var list []procEntry
	for _, pid := range numbersIn(proc) {
		if p, there := readProcess(proc, pid); there {
			list = append(list, p)
		}
	}
	return list
}

func readProcess(proc string, pid int) (p procEntry, there bool) {
	p = procEntry{pid: pid, dir: filepath.Join(proc, strconv.Itoa(pid))}
	data, _ := os.ReadFile(filepath.Join(p.dir, "stat"))
	stat := string(data)
	from, to := strings.IndexByte(stat, '('), strings.LastIndexByte(stat, ')')
	fields := strings.Fields(stat[to+1:])
	if from < 0 || to < from || len(fields) < 22 {
		return p, false
	}
	number := func(field int) int64 {
		n, _ := strconv.ParseInt(fields[field], 10, 64)
		return n
	}
	p.name = stat[from+1 : to]
	p.dead = fields[0] == "Z" && fields[17] == "1" // other threads may outlive the first
	p.parent, p.pages = int(number(1)), number(21)
	p.cpu, p.reapedCPU = time.Duration(number(11)+number(12))*clockTick, time.Duration(number(13)+number(14))*clockTick
	return p, true
}

// numbersIn returns the names in a folder that are numbers.
func numbersIn(dir string) []int {
	entries, _ := os.ReadDir(dir)
	var numbers []int
	for _, entry := range entries {
		if n, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

// changeTime is zero for a file that is not there.
func changeTime(path string) int64 {
	var stat syscall.Stat_t
	if syscall.Lstat(path, &stat) != nil {
		return 0
	}
	return stat.Ctim.Nano()
}
