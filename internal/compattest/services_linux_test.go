package compattest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
	"github.com/coppice-grid/coppice/sed/kernel"
)

// These services stand for a user's program, so their names and types must stay as they are. While
// a fixture is written they save some work and then wait. Later they succeed only with that work.

func TestMain(m *testing.M) { testgrid.Main(m, services, nil) }

const writingVariable = "WRITING"

func writing() bool { return os.Getenv(writingVariable) != "" }

var errNoCheckpoint = errors.New("there is no checkpoint to resume from")

// values has one of each kind that needs care in a checkpoint.
type values struct {
	Text   string
	Bytes  []byte
	Floats []float64
	Counts map[string]uint64
	When   time.Time
}

func linger(ctx context.Context, save func() error) error {
	if !writing() {
		return errNoCheckpoint
	}
	for ctx.Err() == nil {
		sed.Progress(ctx, 1, 4)
		if err := save(); err != nil {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
	return ctx.Err()
}

func keepState(ctx context.Context, _ any) (state values, err error) {
	if found, err := sed.Restore(ctx, &state); err != nil || found {
		return state, err
	}
	state = values{"étape", []byte{0, 255}, []float64{0.5, -2}, map[string]uint64{"most": 1<<64 - 1}, time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)}
	return state, linger(ctx, func() error { return sed.Checkpoint(ctx, &state) })
}

func keepFiles(ctx context.Context, _ any) (string, error) {
	dir, err := sed.Dir(ctx)
	if err != nil {
		return "", err
	}
	file, step := filepath.Join(dir, "notes", "a b.txt"), 0
	if found, err := sed.Restore(ctx, &step); err != nil || found {
		text, readErr := os.ReadFile(file)
		return fmt.Sprint(step, " ", string(text)), errors.Join(err, readErr)
	}
	if err := errors.Join(os.Mkdir(filepath.Dir(file), 0o700), os.WriteFile(file, []byte("noted"), 0o600)); err != nil {
		return "", err
	}
	return "", linger(ctx, func() error { return sed.CheckpointFiles(ctx, 7, "notes") })
}

// Trunk sends one Twig after another while a fixture is written.
type Trunk struct{ Early, Late bool }

type Twig struct{ Early bool }

func (k *Twig) Act(*kernel.Context) error {
	k.Early = writing()
	return nil
}

func (k *Trunk) Act(ctx *kernel.Context) error {
	if k.Early = writing(); !k.Early {
		return errNoCheckpoint
	}
	ctx.Send(&Twig{})
	return nil
}

func (k *Trunk) React(ctx *kernel.Context, twig *Twig) error {
	if k.Late = !twig.Early; twig.Early {
		ctx.Send(&Twig{}, kernel.After(20*time.Millisecond))
	}
	return nil
}

func services(s *sed.Server) {
	sed.RegisterCommands(s)
	sed.Register(s, "echo", func(_ context.Context, in any) (any, error) { return in, nil })
	sed.Register(s, "fail", func(context.Context, any) (any, error) { return nil, errors.New("out of luck") })
	sed.Register(s, "state", keepState, sed.StateVersion(3))
	sed.Register(s, "files", keepFiles)
	if err := kernel.New[*Trunk]("tree", kernel.Parent[*Trunk]("trunk"), kernel.Leaf[*Twig]("twig")).Register(s); err != nil {
		panic(err)
	}
}
