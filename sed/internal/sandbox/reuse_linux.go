package sandbox

import "syscall"

// changeTime is zero for a file that is not there.
func changeTime(path string) int64 {
	var stat syscall.Stat_t
	if syscall.Lstat(path, &stat) != nil {
		return 0
	}
	return stat.Ctim.Nano()
}
