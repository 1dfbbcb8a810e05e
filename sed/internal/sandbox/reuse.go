package sandbox

import (
	"crypto/rand"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// spareLife is how long a place waits for the next task of its kin.
const spareLife = time.Second

// spares holds the directories and keepers of tasks that have ended. A new keeper and its namespaces
// cost several times what a short program does.
type spares struct {
	mu    sync.Mutex
	tasks []*Task
	// expiring counts the timers that have yet to be stopped or to finish.
	expiring sync.WaitGroup
}

// PrepareFor is Prepare for one of many tasks that trust each other and have the same limits, such
// as an array's. kin names them. A task may get the emptied place of an earlier one, with no process
// left in it, so it must have no image and not be dumpable.
func (m *Machine) PrepareFor(kin string) (*Task, error) {
	if t := m.spares.take(func(t *Task) bool { return t.kin == kin }); t != nil {
		return t, nil
	}
	t, err := m.Prepare(filepath.Join(m.stateDir, "work", "task-"+rand.Text()))
	if err == nil {
		t.kin = kin
	}
	return t, err
}

func (s *spares) take(such func(*Task) bool) *Task {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, t := range slices.Backward(s.tasks) {
		if such(t) {
			if s.tasks = slices.Delete(s.tasks, i, i+1); t.expiry.Stop() {
				s.expiring.Done()
			}
			return t
		}
	}
	return nil
}

func (s *spares) put(t *Task) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tasks = append(s.tasks, t)
	s.expiring.Add(1)
	t.expiry = time.AfterFunc(spareLife, func() {
		defer s.expiring.Done()
		if s.take(func(other *Task) bool { return other == t }) != nil {
			_ = t.demolish() // the SeD clears its work folder at its start and its end
		}
	})
}

func (s *spares) close() {
	all := func(*Task) bool { return true }
	for t := s.take(all); t != nil; t = s.take(all) {
		_ = t.demolish() // as in put
	}
	s.expiring.Wait()
}

// empty makes Home as it was when new.
func (t *Task) empty() error {
	if t.untouched() {
		return nil
	}
	if holds(t.Home, len(t.folders())) && !slices.ContainsFunc(t.folders(), func(dir string) bool { return !holds(dir, 0) }) {
		// A folder that changed within the coarsest grain of file times could change again unseen.
		const grain = 2 * time.Second
		if times := t.changeTimes(); time.Since(time.Unix(0, slices.Max(times[:]))) > grain {
			t.clean = &times
		}
		return nil
	}
	if err := os.Chmod(t.Home, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(t.Home)
	for _, entry := range entries {
		if err == nil {
			err = RemoveAll(filepath.Join(t.Home, entry.Name()))
		}
	}
	for _, dir := range t.folders() {
		if err == nil {
			err = os.Mkdir(dir, 0o700)
		}
	}
	return err
}

// untouched reports whether Home is known to be as new, and the account's, at less cost than a look inside.
func (t *Task) untouched() bool {
	if t.clean != nil && *t.clean != t.changeTimes() {
		t.clean = nil
	}
	return t.clean != nil
}

func (t *Task) changeTimes() [4]int64 {
	return [4]int64{changeTime(t.Home), changeTime(t.Work), changeTime(t.Checkpoint), changeTime(t.temp())}
}

// holds reports whether dir is a folder with the mode of a new one, and so many entries.
func holds(dir string, entries int) bool {
	if info, err := os.Lstat(dir); err != nil || info.Mode() != fs.ModeDir|0o700 {
		return false
	}
	found, err := os.ReadDir(dir)
	return err == nil && len(found) == entries
}
