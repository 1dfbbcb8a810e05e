package sed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/saved"
	"github.com/coppice-grid/coppice/sed/internal/standin"
)

// Checkpoint marks a point at which state is consistent. It costs nanoseconds unless a checkpoint
// is due. Then it encodes state, and uploads that while the service goes on.
//
// The service returns any error from it: the call was cancelled or has moved, or state cannot be
// encoded. A store that is down is no error: the caller is warned, and checkpoints resume later.
// Outside a call it only reports the end of ctx, so a service can be tested as a plain function.
func Checkpoint(ctx context.Context, state any) error { return CheckpointFiles(ctx, state) }

// CheckpointFiles is Checkpoint for a service that also keeps files. It says that the named files
// and folders within Dir are consistent, with each other and with state, which may be nil. If a
// checkpoint is due they are copied before it returns, and Restore brings them back.
func CheckpointFiles(ctx context.Context, state any, names ...string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s := saverOf(ctx)
	if s == nil {
		return rehearse(ctx, state, names)
	}
	if s.due.Load() && s.claim() {
		return s.saveState(state, names)
	}
	return nil
}

// CheckpointDue reports whether the next Checkpoint will save. A service for which it is costly to
// make its files consistent does that, and calls CheckpointFiles, only then.
func CheckpointDue(ctx context.Context) bool {
	if s := saverOf(ctx); s != nil {
		return s.due.Load()
	}
	return standin.From(ctx) != nil
}

func (s *saver) saveState(state any, names []string) error {
	began := time.Now()
	defer s.stood(began)
	snapshot, err := s.a.capture(state, names)
	if err != nil {
		if errors.Is(err, fault.Invalid) || errors.Is(err, fault.TooLarge) {
			s.skip()
			return fmt.Errorf("the checkpoint: %w", err)
		}
		s.fail(err)
		return s.a.Err()
	}
	s.inspect.Do(func() {
		if warning := saved.Warning(reflect.TypeOf(state)); warning != "" {
			s.a.warn("%s", warning)
		}
	})
	s.commit(began, snapshot, s.a.leaving.Load())
	return s.a.Err()
}

func (a *attempt) capture(state any, names []string) (snapshot checkpoint.Snapshot, err error) {
	if snapshot.State, err = encodeState(state); err != nil || len(names) == 0 {
		return snapshot, err
	}
	dir, err := Dir(a)
	if err != nil {
		return snapshot, err
	}
	snapshot.Dir = a.folder("staged")
	if err := os.RemoveAll(snapshot.Dir); err != nil {
		return snapshot, err
	}
	return snapshot, checkpoint.Stage(dir, relativeTo(dir, names), snapshot.Dir)
}

func encodeState(state any) ([]byte, error) {
	value, err := codec.Encode(state)
	if err == nil && len(value.Files) > 0 {
		err = fault.New(fault.Invalid, "the state holds a client.File; keep the file in sed.Dir, and name it to sed.CheckpointFiles")
	}
	return value.Data, err
}

func relativeTo(dir string, names []string) []string {
	names = slices.Clone(names)
	for i, name := range names {
		if relative, err := filepath.Rel(dir, name); err == nil && filepath.IsAbs(name) {
			names[i] = relative
		}
	}
	return names
}

// rehearse gives a checkpoint to the stand-in for a SeD, if there is one.
func rehearse(ctx context.Context, state any, names []string) error {
	s := standin.From(ctx)
	if s == nil {
		return nil
	}
	data, err := encodeState(state)
	if err == nil && len(names) > 0 {
		var dir string
		dir, err = s.Dir()
		names = relativeTo(dir, names)
	}
	if err != nil {
		return fmt.Errorf("the checkpoint: %w", err)
	}
	return s.Save(data, names, saved.Warning(reflect.TypeOf(state)))
}
