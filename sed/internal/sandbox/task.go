package sandbox

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	homeName    = "home"
	controlName = "control"
	defaultPath = "/usr/local/bin:/usr/bin:/bin"
)

// Prepare makes the directory of a task at dir, a fresh path below the state directory.
// Home and Control may lie elsewhere, even on another file system, so end with Remove.
func (m *Machine) Prepare(dir string) (*Task, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	t := &Task{machine: m, dir: dir, root: dir}
	if m.annex != "" {
		t.root = filepath.Join(m.annex, rand.Text())
	}
	t.Home, t.Control = filepath.Join(t.root, homeName), filepath.Join(t.root, controlName)
	t.Work, t.Checkpoint = filepath.Join(t.Home, "work"), filepath.Join(t.Home, "checkpoint")
	if err := t.make(); err != nil {
		return nil, fault.New(fault.Unavailable, "cannot make the task's directory: %w; check that the SeD's disk is writable and not full", err)
	}
	return t, nil
}

func (t *Task) make() error {
	// Tasks share an account, so it is this mode that keeps each from the files of the others.
	if err := os.MkdirAll(t.dir, 0o700); err != nil {
		return err
	}
	if t.root != t.dir {
		if err := makeOpen(t.root, 0o711); err != nil {
			return err
		}
	}
	for _, dir := range append([]string{t.Home}, t.folders()...) {
		if err := os.Mkdir(dir, 0o700); err != nil {
			return err
		}
	}
	return makeOpen(t.Control, 0o755)
}

// makeOpen makes a folder that others may enter, whatever the umask.
func makeOpen(dir string, mode fs.FileMode) error {
	if err := os.Mkdir(dir, mode); err != nil {
		return err
	}
	return os.Chmod(dir, mode)
}

func (t *Task) temp() string { return filepath.Join(t.Home, "tmp") }

func (t *Task) folders() []string { return []string{t.Work, t.Checkpoint, t.temp()} }

// Remove deletes the task's files, once its program has ended.
func (t *Task) Remove() error {
	if t.idle != nil && t.empty() == nil {
		t.machine.spares.put(t)
		return nil
	}
	return t.demolish()
}

func (t *Task) demolish() error {
	if t.idle != nil {
		t.idle.dismiss()
	}
	return errors.Join(RemoveAll(t.root), RemoveAll(t.dir))
}

// RemoveAll also removes folders that a program made read-only.
func RemoveAll(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(dir)
}

// Inside returns a path in Home or Control as the program sees it, in a container or not.
func (t *Task) Inside(path string) string {
	if t.machine.view == "" || !within(path, t.root) {
		return path
	}
	return t.machine.view + path[len(t.root):]
}

func within(path, dir string) bool {
	return path == dir || strings.HasPrefix(path, dir+string(filepath.Separator))
}

// environment holds nothing of the SeD's that could be a secret.
func (t *Task) environment(spec Spec) []string {
	var env []string
	if spec.Image == "" {
		env = append(env, "PATH="+defaultPath)
	}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if name == "PATH" && spec.Image == "" || name == "LANG" || name == "TZ" || strings.HasPrefix(name, "LC_") {
			env = append(env, entry)
		}
	}
	env = append(env, "HOME="+t.Inside(t.Home), "TMPDIR="+t.Inside(t.temp()))
	env = append(env, spec.Env...)

	// Programs disagree on which of two entries counts, so only the last is kept.
	seen := map[string]bool{}
	slices.Reverse(env)
	env = slices.DeleteFunc(env, func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		repeated := seen[name]
		seen[name] = true
		return repeated
	})
	slices.Reverse(env)
	return env
}
