package sed

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/handshake"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

// The folders of a process checkpoint. One of files is the checkpoint directory itself.
const (
	homeFolder  = "home"
	imageFolder = "image"
)

// answerTime is how long a program may leave its first checkpoint wanted before its user is told.
const answerTime = 15 * time.Second

// taskState is the state in a command's checkpoint. It is stored, under command.Version.
type taskState struct {
	Log command.Log   `cbor:"log"`
	Ran time.Duration `cbor:"ran"`
	// Needs is set for a process.
	Needs *sandbox.Needs `cbor:"needs,omitempty"`
}

func (t *task) state() taskState {
	log, _ := t.log.snapshot()
	return taskState{Log: log, Ran: t.ran()}
}

// wanted is the path that exists while a checkpoint of files is wanted.
func (t *task) wanted() string { return filepath.Join(t.box.Control, "checkpoint-wanted") }

// keepSaving takes the checkpoints that fall due while the program runs.
func (t *task) keepSaving(running context.Context) {
	s, staged := t.saver, t.a.folder("staged")
	save, mirror := t.saveFiles, checkpoint.NewMirror(t.box.Checkpoint, staged)
	if t.spec.Checkpoints == command.Process {
		save, mirror = t.saveProcess, checkpoint.NewMirror(t.box.Home, filepath.Join(staged, homeFolder))
	}
	// An upload that the program's end finds under way is of no more use, and nothing waits for it here.
	defer context.AfterFunc(running, func() {
		t.a.leaving.Store(false)
		s.steered.Raise()
	})()
	for {
		select {
		case <-running.Done():
			return
		case <-s.called:
		}
		if !s.due.Load() {
			continue
		}
		if err := save(running, mirror); err != nil && running.Err() == nil && !errors.Is(err, sandbox.ErrEnded) {
			s.fail(err)
		}
	}
}

func (t *task) commit(began time.Time, state taskState, leave bool) error {
	if leave {
		t.measure()
	}
	data, err := encodeState(state)
	if err == nil {
		t.saver.commit(began, checkpoint.Snapshot{State: data, Dir: t.a.folder("staged")}, leave)
	}
	// A program that has moved must not take another step here.
	if t.a.Err() != nil {
		t.process.Kill()
	}
	return err
}

// mapped returns the files within dir that the program writes through memory.
func (t *task) mapped(dir string) (names []string) {
	for _, name := range t.process.Mapped() {
		if name, err := filepath.Rel(dir, filepath.Join(t.box.Home, name)); err == nil && filepath.IsLocal(name) {
			names = append(names, name)
		}
	}
	return names
}

func (t *task) saveFiles(running context.Context, mirror *checkpoint.Mirror) error {
	silence := time.AfterFunc(answerTime, func() {
		if !t.answered.Swap(true) {
			t.a.warn("a checkpoint has been wanted for %s, and the program has yet to read $COPPICE_CHECKPOINT_WANTED; until it does, none of its work is saved and it cannot move", answerTime)
		}
	})
	release, err := handshake.Await(running, t.wanted())
	t.answered.Store(true)
	silence.Stop()
	if err != nil {
		return err
	}
	defer t.saver.stood(time.Now())
	defer release()
	// The wish may have been withdrawn while the program worked.
	if !t.saver.claim() {
		return nil
	}
	began := time.Now()
	t.process.Flush()
	if err := mirror.Sync(running, t.mapped(t.box.Checkpoint)...); err != nil {
		return err
	}
	return t.commit(began, t.state(), t.a.leaving.Load())
}

func (t *task) saveProcess(running context.Context, mirror *checkpoint.Mirror) error {
	if !t.saver.claim() {
		return nil
	}
	began, images := time.Now(), filepath.Join(t.a.folder("staged"), imageFolder)
	// This pass copies most files while the program runs, and leaves the frozen one little to do.
	_ = mirror.Sync(running, t.mapped(t.box.Home)...)
	if err := os.RemoveAll(images); err != nil {
		return err
	}
	var state taskState
	left := false
	err := t.process.Dump(running, images, func(needs sandbox.Needs) error {
		if err := mirror.Sync(running, t.mapped(t.box.Home)...); err != nil {
			return err
		}
		state = t.state()
		if state.Needs, left = &needs, t.a.leaving.Load(); left {
			return t.commit(began, state, true)
		}
		return nil
	})
	if frozen := t.process.Frozen(); frozen.After(began) {
		t.saver.stood(frozen)
	}
	if err != nil || left {
		return err
	}
	return t.commit(began, state, false)
}

// load brings the newest checkpoint's files into dir, and takes over its log and its running time.
func (t *task) load(dir string) (checkpoint.Loaded, error) {
	var state taskState
	loaded, err := t.saver.load(t.a, dir, func(data []byte) error {
		state = taskState{}
		if err := codec.Decode(codec.Value{Data: data}, &state); err != nil {
			return fault.New(fault.Incompatible, "this release cannot read it (%w); upgrade Coppice there", err)
		}
		if state.Needs != nil {
			return t.a.d.machine.Fits(*state.Needs)
		}
		return nil
	})
	if err != nil {
		return loaded, err
	}
	if !loaded.Found {
		state = taskState{}
	}
	t.earlier = state.Ran
	t.log.begin(state.Log, t.a.entry.Attempt)
	return loaded, nil
}

func (t *task) restoreFiles() error {
	loaded, err := t.load(t.box.Checkpoint)
	if loaded.Found {
		t.saver.resumed(loaded)
	}
	return err
}

// restoreProcess leaves t.process nil if there is no checkpoint.
func (t *task) restoreProcess(program sandbox.Spec) error {
	dir := t.a.folder("restored")
	loaded, err := t.load(dir)
	if err != nil || !loaded.Found {
		return err
	}
	defer t.a.d.remove(dir)
	if err := checkpoint.NewMirror(filepath.Join(dir, homeFolder), t.box.Home).Sync(t.a); err != nil {
		return t.a.refuse(err, t.saver.origin)
	}
	if t.process, err = t.box.Restore(t.a, program, filepath.Join(dir, imageFolder)); err != nil {
		// The image stays in the store, for a SeD that does better.
		return t.a.refuse(err, t.saver.origin)
	}
	t.saver.resumed(loaded)
	return nil
}
