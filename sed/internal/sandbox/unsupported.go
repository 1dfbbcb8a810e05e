//go:build !linux

package sandbox

import (
	"context"
	"runtime"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

var errUnsupported = fault.New(fault.Invalid, "a SeD runs commands only on Linux, and this is %s; start it on a Linux machine", runtime.GOOS)

type host struct{ stateDir, view, annex string }

// Process is a running task, of which this system has none.
type Process struct{}

// Open fails on this system.
func Open(context.Context, Config) (*Machine, error) { return nil, errUnsupported }

// Close does nothing on this system.
func (*Machine) Close() {}

// Fits fails on this system.
func (*Machine) Fits(Needs) error { return errUnsupported }

// Start fails on this system.
func (*Task) Start(context.Context, Spec) (*Process, error) { return nil, errUnsupported }

// Restore fails on this system.
func (*Task) Restore(context.Context, Spec, string) (*Process, error) { return nil, errUnsupported }

// Wait fails on this system.
func (*Process) Wait() Exit { return Exit{Err: errUnsupported} }

// Kill does nothing on this system.
func (*Process) Kill() {}

// Dump fails on this system.
func (*Process) Dump(context.Context, string, func(Needs) error) error { return errUnsupported }

// Frozen is zero on this system.
func (*Process) Frozen() time.Time { return time.Time{} }

// Usage is zero on this system.
func (*Process) Usage() Usage { return Usage{} }

// Flush does nothing on this system.
func (*Process) Flush() {}

// Mapped returns nothing on this system.
func (*Process) Mapped() []string { return nil }

func (*Process) dismiss() {}

func changeTime(string) int64 { return 0 }
