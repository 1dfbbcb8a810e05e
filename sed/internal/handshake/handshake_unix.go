//go:build unix

// Package handshake lets a script learn that a checkpoint is wanted, and say that its files are
// ready, with nothing but a test for a path and a read of it.
//
// The path is a named pipe that exists only while a checkpoint is wanted. To open it says that the
// files are consistent, and the read returns once they have been copied.
package handshake

import (
	"context"
	"os"
	"syscall"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Await makes the pipe, and returns once the program has opened it. The program goes on at release.
func Await(ctx context.Context, path string) (release func(), err error) {
	// The pipe appears with its final mode, whatever the umask.
	hidden := path + ".new"
	if err = syscall.Mkfifo(hidden, 0o600); err == nil {
		defer os.Remove(hidden)
		if err = os.Chmod(hidden, 0o644); err == nil {
			err = os.Link(hidden, path)
		}
	}
	if err != nil {
		return nil, fault.New(fault.Unavailable, "cannot ask the program for its files: %w; check that the SeD's disk has room, and can hold named pipes", err)
	}
	defer os.Remove(path)
	// Only a reader ends a blocked open. It must stay until that has returned.
	reader := make(chan *os.File, 1)
	stop := context.AfterFunc(ctx, func() {
		f, _ := os.OpenFile(hidden, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		reader <- f
	})
	pipe, err := os.OpenFile(hidden, os.O_WRONLY, 0)
	if !stop() {
		_, _ = (<-reader).Close(), pipe.Close() // nothing was written
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, fault.New(fault.Unavailable, "cannot wait for the program's files: %w; check the SeD's limit on open files", err)
	}
	return func() { _ = pipe.Close() }, nil
}
