// Package sandbox runs the process tree of one task apart from the SeD and from other tasks, and
// dumps and restores it.
//
// Each tree hangs from a keeper: this same program, run again. The keeper sets up the task's view of
// the machine, starts the command, and kills whatever is left when the command ends or its socket
// to the SeD closes. It is never part of an image, so an image outlives an upgrade of the SeD.
package sandbox

import (
	"errors"
	"io"
	"log/slog"
	"runtime"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// These are the ways in which a command can be at fault for not starting.
var (
	ErrNotFound    = errors.New("program not found")
	ErrNotRunnable = errors.New("program cannot be run")
	ErrNoImage     = errors.New("container image not found")
)

// ErrEnded is the error of a dump whose program ended first.
var ErrEnded = fault.New(fault.Conflict, "the program has ended")

// off turns a setting off.
const off = "off"

// Config holds the settings of a SeD that concern its tasks.
type Config struct {
	Name     string // the node's name
	StateDir string // holds the node's keys, so tasks do not see it

	// These are the settings task-user, criu and container-engine: "" for the default, or "off".
	Account, CRIU, Engine string

	Log *slog.Logger

	trialDeadline time.Duration // for the trial of CRIU; tests shorten it
}

// Machine is what this machine can do for tasks.
type Machine struct {
	Commands  bool // it can start programs at all
	Processes bool // it can dump and restore them
	Images    bool // it can run them in containers

	// Each of these is a sentence with a cause and a remedy.
	Unenforced, Unoffered []string

	host
	spares spares
}

// Platform names the architecture, as Go does.
func (m *Machine) Platform() string { return runtime.GOARCH }

// Task is the directory of one task. Its paths are as the SeD sees them.
type Task struct {
	Home       string // everything that the program may write
	Work       string // below Home; the program starts here
	Checkpoint string // below Home
	Control    string // the program may only read here

	machine *Machine
	dir     string // as given to Prepare
	root    string // the parent of Home and Control

	// kin is empty unless later tasks may have this place. idle is the last one's process, if its keeper waits for them.
	kin    string
	idle   *Process
	expiry *time.Timer
	// clean holds when Home and its folders last changed, if they were empty then.
	clean *[4]int64
}

// Spec says what to run, and within which limits.
type Spec struct {
	Args, Env      []string
	Cores          int    // zero for no limit
	Memory         uint64 // in bytes; zero for no limit
	Image          string // a container image, if any
	Dumpable       bool
	Stdout, Stderr io.Writer // nil discards; they are never written at the same time
}

// Exit is how a program ended.
type Exit struct {
	Code        int    // 128 plus the signal, if there was one
	Signal      int    // zero if the program exited
	SignalName  string // such as "SIGKILL"
	OutOfMemory bool
	// Refused is set if a container could not start through the command's fault, which only shows after
	// Start. It matches ErrNotFound, ErrNotRunnable or ErrNoImage.
	Refused error
	Err     error // the machine was at fault, and the rest means nothing
}

// Usage is what a tree has used. Zero stands for not measured.
type Usage struct {
	CPU    time.Duration
	Memory uint64 // the most bytes that were resident at once
}

// Needs is what a machine must have to restore an image. It is stored.
type Needs struct {
	Platform string   `cbor:"1,keyasint"`
	Features []string `cbor:"2,keyasint,omitempty"` // of the processor
	PageSize int      `cbor:"3,keyasint"`
	Files    []File   `cbor:"4,keyasint,omitempty"`
	UID      int      `cbor:"5,keyasint"`
	GID      int      `cbor:"6,keyasint"`
	OwnClock bool     `cbor:"7,keyasint,omitempty"` // the tree has a time namespace
	Limits   []uint64 `cbor:"8,keyasint,omitempty"` // the hard resource limits, by the kernel's numbers
}

// File is a file or folder outside Home that a dumped program was using.
type File struct {
	Path string `cbor:"1,keyasint"`
	Size int64  `cbor:"2,keyasint"`           // -1 unless it is a regular file
	Hash []byte `cbor:"3,keyasint,omitempty"` // SHA-256, if it is a program or a library
}
