package commandtest

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testimage"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// living returns the processes that have the mark as an argument.
func living(mark string) (pids []int) {
	lines, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, name := range lines {
		if line, _ := os.ReadFile(name); bytes.HasPrefix(line, []byte("sleep\x00"+mark+"\x00")) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(name)))
			pids = append(pids, pid)
		}
	}
	return pids
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Skip(t, "needs root")
	}
}

func TestNoProcessOutlivesACancellationOrItsSeD(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	mark := fmt.Sprintf("600.%d", os.Getpid())
	const daemons = `trap '' TERM HUP; sleep $0 & (setsid sleep $0 >/dev/null 2>&1 &); echo ready; sleep $0; exit`
	for _, end := range []func(id string){func(id string) { r.do("job", "cancel", id) }, func(string) { r.Process("s1").Kill() }} {
		id := r.do("run", "--detach", "--", "sh", "-c", daemons, mark)
		testenv.Eventually(t, "all three run", func() bool { return len(living(mark)) == 3 })
		end(id)
		testenv.Eventually(t, "none runs", func() bool { return len(living(mark)) == 0 })
	}
	mentions(t, r.do("job", "logs", "1"), "ready")
}

func TestAnEndlessLogKeepsItsHeadAndTail(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	id := r.do("run", "--detach", "--", "sh", "-c", "echo head; yes | head -c 100000000; echo tail")
	r.do("job", "wait", id)
	log := r.do("job", "logs", id)
	if !strings.HasPrefix(log, "head\n") || !strings.HasSuffix(log, "\ntail") || len(log) > 2*command.Kept+200 || !strings.Contains(log, "bytes are left out") {
		t.Errorf("the log has %d bytes", len(log))
	}
}

func TestATaskOverItsMemoryFailsAlone(t *testing.T) {
	needRoot(t)
	t.Parallel()
	r := newRig(t, testgrid.Options{})
	r.sed("s1", "COPPICE_SLOTS=2")
	neighbour := r.do("run", "--detach", "--", "./count.sh", r.gate())
	r.awaitOutput(neighbour)
	got := r.try("run", "--memory", "64MiB", "--", "python3", "-c", "x = b'x' * (512 << 20)")
	if mentions(t, got.stderr, "out of memory", "64 MiB"); got.code != 137 {
		t.Errorf("got %+v", got)
	}
	r.openGate()
	r.awaitHistory(neighbour, "s1 succeeded")
}

func TestATestGridLeavesNoCgroups(t *testing.T) {
	needRoot(t)
	t.Parallel()
	var group string
	exists := func() (found bool) {
		_ = filepath.WalkDir("/sys/fs/cgroup", func(_ string, entry fs.DirEntry, err error) error {
			found = found || err == nil && entry.Name() == group
			return nil
		})
		return found
	}
	// This runs after the grid's own cleanups.
	t.Cleanup(func() {
		if exists() {
			t.Errorf("the cgroup %s is left", group)
		}
	})
	r, mark := newRig(t, testgrid.Options{}), fmt.Sprintf("609.%d", os.Getpid())
	r.sed("s1")
	r.do("run", "--detach", "--memory", "64MiB", "--", "sleep", mark)
	testenv.Eventually(t, "the task is in a cgroup", func() bool {
		for _, pid := range living(mark) {
			groups, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
			group = regexp.MustCompile(`coppice-[0-9a-f]{16}-.*`).FindString(string(groups))
		}
		return exists()
	})
}

func TestFailuresNameThePath(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	for _, c := range []struct {
		code int
		says string
		args []string
	}{
		{127, "no such program", []string{"--", "no such program"}},
		{1, "out/é.txt", []string{"--output", "out/é.txt", "--", "true"}},
		{1, "link", []string{"--output", "link", "--", "ln", "-s", "/etc/hostname", "link"}},
	} {
		got := r.try(append([]string{"run"}, c.args...)...)
		if mentions(t, got.stderr, c.says); got.code != c.code {
			t.Errorf("%q gave %+v", c.args, got)
		}
	}
	got := r.try("run", "--output", "out", "--", "sh", "-c", "mkdir out; ln -s /usr/bin/python3 out/python; echo 42 >out/result")
	mentions(t, got.stderr, "out/python")
	if kept, _ := filepath.Glob(filepath.Join(r.dir, "out", "*")); got.code != 1 || len(kept) != 1 || filepath.Base(kept[0]) != "result" {
		t.Errorf("got %+v, and the outputs %q", got, kept)
	}
}

func TestATaskSeesNoSecretOfItsSeD(t *testing.T) {
	needRoot(t)
	t.Parallel()
	r := newRig(t, testgrid.Options{})
	// Here nothing but the sandbox stands between a task and the state directory.
	state := filepath.Join(r.open, "state")
	r.sed("s1", "COPPICE_STATE_DIR="+state, "AWS_SECRET_ACCESS_KEY=hidden")
	must(t, filepath.WalkDir(state, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o755) }))
	got := r.try("run", "--", "sh", "-c", `id -u; env; cat "$0"/* /proc/*/environ`, state)
	if strings.HasPrefix(got.stdout, "0\n") || !strings.Contains(got.stdout, "COPPICE_JOB_ID=1") {
		t.Errorf("got %+v", got)
	}
	for _, secret := range []string{"PRIVATE KEY", "hidden", "COPPICE_TOKEN"} {
		if strings.Contains(got.stdout, secret) {
			t.Errorf("the task saw %s", secret)
		}
	}
}

func TestAnArraysInputTravelsToASeDOnce(t *testing.T) {
	t.Parallel()
	network := testnet.Isolate(t)
	if network == nil {
		return
	}
	r := newRig(t, testgrid.Options{Listen: testnet.Gateway + ":7440"})
	s := r.Node("sed", "s1", "COPPICE_SLOTS=3")
	s.Prefix = network.Host("s1").Prefix
	r.AwaitNode(s.Start().Name)
	const size, tasks = 4 << 20, 12
	data := make([]byte, size)
	_, _ = rand.Read(data)
	must(t, os.WriteFile(filepath.Join(r.dir, "data"), data, 0o600))
	got := r.do("run", "--array", fmt.Sprint("1-", tasks), "--input", "data", "--", "sh", "-c", "wc -c <data; : >data")
	if strings.Count(got, fmt.Sprint(size)) != tasks {
		t.Errorf("each task should have had a copy of its own: %s", got)
	}
	counter := r.begin(r.dir, s.Prefix[0], append(s.Prefix[1:], "cat", "/sys/class/net/grid/statistics/rx_bytes")...)()
	if received, _ := strconv.Atoi(strings.TrimSpace(counter.stdout)); received < size || received >= 2*size {
		t.Errorf("the SeD received %+v for an input of %d bytes", counter, size)
	}
}

func TestAnImageRunsOnlyWhereThereIsAnEngine(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	id := r.do("run", "--detach", "--image", testimage.Busybox, "--checkpoint", "files", "--input", "count.sh", "--", "sh", "count.sh", r.gate())
	r.await(id, "says why it waits", func(j job) bool { return strings.Contains(j.Reason, "podman or docker") })
	r.sed("s2", "COPPICE_CONTAINER_ENGINE="+testimage.New(t).Program)
	r.awaitOutput(id)
	r.do("node", "drain", "s2")
	r.do("node", "resume", "s2")
	r.awaitHistory(id, "s2 moved, s2 resumed running")
	r.do("job", "cancel", id)

	got := r.try("run", "--image", testimage.Busybox, "--output", "a b", "--", "sh", "-c", `test -e /etc/debian_version || echo "$0" >"a b"; exit 7`, "$(x) é")
	if text, _ := os.ReadFile(filepath.Join(r.dir, "a b")); got.code != 7 || string(text) != "$(x) é\n" {
		t.Errorf("got %+v and the output %q", got, text)
	}
	if got := r.try("run", "--image", testimage.Busybox, "--", "absent"); got.code != 127 {
		t.Errorf("got %+v", got)
	}
	mentions(t, r.try("run", "--image", "localhost/absent", "--", "true").stderr, "localhost/absent")
}

func TestDoctorSaysWhatASeDWithoutRootDoesNotEnforce(t *testing.T) {
	needRoot(t)
	t.Parallel()
	r := newRig(t, testgrid.Options{})
	// A file that another goroutine's child holds open for writing cannot be run, so cp makes the copy.
	r.begin(r.dir, "cp", r.coppice, r.open)()
	s := r.Node("sed", "s1", "COPPICE_STATE_DIR="+filepath.Join(r.open, "state"), "COPPICE_CONFIG=", "HOME="+r.open)
	s.Command = []string{"setpriv", "--reuid=12345", "--regid=12345", "--clear-groups", filepath.Join(r.open, "coppice"), "sed"}
	r.AwaitNode(s.Start().Name)
	if got := r.do("run", "--memory", "100MiB", "--", "id", "-u"); got != "12345" {
		t.Errorf("the task ran as %s", got)
	}
	mentions(t, r.do("doctor"), "not enforced", "memory limits")
}

func TestATaskIsToldItsGPUs(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	r.sed("s2", "COPPICE_RESOURCES=gpu=2,solver-licence=1")
	got := r.do("run", "--resources", "gpu=2,solver-licence=1", "--", "printenv", "CUDA_VISIBLE_DEVICES", "COPPICE_RESOURCE_GPU", "COPPICE_RESOURCE_SOLVER_LICENCE")
	if got != "0,1\n0,1\n0" {
		t.Errorf("it was told %q", got)
	}
}

func TestATaskFindsNothingOfTheOneBefore(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	mark := fmt.Sprintf("602.%d", os.Getpid())
	// The pauses let a folder grow old enough to be judged by its times.
	const slob = `
		echo "$COPPICE_TASK_INDEX" $(cd "$HOME" && find . -printf '%p:%m\n' | LC_ALL=C sort) $(grep -l "^sleep.$0" /proc/[0-9]*/cmdline)
		case $COPPICE_TASK_INDEX in
		1|3) sleep 2.1 ;;
		2) (setsid sleep "$0" &) ;;
		4) mkdir -p a/b; touch a/b/c "$TMPDIR/t" "$HOME/.h"; chmod 500 a/b . ;;
		6) cd; rmdir work tmp; ln -s /etc work; chmod 777 . ;;
		8) exec python3 -c "x = b'x' * (512 << 20)" ;;
		esac`
	got := r.try("run", "--array", "1-12", "--memory", "100MiB", "--", "sh", "-c", slob, mark)
	for i := 1; i <= 12; i++ {
		mentions(t, "\n"+got.stdout, fmt.Sprintf("\n%d ./checkpoint:700 ./tmp:700 ./work:700 .:700\n", i))
	}
	if os.Geteuid() == 0 {
		mentions(t, got.stderr, "11 of 12 succeeded", "task 8: it ran out of memory")
	}
}
