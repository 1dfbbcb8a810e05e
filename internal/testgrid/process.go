//go:build unix

package testgrid

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/internal/cgroup"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/sed"
)

const programVariable = "TESTGRID_PROGRAM"

// Program is something that a test binary can run in place of its tests.
type Program func(ctx context.Context) error

// Main runs the tests, or else the program that Grid started this binary for. Its SeDs offer what
// services registers, and more names further programs.
func Main(m *testing.M, services func(*sed.Server), more map[string]Program) {
	programs := map[string]Program{
		"master": func(ctx context.Context) error { return agent.ServeMaster(ctx) },
		"agent":  func(ctx context.Context) error { return agent.ServeLocal(ctx) },
		"sed": func(ctx context.Context) error {
			s := sed.New()
			services(s)
			return s.Serve(ctx)
		},
	}
	name := os.Getenv(programVariable)
	if name == "" {
		os.Exit(m.Run())
	}
	maps.Copy(programs, more)
	go func() {
		// The test holds the other end, so no process outlives it.
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	err := programs[name](ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// Process is a program that a test runs. It is killed when the test ends.
type Process struct {
	Name string
	// Dir is its state directory.
	Dir string
	// Env may change between starts. Prefix is a command to run it under, such as "ip netns exec N".
	Env, Prefix []string
	// Command, if set, runs in place of the test's own binary.
	Command []string

	t       testing.TB
	command *exec.Cmd
	exited  chan struct{}
}

// Start runs the process, or runs it again after it has exited.
func (p *Process) Start() *Process {
	p.t.Helper()
	self, err := os.Executable()
	must(p.t, err)
	log, err := os.OpenFile(p.Dir+".log", os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must(p.t, err)
	defer log.Close()
	args := slices.Concat(p.Prefix, p.Command)
	if p.Command == nil {
		args = append(args, self)
	}
	command, exited := exec.Command(args[0], args[1:]...), make(chan struct{})
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COPPICE_") })
	command.Env = slices.Concat(inherited, []string{"GORACE=atexit_sleep_ms=0"}, p.Env)
	command.Stdout, command.Stderr = log, log
	_, err = command.StdinPipe()
	must(p.t, err)
	must(p.t, command.Start())
	p.command, p.exited = command, exited
	go func() {
		_ = command.Wait() // Wait reads the exit code
		close(exited)
	}()
	return p
}

// PID returns the id of the present process.
func (p *Process) PID() int { return p.command.Process.Pid }

func (p *Process) signal(s syscall.Signal) { _ = p.command.Process.Signal(s) } // it may have exited

// Kill sends SIGKILL and waits.
func (p *Process) Kill() {
	if p.command != nil {
		p.signal(syscall.SIGKILL)
		<-p.exited
	}
}

// Terminate sends SIGTERM, and returns the exit code.
func (p *Process) Terminate() int {
	p.signal(syscall.SIGTERM)
	return p.Wait()
}

// Freeze sends SIGSTOP.
func (p *Process) Freeze() { p.signal(syscall.SIGSTOP) }

// Thaw sends SIGCONT.
func (p *Process) Thaw() { p.signal(syscall.SIGCONT) }

// Throttle lets the process run for only a percentage of the time from now on.
func (p *Process) Throttle(percent int) {
	const period = 50 * time.Millisecond
	process, exited, ended := p.command.Process, p.exited, make(chan struct{})
	go func() {
		defer close(ended)
		for process.Signal(syscall.SIGSTOP) == nil {
			time.Sleep(period * time.Duration(100-percent) / 100)
			_ = process.Signal(syscall.SIGCONT) // the next signal sees that it has exited
			time.Sleep(period * time.Duration(percent) / 100)
		}
	}()
	p.t.Cleanup(func() {
		_ = process.Kill()
		<-exited
		<-ended
	})
}

// Exited is closed when the present process has exited.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Ending gives the exit code or the signal, once the process has exited.
func (p *Process) Ending() string { return p.command.ProcessState.String() }

// Wait returns the exit code, and fails the test if the process does not exit.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(testenv.Patience):
		p.t.Fatalf("%s does not exit", p.Name)
	}
	return p.command.ProcessState.ExitCode()
}

// Log returns all that the process has printed, over all its starts.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.Dir + ".log")
	return string(text)
}

// AwaitLog waits until the log holds text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprintf("%s logs %q", p.Name, text), func() bool { return strings.Contains(p.Log(), text) })
}

func (p *Process) cleanUp() {
	log := p.Log()
	p.Kill()
	// A killed SeD leaves its tasks' cgroups to its next start, which never comes.
	cgroup.Sweep(p.Dir)
	if strings.Contains(log, "WARNING: DATA RACE") {
		p.t.Errorf("%s had a data race", p.Name)
	}
	if p.t.Failed() {
		const shown = 8 << 10
		p.t.Logf("the log of %s:\n%s", p.Name, log[max(0, len(log)-shown):])
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
