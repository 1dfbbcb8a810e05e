package sandbox

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

// instructionSet matches the flags of an x86 processor that a program can come to rely on. The
// others describe the kernel, power saving or virtualisation, and differ between like machines.
var instructionSet = regexp.MustCompile(`^(s?sse.*|avx.*|amx.*|apx.*|fma4?|bmi[12]|xsave(opt|c)?|pni|aes|vaes|v?pclmulqdq|sha_ni|gfni|f16c|abm|adx|popcnt|movbe|cx16|rdrand|rdseed|rdtscp|rtm|xop)$`)

var processorFeatures = sync.OnceValue(func() []string {
	data, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(data)) {
		name, value, _ := strings.Cut(line, ":")
		switch strings.TrimSpace(name) {
		case "flags":
			return slices.DeleteFunc(strings.Fields(value), func(flag string) bool { return !instructionSet.MatchString(flag) })
		case "Features":
			return strings.Fields(value)
		}
	}
	return nil
})

// use is how a tree uses a file.
type use struct{ code, written, mapped bool }

func (m *Machine) needsOf(members []procfs.Process, since time.Time) (Needs, error) {
	needs := Needs{
		Platform: m.Platform(), Features: processorFeatures(), PageSize: os.Getpagesize(),
		UID: m.account.UID, GID: m.account.GID, OwnClock: m.ownClock,
	}
	uses := map[string]use{}
	for _, member := range members {
		visitFiles(member, func(path string, u use) {
			uses[path] = use{code: u.code || uses[path].code, written: u.written || uses[path].written}
		})
		for i, limit := range hardLimits(member.Dir) {
			if i == len(needs.Limits) {
				needs.Limits = append(needs.Limits, 0)
			}
			needs.Limits[i] = max(needs.Limits[i], limit.value)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(uses)) {
		// An image holds the contents of a deleted file, and the kernel provides the other kinds.
		provided := func(dir string) bool { return within(path, dir) }
		if !filepath.IsAbs(path) || slices.ContainsFunc([]string{fixedView, "/proc", "/sys"}, provided) {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		file := File{Path: path, Size: sizeOf(info)}
		if uses[path].written && file.Size >= 0 {
			return needs, fmt.Errorf("it writes %q, which is outside the task's directory and so cannot be put back; write to the working directory or $TMPDIR", path)
		}
		if file.Size >= 0 && info.ModTime().After(since) && !info.ModTime().After(time.Now()) {
			// CRIU restores nothing whose files have changed size, so no SeD could resume it, not even this one.
			return needs, fmt.Errorf("it has %q open, which is outside the task's directory and has changed while it ran; close that between uses, or send it as an input", path)
		}
		if uses[path].code && file.Size >= 0 {
			if file.Hash, err = m.hashes.of(path, info); err != nil {
				return needs, err
			}
		}
		needs.Files = append(needs.Files, file)
	}
	return needs, nil
}

// Mapped returns the files within Home that the tree writes through memory, whose times need not move.
func (p *Process) Mapped() (names []string) {
	home := p.task.Inside(p.task.Home)
	for _, member := range procfs.List(p.proc()) {
		visitFiles(member, func(path string, u use) {
			if name, inside := strings.CutPrefix(path, home+"/"); inside && u.mapped && u.written {
				names = append(names, name)
			}
		})
	}
	return names
}

func sizeOf(info fs.FileInfo) int64 {
	if !info.Mode().IsRegular() {
		return -1
	}
	return info.Size()
}

// visitFiles visits what a process has mapped, has open, or works in.
func visitFiles(p procfs.Process, visit func(path string, u use)) {
	mappings, _ := os.ReadFile(filepath.Join(p.Dir, "maps"))
	for line := range strings.Lines(string(mappings)) {
		if i := strings.IndexByte(line, '/'); i >= 0 {
			mode := strings.Fields(line)[1]
			path := strings.ReplaceAll(strings.TrimSuffix(line[i:], "\n"), `\012`, "\n")
			visit(path, use{code: mode[2] == 'x', written: mode[1] == 'w' && mode[3] == 's', mapped: true})
		}
	}
	links := []string{"cwd"}
	for _, fd := range procfs.Numbers(filepath.Join(p.Dir, "fd")) {
		links = append(links, "fd/"+strconv.Itoa(fd))
	}
	for _, name := range links {
		link := filepath.Join(p.Dir, name)
		path, _ := os.Readlink(link)
		// The mode of a descriptor's link says how it was opened.
		if info, err := os.Lstat(link); err == nil {
			visit(path, use{written: name != "cwd" && info.Mode()&0o200 != 0})
		}
	}
}

type limit struct {
	name  string
	value uint64
}

// hardLimits returns the limits of a process, in the kernel's order.
func hardLimits(dir string) []limit {
	const nameWidth = 26
	data, _ := os.ReadFile(filepath.Join(dir, "limits"))
	var limits []limit
	for line := range strings.Lines(string(data)) {
		if !strings.HasPrefix(line, "Max ") {
			continue
		}
		value, err := strconv.ParseUint(strings.Fields(line[nameWidth:])[1], 10, 64)
		if err != nil {
			value = unix.RLIM_INFINITY
		}
		limits = append(limits, limit{strings.TrimSpace(line[len("Max "):nameWidth]), value})
	}
	return limits
}
