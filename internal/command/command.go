// Package command is the input and the result of the service that runs programs. The command line,
// the masters and the SeDs share it. Both are stored with jobs, so a field's key never changes.
package command

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
)

// Service is the name under which SeDs run programs.
const Service = "command"

// Version is that of Spec and Result.
const Version = 1

// The traits of the service on a SeD that can do more than run a plain program.
const (
	TraitProcess = "a working CRIU"
	TraitImage   = "podman or docker"
)

// Checkpoints is who saves a program's work.
type Checkpoints string

// The kinds of checkpoint. The zero value means Off.
const (
	Off     Checkpoints = "off"
	Files   Checkpoints = "files"
	Process Checkpoints = "process"
)

// The exit codes of a task that gave none itself. They are those of shells and of timeout(1).
const (
	ExitFailed      = 1
	ExitTimeLimit   = 124
	ExitNotRunnable = 126
	ExitNotFound    = 127
	// ExitSignal is added to the number of the signal that ended the program.
	ExitSignal = 128
)

// Exited is the Failure of a task whose program ended by itself, with a code other than zero.
func Exited(code int) string { return "it exited with code " + strconv.Itoa(code) }

// Text is a string that need not be UTF-8, as an argument or a file's name need not.
type Text []byte

// Texts converts strings.
func Texts(list []string) []Text {
	texts := make([]Text, len(list))
	for i, s := range list {
		texts[i] = Text(s)
	}
	return texts
}

// Strings undoes Texts.
func Strings(texts []Text) []string {
	list := make([]string, len(texts))
	for i, t := range texts {
		list[i] = string(t)
	}
	return list
}

// Spec says what to run. All tasks of an array have the same.
type Spec struct {
	Version int    `cbor:"version"`
	Args    []Text `cbor:"args"`
	// Env holds entries of the form NAME=VALUE.
	Env []Text `cbor:"env,omitempty"`
	// Lines, if there are any, gives the task of index i the further argument Lines[i-1].
	Lines []Text `cbor:"lines,omitempty"`
	// Inputs is an archive to unpack in the task's directory, or no file.
	Inputs codec.File `cbor:"inputs"`
	// Outputs are the paths within that directory to bring back.
	Outputs     []Text      `cbor:"outputs,omitempty"`
	Checkpoints Checkpoints `cbor:"checkpoints,omitempty"`
	Image       string      `cbor:"image,omitempty"`
	// TimeLimit bounds a task's running time, without waits and without work that was lost.
	TimeLimit time.Duration `cbor:"time_limit,omitempty"`
}

// Traits returns what the spec needs of a SeD.
func (s *Spec) Traits() (traits []string) {
	if s.Checkpoints == Process {
		traits = append(traits, TraitProcess)
	}
	if s.Image != "" {
		traits = append(traits, TraitImage)
	}
	return traits
}

// Check returns the first mistake in the spec. Package archive checks the outputs.
func (s *Spec) Check() error {
	hasNUL := func(t Text) bool { return slices.Contains(t, 0) }
	switch {
	case s.Version > Version:
		return fault.NewerFormat("the command", s.Version, Version)
	case len(s.Args) == 0 || len(s.Args[0]) == 0:
		return fault.New(fault.Invalid, "there is no program to run; name one, as in: coppice run -- python3 train.py")
	case slices.ContainsFunc(slices.Concat(s.Args, s.Env, s.Lines), hasNUL):
		return fault.New(fault.Invalid, "an argument or a variable holds a NUL byte, which no program can be given; put such data in a file")
	case !slices.Contains([]Checkpoints{"", Off, Files, Process}, s.Checkpoints):
		return fault.New(fault.Invalid, "%.32q is no kind of checkpoint; choose off, files or process", s.Checkpoints)
	case s.Checkpoints == Process && s.Image != "":
		return fault.New(fault.Invalid, "a process in a container cannot be checkpointed; use --checkpoint files, or leave out --image")
	case strings.HasPrefix(s.Image, "-") || strings.ContainsAny(s.Image, " \t\r\n\x00"):
		return fault.New(fault.Invalid, "%.128q is not the name of an image; give one such as python:3.13", s.Image)
	case s.TimeLimit < 0:
		return fault.New(fault.Invalid, "the time limit %s is negative; give a positive one", s.TimeLimit)
	}
	for _, entry := range s.Env {
		if name, _, found := strings.Cut(string(entry), "="); name == "" || !found {
			return fault.New(fault.Invalid, "%.64q does not set a variable; write NAME=VALUE", entry)
		}
	}
	return nil
}

// Result is how a task ended. The service returns one also for a program that failed, since its
// log and its outputs are wanted then too.
type Result struct {
	Version  int `cbor:"version"`
	ExitCode int `cbor:"exit_code,omitempty"`
	// Failure says why the task failed. It is empty exactly if ExitCode is zero.
	Failure string `cbor:"failure,omitempty"`
	Log     Log    `cbor:"log,omitzero"`
	// Outputs is an archive, or no file.
	Outputs codec.File `cbor:"outputs,omitzero"`
}
