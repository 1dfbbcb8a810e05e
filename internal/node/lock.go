package node

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/gofrs/flock"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	lockFile = "lock"
	pidFile  = "pid"
)

const chooseAnother = "choose another with --state-dir or COPPICE_STATE_DIR"

// ErrInUse says that a process holds a state directory.
var ErrInUse = errors.New("is in use by another process")

// Lock claims a state directory, until the lock is closed or the process ends.
func Lock(dir string) (*flock.Flock, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fault.New(fault.Invalid, "cannot make the state directory: %w; %s", err, chooseAnother)
	}
	lock := flock.New(filepath.Join(dir, lockFile))
	locked, err := lock.TryLock()
	// Holder's look at the directory is no claim on it.
	for deadline := time.Now().Add(time.Second); err == nil && !locked && !held(dir) && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
		locked, err = lock.TryLock()
	}
	if err != nil {
		return nil, fault.New(fault.Invalid, "cannot lock the state directory: %w; %s", err, chooseAnother)
	}
	if !locked {
		return nil, fault.New(fault.Conflict, "the state directory %s %w; give each node its own with --state-dir or COPPICE_STATE_DIR", dir, ErrInUse)
	}
	return lock, nil
}

// held looks with a shared lock, so that those who look do not take each other for a node.
func held(dir string) bool {
	lock := flock.New(filepath.Join(dir, lockFile))
	defer lock.Close()
	free, err := lock.TryRLock()
	if free {
		// A dead node's id must not pass for that of the next, which locks before it writes its own.
		_ = os.Remove(filepath.Join(dir, pidFile))
	}
	return !free && err == nil
}

// signAsHolder records this process for Holder. It needs the lock.
func signAsHolder(dir string) error {
	if err := os.WriteFile(filepath.Join(dir, pidFile), []byte(strconv.Itoa(os.Getpid())), 0o600); err != nil {
		return fault.New(fault.Invalid, "cannot write to the state directory: %w; check its permissions and the free space, or %s", err, chooseAnother)
	}
	return nil
}

// Holder returns the id of the node's process that holds a state directory, or zero.
func Holder(dir string) int {
	if !held(dir) {
		return 0
	}
	text, _ := os.ReadFile(filepath.Join(dir, pidFile))
	pid, _ := strconv.Atoi(string(text))
	return pid
}
