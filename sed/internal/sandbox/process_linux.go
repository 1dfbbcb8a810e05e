package sandbox

import (
	"context"
	"crypto/rand"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/internal/cgroup"
	"github.com/coppice-grid/coppice/internal/fault"
)

// firstPID leaves the numbers below it to the threads of the keeper that restores the tree.
// The kernel does not return to them either when the numbers wrap around.
const firstPID = 300

// tether is a keeper, and the SeD's ties to it.
type tether struct {
	keeper  *exec.Cmd
	socket  *os.File
	send    *gob.Encoder
	answers *gob.Decoder
	group   *cgroup.Group // nil in a container, whose engine sets the limits
	outputs []*output
}

// Process is the running tree of a task.
type Process struct {
	tether
	task      *Task
	spec      Spec
	began     time.Time
	orders    orders
	container *contained // nil outside one
	pid       int        // of the program, as the keeper sees it
	needs     Needs      // as of the latest dump
	frozen    time.Time  // when that began to stop the tree

	earlierCPU time.Duration // of what the keeper reaped before the program
	metering   sync.Mutex
	usage      Usage

	// handover orders a kill with the keeper's passing to the next task, after which parked holds.
	handover  sync.Mutex
	parked    bool
	killed    atomic.Bool
	disturbed atomic.Bool   // CRIU is at work, or its last dump was abandoned
	gone      chan struct{} // closed when nothing of the tree runs
	done      chan struct{} // closed when exit is set
	exit      Exit
}

// refusal is a command's own fault. Its kind is one of the exported errors.
type refusal struct {
	kind error
	text string
}

func (r refusal) Error() string   { return r.text }
func (r refusal) Unwrap() []error { return []error{r.kind, fault.Invalid} }

// Start hands Home to the task's account and starts the program. The context bounds only the start.
func (t *Task) Start(ctx context.Context, spec Spec) (*Process, error) {
	if len(spec.Args) == 0 || spec.Args[0] == "" {
		return nil, refusal{ErrNotFound, "the command is empty; name a program"}
	}
	if slices.ContainsFunc(slices.Concat(spec.Args, spec.Env), func(s string) bool { return strings.ContainsRune(s, 0) }) {
		return nil, refusal{ErrNotRunnable, fmt.Sprintf("cannot run %q: an argument or variable holds a NUL byte; pass such data in a file", spec.Args[0])}
	}
	if spec.Image != "" && spec.Dumpable {
		return nil, fault.New(fault.Invalid, "a task in a container cannot have process checkpoints; use --checkpoint files")
	}
	if spec.Image != "" {
		return t.startContainer(ctx, spec)
	}
	o := t.orders()
	o.Args, o.Env = spec.Args, t.environment(spec)
	if o.Isolation != subreaper {
		o.Namespaces, o.Again = unix.CLONE_NEWIPC, t.kin != "" && !spec.Dumpable
	}
	if spec.Dumpable {
		if !t.machine.Processes {
			return nil, errNoDumps
		}
		o.LastPID = firstPID
		if t.machine.ownClock {
			o.Namespaces |= unix.CLONE_NEWTIME
		}
	}
	return t.launch(ctx, &Process{spec: spec, orders: o}, nil)
}

func (t *Task) orders() orders {
	m := t.machine
	return orders{
		Isolation: m.isolation, Account: m.account,
		StateDir: m.stateDir, Root: t.root, View: t.Inside(t.root), Dir: t.Inside(t.Work),
	}
}

// launch has a new keeper carry out the orders of a process.
func (t *Task) launch(ctx context.Context, p *Process, images *os.File) (*Process, error) {
	p.task, p.began, p.gone, p.done = t, time.Now(), make(chan struct{}), make(chan struct{})
	var err error
	fresh := t.idle == nil
	if fresh || !t.untouched() {
		err = t.machine.account.give(t.Home)
	}
	if err == nil && fresh {
		err = p.startKeeper(images)
	} else if err == nil {
		p.tether, t.idle = t.idle.tether, nil
		p.outputs[0].redirect(p.spec.Stdout)
		p.outputs[1].redirect(p.spec.Stderr)
	}
	if err != nil {
		p.release()
		return nil, setupError(err)
	}
	stop := context.AfterFunc(ctx, p.signal)
	var started report
	if p.group != nil && fresh {
		err = p.group.Add(p.keeper.Process.Pid)
	}
	if err == nil {
		err = p.send.Encode(p.orders)
	}
	if err == nil {
		err = p.answers.Decode(&started)
	}
	interrupted := !stop()
	if !interrupted && err == nil && started.Problem == "" {
		p.pid, p.earlierCPU = started.PID, started.CPU
		go p.watch()
		return p, nil
	}

	p.signal()
	p.watch()
	switch {
	case interrupted:
		return nil, context.Cause(ctx)
	case started.NotFound:
		return nil, refusal{ErrNotFound, started.Problem}
	case started.NotRunnable:
		return nil, refusal{ErrNotRunnable, started.Problem}
	case p.exit.OutOfMemory:
		return nil, refusal{ErrNotRunnable, fmt.Sprintf("the task ran out of its %d bytes of memory while it started; ask for more", p.spec.Memory)}
	case err != nil:
		return nil, setupError(err)
	}
	return nil, fault.New(fault.Unavailable, "%s", started.Problem)
}

func setupError(err error) error {
	return fault.New(fault.Unavailable, "cannot set up the task: %w; check the SeD's memory, and its limits on processes and open files", err)
}

func (p *Process) startKeeper(images *os.File) (err error) {
	m := p.task.machine
	if p.spec.Image == "" {
		if p.group, err = m.groups.New(rand.Text(), p.spec.Cores, p.spec.Memory); err != nil {
			return err
		}
	}
	var ends []*os.File
	var writing sync.Mutex
	for _, to := range []io.Writer{p.spec.Stdout, p.spec.Stderr} {
		out, end, err := newOutput(to, m.account, &writing)
		if err != nil {
			return err
		}
		defer end.Close()
		p.outputs, ends = append(p.outputs, out), append(ends, end)
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	_ = unix.SetNonblock(pair[0], true) // so that a waiting task takes no thread
	p.socket = os.NewFile(uintptr(pair[0]), "keeper")
	p.send, p.answers = gob.NewEncoder(p.socket), gob.NewDecoder(p.socket)
	theirs := os.NewFile(uintptr(pair[1]), "keeper")
	defer theirs.Close()

	p.keeper = &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{keeperName}, Env: []string{"GOMAXPROCS=1"}, Dir: "/",
		Stdout: ends[0], Stderr: ends[1], ExtraFiles: []*os.File{theirs, images},
		SysProcAttr: p.orders.Isolation.attributes(),
	}
	return p.keeper.Start()
}

func (i isolation) attributes() *syscall.SysProcAttr {
	attr := &syscall.SysProcAttr{Setsid: true}
	if i != subreaper {
		attr.Cloneflags = unix.CLONE_NEWPID | unix.CLONE_NEWNS
	}
	if i == userNamespaces {
		own := ownAccount()
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: own.UID, HostID: own.UID, Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: own.GID, HostID: own.GID, Size: 1}}
		attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN}
	}
	return attr
}

// watch waits for the end of the tree, and cleans up after it.
func (p *Process) watch() {
	var ended report
	unreported := p.answers.Decode(&ended) != nil
	// The exit code of an engine whose container was taken away is not the program's.
	removed := p.container != nil && p.killed.Load()
	p.raiseUsage(Usage{ended.CPU - p.earlierCPU, ended.Memory})
	if !unreported && p.orders.Again && p.park(ended) {
		return
	}
	keeperErr := p.keeper.Wait()
	starved := false
	if p.group != nil {
		starved = p.group.OutOfMemory()
		if p.orders.Isolation == subreaper && keeperErr != nil {
			_ = p.group.Kill() // the keeper did not live to sweep
		}
	}
	if keeperErr != nil {
		p.orders.removeContainer()
	}
	close(p.gone)

	if unreported || removed {
		ended.Status = syscall.WaitStatus(unix.SIGKILL)
	}
	p.exit = exitOf(ended.Status)
	p.exit.OutOfMemory = starved && p.exit.Code != 0
	switch {
	case unreported && !starved && !p.killed.Load():
		p.exit.Err = fault.New(fault.Unavailable, "the process that kept the task ended unexpectedly (%v); see the machine's system log", keeperErr)
	case p.disturbed.Load() && slices.Contains([]syscall.Signal{unix.SIGTRAP, unix.SIGSEGV, unix.SIGILL}, ended.Status.Signal()):
		p.exit.Err = fault.New(fault.Unavailable, "the program crashed with %s after a dump that CRIU did not finish; check CRIU on the SeD", p.exit.SignalName)
	case ended.Problem != "":
		p.exit.Err = fault.New(fault.Unavailable, "lost track of the task: %s; see the machine's system log", ended.Problem)
	}
	p.release()
	if p.container != nil && p.exit.Err == nil && !p.killed.Load() {
		p.exit = p.container.explain(p.exit)
	}
	close(p.done)
}

// park leaves the keeper of a program that ended in the ordinary way to the next task, or else ends it.
func (p *Process) park(ended report) bool {
	p.handover.Lock()
	defer p.handover.Unlock()
	if p.parked = !p.killed.Load() && ended.Problem == "" && !p.group.OutOfMemory(); !p.parked {
		_ = p.keeper.Process.Kill()
		return false
	}
	p.Flush()
	p.exit, p.task.idle = exitOf(ended.Status), p
	close(p.gone)
	close(p.done)
	return true
}

// dismiss ends a keeper that is parked.
func (p *Process) dismiss() {
	_ = p.keeper.Process.Kill()
	_ = p.keeper.Wait()
	p.release()
}

func exitOf(status syscall.WaitStatus) Exit {
	if status.Signaled() {
		signal := status.Signal()
		name := unix.SignalName(signal)
		if name == "" {
			name = signal.String()
		}
		return Exit{Code: 128 + int(signal), Signal: int(signal), SignalName: name}
	}
	return Exit{Code: status.ExitStatus()}
}

func (p *Process) release() {
	for _, out := range p.outputs {
		out.close()
	}
	if p.socket != nil {
		p.socket.Close()
	}
	if p.group != nil {
		if err := p.group.Remove(); err != nil {
			p.task.machine.log.Warn("cannot remove a task's cgroup", "error", err)
		}
	}
}

// Flush returns once all that the tree has printed so far has reached the writers.
func (p *Process) Flush() {
	for _, out := range p.outputs {
		out.drain()
	}
}

// Wait returns when nothing of the tree runs and all its output is copied.
func (p *Process) Wait() Exit {
	<-p.done
	return p.exit
}

// Kill returns when nothing of the tree runs. It may be called at any time, and more than once.
func (p *Process) Kill() {
	p.signal()
	<-p.gone
}

func (p *Process) signal() {
	p.handover.Lock()
	defer p.handover.Unlock()
	if p.parked {
		return
	}
	p.killed.Store(true)
	if p.orders.Isolation != subreaper {
		_ = p.keeper.Process.Kill()
		return
	}
	if raw, err := p.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_WR) })
	}
	_ = p.keeper.Process.Signal(unix.SIGCONT)
}
