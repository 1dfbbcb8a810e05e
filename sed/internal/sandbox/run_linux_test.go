package sandbox

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

// The tests named TestAlways run once more for each weaker kind of SeD.
func TestWeakerSeDs(t *testing.T) {
	needRoot(t)
	testenv.Program(t, "setpriv", "apt-get install util-linux")
	const asUser = "exec setpriv --reuid 4242 --regid 4242 --clear-groups"
	everyone := []syscall.SysProcIDMap{{Size: 65536}}
	for name, c := range map[string]struct {
		script, admits string
		attr           *syscall.SysProcAttr
	}{
		"user":                    {asUser, "isolation 1: [Tasks run as the SeD's own user", nil},
		"root without namespaces": {"exec setpriv --bounding-set -sys_admin", "can signal other tasks", nil},
		"user without namespaces": {"echo 0 >/proc/sys/user/max_user_namespaces && " + asUser, "can read the node's keys",
			&syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: everyone, GidMappings: everyone, GidMappingsEnableSetgroups: true}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			self, err := os.Open("/proc/self/exe")
			check(t, err)
			defer self.Close()
			cmd := exec.Command("sh", "-c", c.script+" /proc/self/fd/3 -test.run ^TestAlways -test.v")
			cmd.Dir, cmd.ExtraFiles, cmd.SysProcAttr = "/", []*os.File{self}, c.attr
			cmd.Env = append(os.Environ(), "TMPDIR=/tmp")
			if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), c.admits) {
				t.Errorf("%v; want an admission of %q in:\n%s", err, c.admits, out)
			}
		})
	}
}

func TestAlwaysOutputAndExit(t *testing.T) {
	m := open(t, Config{})
	p, out := start(t, prepare(t, m), shell(`cat; echo "$1" >/dev/stderr; exit 7`, "a 'b' \xff"))
	expect(t, p, out, 7, "a 'b' \xff\n")
	p, out = start(t, prepare(t, m), shell(`head -c 1000000 /dev/zero`))
	expect(t, p, out, 0, strings.Repeat("\x00", 1e6))
	p, _ = start(t, prepare(t, m), shell(`kill $$`))
	if exit := p.Wait(); exit != (Exit{Code: 143, Signal: 15, SignalName: "SIGTERM"}) {
		t.Errorf("ended with %+v", exit)
	}
}

func TestAlwaysFilesAndEnvironment(t *testing.T) {
	t.Setenv("COPPICE_TOKEN", "secret")
	t.Setenv("TZ", "UTC")
	task := prepare(t, open(t, Config{}))
	check(t, os.WriteFile(filepath.Join(task.Work, "input"), nil, 0o600))
	check(t, os.WriteFile(filepath.Join(task.Control, "note"), []byte("note\n"), 0o644))
	spec := shell(`echo >>input; touch "$HOME/a" "$TMPDIR/a" "$1/a"; cat "$2/note"; echo "$COPPICE_TOKEN,$TZ,$A"
grep NoNewPrivs /proc/self/status; ls /proc/self/fd`, task.Inside(task.Checkpoint), task.Inside(task.Control))
	spec.Env = []string{"A=1", "A=2"}
	p, out := start(t, task, spec)
	expect(t, p, out, 0, "note\n,UTC,2\nNoNewPrivs:\t1\n0\n1\n2\n3\n")
	_, err := os.Stat(filepath.Join(task.Checkpoint, "a"))
	check(t, err)
}

func TestAlwaysFindsTheProgram(t *testing.T) {
	m := open(t, Config{})
	for _, c := range []struct {
		program, text string
		mode          os.FileMode
		want          error
		words         string
	}{
		{"./x", "#!/bin/sh\n", 0o700, nil, ""},
		{"true", "", 0o600, nil, ""},
		{"absent", "", 0o600, ErrNotFound, `"absent"`},
		{"./absent", "", 0o600, ErrNotFound, `"./absent"`},
		{"x", "", 0o700, ErrNotFound, `write "./x"`},
		{"./x", "#!/bin/sh\n", 0o600, ErrNotRunnable, "chmod +x"},
		{"./x", "echo\n", 0o700, ErrNotRunnable, "#!"},
		{"./x", "#!/bin/sh\r\n", 0o700, ErrNotRunnable, "CRLF"},
		{"./x", "#!/absent\n", 0o700, ErrNotRunnable, `interpreter "/absent"`},
		{"a\x00", "", 0o600, ErrNotRunnable, "NUL"},
	} {
		task := prepare(t, m)
		check(t, os.WriteFile(filepath.Join(task.Work, "x"), []byte(c.text), c.mode))
		check(t, os.Mkdir(filepath.Join(task.Work, "closed"), 0))
		p, err := task.Start(t.Context(), Spec{Args: []string{c.program}, Env: []string{"PATH=closed:" + defaultPath}})
		if !errors.Is(err, c.want) || !strings.Contains(fmt.Sprint(err), c.words) {
			t.Errorf("%q holding %q: %v", c.program, c.text, err)
		}
		if err == nil && p.Wait() != (Exit{}) {
			t.Errorf("%q ended with %+v", c.program, p.Wait())
		}
	}
}

// scatter leaves three processes that sleep for $1: a child, an orphan, and one in its own session.
const scatter = `sleep "$1" & (sleep "$1" &); (setsid sh -c 'trap "" TERM HUP; exec sleep "$0"' "$1" &)` + shellWaits

func newMark() string { return fmt.Sprint(1e6 + rand.IntN(1e9)) }

// marked counts the processes whose command line holds the words.
func marked(words ...string) int {
	count := 0
	for _, p := range procfs.List("/proc") {
		if line, _ := os.ReadFile(filepath.Join(p.Dir, "cmdline")); strings.Contains(string(line), strings.Join(words, "\x00")) {
			count++
		}
	}
	return count
}

func awaitScattered(t *testing.T, mark string) {
	t.Helper()
	testenv.Eventually(t, "the processes have scattered", func() bool { return marked("sleep", mark) == 3 })
}

func TestAlwaysNothingSurvives(t *testing.T) { testNothingSurvives(t, open(t, Config{}), "") }

func testNothingSurvives(t *testing.T, m *Machine, image string) {
	for name, end := range map[string]func(*Process){
		"kill": (*Process).Kill,
		"exit": func(p *Process) { finish(t, p.task); p.Wait() },
	} {
		mark := newMark()
		spec := shell(scatter, mark)
		spec.Image = image
		p, _ := start(t, prepare(t, m), spec)
		awaitScattered(t, mark)
		end(p)
		if left, exit := marked(mark), p.Wait(); left != 0 || exit.Err != nil {
			t.Errorf("%d processes survived the %s: %+v", left, name, exit)
		}
	}
}

func TestAlwaysNothingSurvivesTheSeD(t *testing.T) { testNothingSurvivesTheSeD(t, doomed{}) }

func TestNothingFrozenSurvivesTheSeD(t *testing.T) {
	testNothingSurvivesTheSeD(t, doomed{CRIU: realCRIU(t)})
}

func TestAlwaysHidesWhatItClaimsTo(t *testing.T) {
	m := open(t, Config{})
	t.Logf("isolation %d: %v", m.isolation, m.Unenforced)
	key := filepath.Join(m.stateDir, "key")
	check(t, os.WriteFile(key, nil, 0o600))
	neighbour, foreign := prepare(t, m), prepare(t, open(t, Config{}))
	for _, task := range []*Task{neighbour, foreign} {
		_, out := start(t, task, shell(shellWaits))
		out.await(t, "ready")
	}
	var hidden []string
	if m.isolation != subreaper || m.account != ownAccount() {
		hidden = append(hidden, key, fmt.Sprintf("/proc/%d/environ", os.Getpid()))
	}
	if m.isolation != subreaper {
		hidden = append(hidden, neighbour.Work, "/proc/1/environ")
	}
	if m.isolation == rootNamespaces {
		hidden = append(hidden, foreign.Work)
	}
	if len(hidden) == 0 {
		return
	}
	task := prepare(t, m)
	p, out := start(t, task, shell(`touch "$1/x" 2>/dev/null && echo control; shift
for path; do (: <"$path") 2>/dev/null && echo "$path"; done; grep CapEff /proc/self/status`, append([]string{task.Inside(task.Control)}, hidden...)...))
	expect(t, p, out, 0, "CapEff:\t0000000000000000\n")
}

func TestLinksInHomeAreNotFollowed(t *testing.T) {
	needRoot(t)
	task, outside := prepare(t, open(t, Config{})), t.TempDir()
	check(t, os.Symlink(outside, filepath.Join(task.Work, "link")))
	p, out := start(t, task, shell("id -u; id -G"))
	expect(t, p, out, 0, "65534\n65534\n")
	if info, err := os.Stat(outside); err != nil || info.Sys().(*syscall.Stat_t).Uid != 0 {
		t.Errorf("the link's target changed hands (%v)", err)
	}
}

func TestOutOfMemorySparesTheNeighbour(t *testing.T) {
	needRoot(t)
	m := open(t, Config{})
	modest, greedy := shell(shellWaits), python(t, "b = b'x' * (512 << 20)")
	modest.Memory, greedy.Memory = 64<<20, 64<<20
	neighbour, out := start(t, prepare(t, m), modest)
	p, _ := start(t, prepare(t, m), greedy)
	if exit := p.Wait(); !exit.OutOfMemory || exit.Err != nil {
		t.Errorf("ended with %+v", exit)
	}
	finish(t, neighbour.task)
	expect(t, neighbour, out, 0, "ready\n")
}

func TestBadSettings(t *testing.T) {
	for setting, config := range map[string]Config{
		"task-user":        {Account: "no such account", CRIU: off, Engine: off},
		"criu":             {CRIU: "/absent", Engine: off},
		"container-engine": {CRIU: off, Engine: "/absent"},
	} {
		config.StateDir = t.TempDir()
		if _, err := Open(t.Context(), config); err == nil || !strings.HasPrefix(err.Error(), setting+": ") {
			t.Errorf("%s: %v", setting, err)
		}
	}
}

func BenchmarkStart(b *testing.B) {
	m := open(b, Config{})
	for b.Loop() {
		task, err := m.Prepare(filepath.Join(m.stateDir, "work", "task"))
		check(b, err)
		p, err := task.Start(b.Context(), Spec{Args: []string{"true"}})
		check(b, err)
		check(b, errors.Join(p.Wait().Err, task.Remove()))
	}
}
