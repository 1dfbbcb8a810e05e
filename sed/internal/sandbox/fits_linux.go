package sandbox

import (
	"bytes"
	"crypto/sha256"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/criu"
)

// Fits says what this machine lacks to restore an image, if anything.
func (m *Machine) Fits(needs Needs) error {
	lacks := func(format string, args ...any) error { return fault.New(fault.Incompatible, format, args...) }
	missing := slices.DeleteFunc(slices.Clone(needs.Features), func(f string) bool { return slices.Contains(processorFeatures(), f) })
	switch {
	case needs.Platform != m.Platform():
		return lacks("the image is for %s, and this SeD is %s", needs.Platform, m.Platform())
	case !m.Processes:
		return errNoDumps
	case needs.PageSize != os.Getpagesize():
		return lacks("the image needs memory pages of %d bytes, and this SeD's have %d", needs.PageSize, os.Getpagesize())
	case len(missing) > 0:
		return lacks("this SeD's processor lacks %s", strings.Join(missing, ", "))
	case m.account != account{needs.UID, needs.GID}:
		return lacks("the program ran as user %d:%d, and this SeD's task-user is %d:%d", needs.UID, needs.GID, m.account.UID, m.account.GID)
	case needs.OwnClock && !m.ownClock:
		return lacks("this SeD's kernel lacks time namespaces")
	}
	if !criu.MayRaiseLimits() {
		for i, own := range hardLimits("/proc/self") {
			if i < len(needs.Limits) && needs.Limits[i] > own.value {
				return lacks("this SeD's hard limit on %s, %d, is below the program's, and it lacks CAP_SYS_RESOURCE to raise it", own.name, own.value)
			}
		}
	}
	for _, file := range needs.Files {
		info, err := os.Stat(file.Path)
		if err != nil {
			return lacks("this SeD lacks %q, which the program uses", file.Path)
		}
		same := sizeOf(info) == file.Size
		if same && file.Size >= 0 && len(file.Hash) > 0 {
			hash, _ := m.hashes.of(file.Path, info)
			same = bytes.Equal(hash, file.Hash)
		}
		if !same {
			return lacks("this SeD has another version of %q, which the program uses", file.Path)
		}
	}
	return nil
}

// hashes remembers the hash of each file until the file changes.
type hashes struct{ known sync.Map }

type hashed struct {
	inode   uint64
	changed syscall.Timespec
	size    int64
	sum     []byte
}

func (h *hashes) of(path string, info fs.FileInfo) ([]byte, error) {
	stat := info.Sys().(*syscall.Stat_t)
	if value, ok := h.known.Load(path); ok {
		if old := value.(hashed); old.inode == stat.Ino && old.changed == stat.Ctim && old.size == stat.Size {
			return old.sum, nil
		}
	}
	// A user may replace the file with a FIFO at any moment, which must not block the SeD.
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, io.NewSectionReader(file, 0, stat.Size)); err != nil {
		return nil, err
	}
	sum := hash.Sum(nil)
	h.known.Store(path, hashed{stat.Ino, stat.Ctim, stat.Size, sum})
	return sum, nil
}
