//go:build unix

package node

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestRootLeavesAMastersFilesToTheDirectorysOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Skip(t, "needs root")
	}
	const owner = 12345
	dir, outside := t.TempDir(), filepath.Join(t.TempDir(), "file")
	n, err := Claim(identity.Master, Options{Settings: map[string]string{"state-dir": dir}})
	if err != nil {
		t.Fatal(err)
	}
	err = errors.Join(os.Chown(dir, owner, owner), os.Mkdir(dir+"/raft", 0o700), os.WriteFile(dir+"/raft/log.db", nil, 0o600),
		os.WriteFile(outside, nil, 0o600), os.Symlink(outside, dir+"/soft"), os.Link(outside, dir+"/hard"))
	n.Close()
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]uint32{dir + "/lock": owner, dir + "/raft": owner, dir + "/raft/log.db": owner, outside: 0} {
		var stat syscall.Stat_t
		if err := syscall.Stat(path, &stat); err != nil || stat.Uid != want {
			t.Errorf("%s belongs to %d, not %d (%v)", path, stat.Uid, want, err)
		}
	}
}
