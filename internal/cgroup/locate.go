package cgroup

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

// A hierarchy is the SeD's own cgroup in one mounted tree of cgroups.
type hierarchy struct {
	dir     string
	unified bool // version 2
}

// mountinfo writes these characters of a path in octal.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// locate finds a process's cgroup for a controller, from its files "cgroup" and "mountinfo" in /proc.
func locate(controller, cgroups, mountinfo string) (*hierarchy, error) {
	own, unified := membership(controller, cgroups)
	// A path with ".." lies outside the cgroup namespace, and so outside its mounts.
	visible := own != "" && !slices.Contains(strings.Split(own, "/"), "..")
	// A later mount hides an earlier one.
	for _, line := range slices.Backward(strings.Split(mountinfo, "\n")) {
		before, after, _ := strings.Cut(line, " - ")
		mount, super := strings.Split(before, " "), strings.Split(after, " ")
		if !visible || len(mount) < 5 || len(super) < 3 {
			continue
		}
		if unified && super[0] != "cgroup2" || !unified && (super[0] != "cgroup" || !listed(controller, super[2])) {
			continue
		}
		// A container may see only a part of the tree.
		root := strings.TrimSuffix(unescape.Replace(mount[3]), "/")
		below, ok := strings.CutPrefix(own+"/", root+"/")
		if !ok {
			continue
		}
		dir := path.Join(unescape.Replace(mount[4]), below)
		if unified && path.Base(dir) == leaf {
			dir = path.Dir(dir)
		}
		return &hierarchy{dir: dir, unified: unified}, nil
	}
	return nil, fmt.Errorf("the SeD's cgroup for the %s controller is not mounted; mount cgroup2 on /sys/fs/cgroup", controller)
}

// membership returns the path of a process's cgroup. A controller that is bound to version 1
// is absent from version 2, even where both are mounted.
func membership(controller, cgroups string) (own string, unified bool) {
	for line := range strings.SplitSeq(cgroups, "\n") {
		switch f := strings.SplitN(line, ":", 3); {
		case len(f) < 3:
		case listed(controller, f[1]):
			return f[2], false
		case f[0] == "0":
			own = f[2]
		}
	}
	return own, true
}

func listed(word, commaSeparated string) bool {
	return slices.Contains(strings.Split(commaSeparated, ","), word)
}

func locateOwn(controller string) (*hierarchy, error) {
	return locate(controller, read("/proc/self", "cgroup"), read("/proc/self", "mountinfo"))
}
