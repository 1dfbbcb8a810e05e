package sandbox

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func realCRIU(t testing.TB) string {
	t.Helper()
	needRoot(t)
	return testenv.Program(t, "criu", ".ci/install-criu")
}

func openWithCRIU(t testing.TB) *Machine {
	t.Helper()
	m := open(t, Config{CRIU: realCRIU(t)})
	if !m.Processes {
		t.Fatal(m.Unoffered)
	}
	return m
}

func python(t testing.TB, script string, args ...string) Spec {
	testenv.Program(t, "python3", "apt-get install python3")
	return Spec{Args: append([]string{"python3", "-uc", "import os, sys, time\n" + script}, args...)}
}

const (
	pythonWaits = "\nprint('ready')\nwhile not os.path.exists('finish'): time.sleep(0.01)\n"
	shellWaits  = "\necho ready; until [ -e finish ]; do sleep 0.01; done\n"
)

func startDumpable(t testing.TB, task *Task, spec Spec) (*Process, *transcript) {
	t.Helper()
	spec.Dumpable = true
	p, out := start(t, task, spec)
	out.await(t, "ready\n")
	return p, out
}

func finish(t testing.TB, task *Task) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(task.Work, "finish"), nil, 0o644))
}

func carryOn(Needs) error { return nil }

// move kills a frozen tree, and restores it for another SeD, in a new network namespace.
func move(t *testing.T, p *Process, to *Machine, spec Spec) *Process {
	t.Helper()
	images, task := t.TempDir(), prepare(t, to)
	var needs Needs
	err := p.Dump(t.Context(), images, func(n Needs) error {
		needs = n
		defer p.Kill()
		return exec.Command("cp", "-a", p.task.Home+"/.", task.Home).Run()
	})
	check(t, err)
	if exit := p.Wait(); exit.SignalName != "SIGKILL" || exit.Err != nil {
		t.Fatalf("the original ended with %+v", exit)
	}
	check(t, p.task.Remove())
	check(t, to.Fits(needs))
	ip := testenv.Program(t, "ip", "apt-get install iproute2")
	var restored *Process
	var elsewhere sync.WaitGroup
	elsewhere.Go(func() {
		// The keeper inherits the network namespace of this thread.
		runtime.LockOSThread()
		var home *os.File
		if home, err = os.Open("/proc/thread-self/ns/net"); err != nil {
			return
		}
		defer home.Close()
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			up := exec.Command(ip, "link", "set", "lo", "up").Run()
			restored, err = task.Restore(t.Context(), spec, images)
			err = errors.Join(up, err, unix.Setns(int(home.Fd()), 0))
		}
	})
	elsewhere.Wait()
	check(t, err)
	t.Cleanup(func() { restored.Kill(); restored.Wait() })
	return restored
}

func TestProgramsMoveTwice(t *testing.T) {
	t.Parallel()
	here, there := openWithCRIU(t), openWithCRIU(t)
	for name, c := range map[string]struct {
		spec   Spec
		result string
	}{
		"C": {Spec{Args: []string{"./threads"}}, strings.Repeat("begin\n", 4) + strings.Repeat("right\n", 4)},
		"Python": {python(t, `
import fcntl, tempfile
f = open('result', 'w'); f.write('a'); f.flush(); f.write('b'); fcntl.flock(f, fcntl.LOCK_EX)
deleted = tempfile.TemporaryFile('w+'); deleted.write('c'); deleted.flush()
err = open('/dev/stderr', 'w')`+pythonWaits+`
deleted.seek(0); f.write(deleted.read()); f.close(); err.write('done\n'); err.close(); sys.exit(5)`), "abc"},
		"shell": {shell(`exec 3>result; echo a >&3
(echo b; until [ -e finish ]; do sleep 0.01; done; echo c) | cat >piped &` + shellWaits + `wait
cat piped >&3; grep NoNewPrivs /proc/self/status >&3; id -u >&3; echo done >/dev/stderr; exit 5`), "a\nb\nc\nNoNewPrivs:\t1\n65534\n"},
	} {
		t.Run(name, func(t *testing.T) {
			task := prepare(t, here)
			if name == "C" {
				cc := testenv.Program(t, "cc", "apt-get install gcc")
				check(t, exec.Command(cc, "-pthread", "-o", filepath.Join(task.Work, "threads"), "testdata/threads.c").Run())
			}
			p, out := startDumpable(t, task, c.spec)
			err := p.Dump(t.Context(), t.TempDir(), carryOn)
			check(t, err)
			for _, m := range []*Machine{there, here} {
				p = move(t, p, m, Spec{Stdout: out, Stderr: out, Cores: 1, Memory: 256 << 20})
			}
			finish(t, p.task)
			expect(t, p, out, 5, "ready\ndone\n")
			if result, _ := os.ReadFile(filepath.Join(p.task.Work, "result")); string(result) != c.result {
				t.Errorf("the program wrote %q, not %q", result, c.result)
			}
		})
	}
}

func TestOutputIsCutAtTheFrozenInstant(t *testing.T) {
	t.Parallel()
	m := openWithCRIU(t)
	p, out := startDumpable(t, prepare(t, m), shell(`echo ready; i=0; until [ -e finish ]; do echo $i; i=$((i+1)); done`))
	p = move(t, p, m, Spec{Stdout: out})
	before := len(out.String())
	testenv.Eventually(t, "the program prints more", func() bool { return len(out.String()) > before })
	finish(t, p.task)
	p.Wait()
	for i, line := range strings.Fields(out.String())[1:] {
		if line != fmt.Sprint(i) {
			t.Fatalf("line %d is %q", i, line)
		}
	}
}

func TestRestoredTreeKeepsItsClockAndGetsLimits(t *testing.T) {
	t.Parallel()
	m := openWithCRIU(t)
	p, out := startDumpable(t, prepare(t, m), python(t, pythonWaits+`
print(open('/proc/self/timens_offsets').read().split()[1][0]); b = b'x' * (512 << 20)`))
	p = move(t, p, m, Spec{Stdout: out, Memory: 64 << 20})
	finish(t, p.task)
	// The clock stood still between the dump and the restore, so it is now behind the machine's.
	if exit := p.Wait(); !exit.OutOfMemory || out.String() != "ready\n-\n" {
		t.Fatalf("ended with %+v and %q", exit, out)
	}
}

func TestFailedDumpLeavesTheTreeRunning(t *testing.T) {
	t.Parallel()
	m := openWithCRIU(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	outside, err := os.CreateTemp("", "outside")
	check(t, err)
	defer os.Remove(outside.Name())
	check(t, errors.Join(outside.Chmod(0o666), outside.Close()))

	for reason, spec := range map[string]Spec{
		"open TCP connection":          python(t, "import socket; s = socket.create_connection(sys.argv[1].split(':'))"+pythonWaits, listener.Addr().String()),
		"has outlived its parent":      shell("(sleep 1000 &)" + shellWaits),
		"outside the task's directory": shell(`exec 3>>"$1"`+shellWaits, outside.Name()),
		"the store is full":            shell(shellWaits),
	} {
		t.Run(reason, func(t *testing.T) {
			p, out := startDumpable(t, prepare(t, m), spec)
			err := p.Dump(t.Context(), t.TempDir(), func(Needs) error { return errors.New("the store is full") })
			if err == nil || !strings.Contains(err.Error(), reason) {
				t.Errorf("the dump said: %v", err)
			}
			finish(t, p.task)
			expect(t, p, out, 0, "ready\n")
			if err := p.Dump(t.Context(), t.TempDir(), carryOn); !errors.Is(err, ErrEnded) {
				t.Errorf("a dump after the end said: %v", err)
			}
		})
	}
}

func TestDumpCutShortAtAnyMoment(t *testing.T) {
	t.Parallel()
	p, out := startDumpable(t, prepare(t, openWithCRIU(t)), python(t, `
import threading
b = b'x' * (32 << 20)
for _ in range(4): threading.Thread(target=time.sleep, args=[1000], daemon=True).start()`+pythonWaits+"print(b.count(b'x') >> 20)"))
	for limit := 10 * time.Millisecond; ; limit *= 3 {
		ctx, cancel := context.WithTimeout(t.Context(), limit)
		err := p.Dump(ctx, t.TempDir(), carryOn)
		cancel()
		if err == nil {
			break
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("after %v: %v", limit, err)
		}
	}
	p = move(t, p, p.task.machine, Spec{Stdout: out})
	finish(t, p.task)
	expect(t, p, out, 0, "ready\n32\n")
}

func TestTheTreeStaysFrozenUntilTheDumpReturns(t *testing.T) {
	t.Parallel()
	p, out := startDumpable(t, prepare(t, openWithCRIU(t)), shell(shellWaits))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := p.Dump(ctx, t.TempDir(), func(Needs) error {
		cancel()
		finish(t, p.task)
		if stat, _ := os.ReadFile(fmt.Sprintf("%s/%d/stat", p.proc(), p.pid)); !strings.Contains(string(stat), ") t ") {
			t.Errorf("the program is not frozen: %s", stat)
		}
		return nil
	})
	check(t, err)
	expect(t, p, out, 0, "ready\n")
}

func TestHangingCRIU(t *testing.T) {
	t.Parallel()
	m := openWithCRIU(t)
	fake := filepath.Join(t.TempDir(), "criu")
	check(t, exec.Command("sh", "-c", `printf '#!/bin/sh\nsleep 1000\n' >"$0"; chmod +x "$0"`, fake).Run())
	check(t, errors.Join(os.Chmod(filepath.Dir(fake), 0o755), os.Chmod(filepath.Dir(filepath.Dir(fake)), 0o755)))
	if hung := open(t, Config{CRIU: fake, trialDeadline: 100 * time.Millisecond}); hung.Processes || !strings.Contains(fmt.Sprint(hung.Unoffered), "did not finish") {
		t.Errorf("a CRIU that hangs gives %v, %q", hung.Processes, hung.Unoffered)
	}

	p, out := startDumpable(t, prepare(t, m), shell(shellWaits))
	images := t.TempDir()
	err := p.Dump(t.Context(), images, carryOn)
	check(t, err)
	m.criu, m.fixedDeadline = fake, 100*time.Millisecond
	if err := p.Dump(t.Context(), t.TempDir(), carryOn); !errors.Is(err, fault.Deadline) {
		t.Errorf("the dump said: %v", err)
	}
	if _, err := prepare(t, m).Restore(t.Context(), Spec{}, images); !errors.Is(err, fault.Deadline) {
		t.Errorf("the restore said: %v", err)
	}
	finish(t, p.task)
	expect(t, p, out, 0, "ready\n")
}

func TestCrashAfterAnAbandonedDumpIsTheMachinesFault(t *testing.T) {
	t.Parallel()
	p, _ := startDumpable(t, prepare(t, openWithCRIU(t)), shell(shellWaits+"kill -TRAP $$"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := p.Dump(ctx, t.TempDir(), carryOn); !errors.Is(err, context.Canceled) {
		t.Errorf("the dump said: %v", err)
	}
	finish(t, p.task)
	if exit := p.Wait(); exit.Err == nil {
		t.Errorf("ended with %+v", exit)
	}
}

func TestWhatARestoreNeeds(t *testing.T) {
	t.Parallel()
	m := openWithCRIU(t)
	p, _ := startDumpable(t, prepare(t, m), shell("exec 3>open 4</etc/passwd"+shellWaits))
	images := t.TempDir()
	var needs Needs
	check(t, p.Dump(t.Context(), images, func(n Needs) error {
		needs = n
		return nil
	}))
	code := slices.IndexFunc(needs.Files, func(f File) bool { return f.Hash != nil })
	data := slices.IndexFunc(needs.Files, func(f File) bool { return f.Path == "/etc/passwd" })
	for words, change := range map[string]func(*Needs){
		"is for vax":          func(n *Needs) { n.Platform = "vax" },
		"lacks avx9":          func(n *Needs) { n.Features = []string{"avx9"} },
		"pages of 7":          func(n *Needs) { n.PageSize = 7 },
		"task-user":           func(n *Needs) { n.UID++ },
		"another version":     func(n *Needs) { n.Files[code].Hash = []byte{1} },
		`version of "/etc/pa`: func(n *Needs) { n.Files[data].Size++ },
		`lacks "/absent"`:     func(n *Needs) { n.Files[code].Path = "/absent" },
	} {
		other := needs
		other.Files = slices.Clone(needs.Files)
		change(&other)
		if err := m.Fits(other); !errors.Is(err, fault.Incompatible) || !strings.Contains(err.Error(), words) {
			t.Errorf("want %q, got %v", words, err)
		}
	}
	if _, err := prepare(t, m).Restore(t.Context(), Spec{}, images); err == nil || !strings.Contains(err.Error(), "work/open") {
		t.Errorf("a restore without the open file said: %v", err)
	}
	if _, err := prepare(t, m).Restore(t.Context(), Spec{}, t.TempDir()); !errors.Is(err, fault.Damaged) {
		t.Errorf("a restore without an image said: %v", err)
	}
}
