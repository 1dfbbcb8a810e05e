//go:build unix

package node

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// leaveToOwner gives what root wrote in another account's directory to that account. Otherwise a
// master that runs under it could not start after "sudo coppice init", "restore" or "recover".
func leaveToOwner(dir string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return ignoreAbsent(err)
	}
	defer root.Close()
	info, err := root.Stat(".")
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	return fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() && !entry.Type().IsRegular() {
			return ignoreAbsent(err)
		}
		// The owner may swap an entry meanwhile, so the check and the change are on one open file.
		f, err := root.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if err != nil {
			return ignoreAbsent(err)
		}
		defer f.Close()
		info, err := f.Stat()
		if err != nil {
			return err
		}
		// A file with a second name may be one of root's own.
		if stat := info.Sys().(*syscall.Stat_t); stat.Uid != 0 || !info.IsDir() && stat.Nlink != 1 {
			return nil
		}
		return f.Chown(int(owner.Uid), int(owner.Gid))
	})
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
