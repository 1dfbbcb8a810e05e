package sandbox

import (
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

const (
	keeperName = "coppice-keeper"

	// These descriptors follow the keeper's standard three.
	socketFD = 3
	imagesFD = 4
)

// orders is what a SeD tells a keeper about a program. Closing the socket orders it to kill the tree.
type orders struct {
	Isolation            isolation
	Account              account
	StateDir, Root, View string // Root holds Home and Control, which the task sees in View
	Dir                  string
	Args, Env            []string
	Namespaces           uintptr  // those that the program gets for itself
	Again                bool     // if set, the keeper clears its namespace after the program, and takes further orders
	LastPID              int      // if not zero, new processes are numbered from here
	RestoredPID          int      // if not zero, Args is CRIU, which brings back this process
	Cleanup              []string // if not empty, Args is a container engine, and this removes the container
}

// report is a keeper's answer: one when the program has started or cannot, and one when it ends.
type report struct {
	PID                   int // as the keeper sees it
	Problem               string
	NotFound, NotRunnable bool
	Status                syscall.WaitStatus
	// CPU is that of all that the keeper has ever reaped, and Memory the peak of the largest since its last report.
	CPU    time.Duration
	Memory uint64
}

// The keeper never returns to main, so any program that holds a SeD can be one. During init the
// goroutine stays on one thread, which the attributes that the program inherits depend on.
func init() {
	if len(os.Args) == 1 && os.Args[0] == keeperName {
		keep()
		syscall.Exit(0)
	}
}

func keep() {
	// This includes the descriptors that whoever started the SeD left open.
	if unix.CloseRange(socketFD, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC) != nil {
		for _, fd := range procfs.Numbers("/proc/self/fd") {
			if fd >= socketFD {
				syscall.CloseOnExec(fd)
			}
		}
	}
	// Only the SeD ends a task. Unlike ignoring these, catching them is not inherited.
	signal.Notify(make(chan os.Signal, 1), unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGQUIT)

	socket := os.NewFile(socketFD, "socket")
	var o orders
	incoming := gob.NewDecoder(socket)
	if incoming.Decode(&o) != nil {
		return
	}
	answers := gob.NewEncoder(socket)
	if err := o.enclose(); err != nil {
		_ = answers.Encode(report{Problem: err.Error()})
		return
	}
	if o.Again {
		serve(o, incoming, answers)
		return
	}
	var r reaper
	defer o.sweep(&r)

	whenClosed := func(kill func()) {
		_, _ = socket.Read(make([]byte, 1))
		kill()
	}
	if o.Isolation != subreaper {
		go whenClosed(func() { syscall.Exit(0) }) // the kernel kills the rest of the namespace
	}
	var started report
	if o.RestoredPID != 0 {
		started = o.restoreProgram(&r)
	} else {
		started = o.startProgram()
	}
	_ = answers.Encode(r.stamp(started))
	if started.Problem != "" {
		return
	}
	if o.Isolation == subreaper {
		program, _ := os.FindProcess(started.PID) // a handle, which outlives the number
		go whenClosed(func() { o.kill(program) })
	}
	ended := r.reap(anyChild, started.PID)
	// What the program leaves behind counts too, once it is reaped.
	if os.Getpid() == 1 {
		r.clear()
	} else if len(o.Cleanup) == 0 {
		o.sweep(&r)
	}
	_ = answers.Encode(r.stamp(ended))
}

// serve runs one program after another, as process 1 of a namespace.
func serve(o orders, incoming *gob.Decoder, answers *gob.Encoder) {
	go func() {
		// This is woken by no order, but only by the end of the socket.
		for closed := []unix.PollFd{{Fd: socketFD, Events: unix.POLLRDHUP}}; closed[0].Revents == 0; {
			_, _ = unix.Poll(closed, -1)
		}
		syscall.Exit(0) // the kernel kills the rest of the namespace
	}()
	if err := unix.Unshare(int(o.Namespaces)); err != nil || os.Getpid() != 1 {
		_ = answers.Encode(report{Problem: fmt.Sprint("cannot make the task's namespaces: ", err)})
		return
	}
	var r reaper
	for more := true; more; more = incoming.Decode(&o) == nil {
		// The programs share these descriptors' flags.
		_, _ = unix.SetNonblock(1, false), unix.SetNonblock(2, false)
		o.Namespaces = 0
		started := o.startProgram()
		if _ = answers.Encode(r.stamp(started)); started.Problem != "" {
			return
		}
		ended := r.reap(anyChild, started.PID)
		r.clear()
		_ = answers.Encode(r.stamp(ended))
		o = orders{}
	}
}

// enclose sets up what the tree can see.
func (o *orders) enclose() error {
	if o.Isolation == subreaper {
		return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
	}
	if err := mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return err
	}
	const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	if err := mount("proc", "/proc", "proc", inert, ""); err != nil {
		return err
	}
	// The task's folders stay within reach from here when the state directory is covered.
	if err := os.Chdir(o.Root); err != nil {
		return err
	}
	if err := mount("tmpfs", o.StateDir, "tmpfs", inert, "mode=0711,size=64k"); err != nil {
		return err
	}
	for _, name := range []string{homeName, controlName} {
		target := filepath.Join(o.View, name)
		if err := os.MkdirAll(target, 0o755); err != nil {
			return err
		}
		if err := mount(name, target, "", unix.MS_BIND, ""); err != nil {
			return err
		}
	}
	if o.Isolation == userNamespaces {
		// The task's user owns Control, so modes cannot protect it.
		readOnly := unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}
		err := unix.MountSetattr(unix.AT_FDCWD, filepath.Join(o.View, controlName), 0, &readOnly)
		if err != nil && !errors.Is(err, unix.ENOSYS) {
			return os.NewSyscallError("mount_setattr", err)
		}
		if err := unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0); err != nil {
			return os.NewSyscallError("prctl", err)
		}
	}
	if o.LastPID != 0 {
		return os.WriteFile("/proc/sys/kernel/ns_last_pid", []byte(strconv.Itoa(o.LastPID)), 0)
	}
	return nil
}

func mount(source, target, kind string, flags uintptr, options string) error {
	if err := unix.Mount(source, target, kind, flags, options); err != nil {
		return fmt.Errorf("mount %s: %w", target, err)
	}
	return nil
}
