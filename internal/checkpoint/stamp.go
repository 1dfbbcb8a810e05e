package checkpoint

import (
	"cmp"
	"io/fs"
)

// stamp changes whenever a file does, except by a write to a shared mapping.
type stamp struct {
	device, inode, links    uint64
	size, modified, changed int64
}

// aliases holds the first name that was seen of each file that has several.
type aliases map[[2]uint64]string

// first returns an earlier name of the file, or else notes this one and returns "".
func (a *aliases) first(info fs.FileInfo, name string) string {
	s, _ := stampOf(info)
	if s.links < 2 || !info.Mode().IsRegular() {
		return ""
	}
	if *a == nil {
		*a = aliases{}
	}
	file := [2]uint64{s.device, s.inode}
	earlier := (*a)[file]
	(*a)[file] = cmp.Or(earlier, name)
	return earlier
}
