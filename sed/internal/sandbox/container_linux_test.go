package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testimage"
	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

func TestContainers(t *testing.T) {
	t.Parallel()
	podman := testimage.New(t)
	m := open(t, Config{Engine: podman.Program})

	task := prepare(t, m)
	check(t, os.WriteFile(filepath.Join(task.Control, "note"), []byte("note\n"), 0o644))
	spec := shell(`touch made "$TMPDIR/a"; cat "$1/note"; id -u; exit 3`, task.Inside(task.Control))
	spec.Image = testimage.Busybox
	p, out := start(t, task, spec)
	expect(t, p, out, 3, "note\n65534\n")
	_, err := os.Stat(filepath.Join(task.Work, "made"))
	check(t, err)

	for want, image := range map[error]string{ErrNotFound: testimage.Busybox, ErrNoImage: "localhost/absent"} {
		p, _ := start(t, prepare(t, m), Spec{Image: image, Args: []string{"absent"}})
		if exit := p.Wait(); !errors.Is(exit.Refused, want) || exit.Err != nil {
			t.Errorf("want %v, got %+v", want, exit)
		}
	}

	testAnEarlyKillLeavesNoCgroup(t, m, podman)
	testNothingSurvives(t, m, testimage.Busybox)
	testNothingSurvivesTheSeD(t, doomed{Engine: podman.Program, Image: testimage.Busybox})
	if left := podman.Containers(t); len(left) > 0 {
		t.Errorf("containers are left: %v", left)
	}
}

// testAnEarlyKillLeavesNoCgroup kills a task as soon as podman has begun to start its container.
func testAnEarlyKillLeavesNoCgroup(t *testing.T, m *Machine, podman *testimage.Podman) {
	p, _ := start(t, prepare(t, m), Spec{Image: testimage.Busybox, Args: []string{"sleep", "600"}})
	var id string
	testenv.Eventually(t, "podman starts the container's monitor", func() bool {
		for _, process := range procfs.List("/proc") {
			if process.Name != "conmon" {
				continue
			}
			line, _ := os.ReadFile(filepath.Join(process.Dir, "cmdline"))
			if _, rest, named := strings.Cut(string(line), "\x00-c\x00"); named && strings.Contains(rest, filepath.Dir(podman.Program)+"/") {
				id, _, _ = strings.Cut(rest, "\x00")
			}
		}
		return id != ""
	})
	p.Kill()
	if exit := p.Wait(); exit.SignalName != "SIGKILL" || exit.Err != nil {
		t.Errorf("ended with %+v", exit)
	}
	testenv.Eventually(t, "the container's cgroups are gone", func() bool {
		left := false
		_ = filepath.WalkDir("/sys/fs/cgroup", func(path string, _ fs.DirEntry, _ error) error {
			left = left || strings.Contains(path, id)
			return nil
		})
		return !left
	})
}
