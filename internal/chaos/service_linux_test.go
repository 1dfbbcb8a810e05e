package chaos

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
)

const (
	historyVariable = "CHAOS_HISTORY"
	// stumbleVariable makes a SeD's service repeat a step whenever it resumes.
	stumbleVariable = "CHAOS_STUMBLE"
	serviceName     = "chain"
	stepTime        = 20 * time.Millisecond
)

type input struct {
	Key   string
	Work  Work
	Cargo []byte
}

// output is the result of one part.
type output struct {
	Part  int
	Run   string
	Sum   uint64
	Cargo []byte
}

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && programs[os.Args[1]] != nil {
		if err := programs[os.Args[1]](); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	if os.Getenv(historyVariable) != "" {
		go answerSampler()
	}
	testgrid.Main(m, func(s *sed.Server) {
		sed.RegisterCommands(s)
		sed.Register(s, serviceName, func(ctx context.Context, in input) ([]output, error) {
			out, err := chain(in, 0, inState(ctx))
			return []output{out}, err
		})
		sed.Register(s, flowService, func(ctx context.Context, inputs map[string]string) (string, error) {
			return passOn(inputs, inState(ctx))
		})
		if err := treeProgram.Register(s); err != nil {
			panic(err)
		}
	}, nil)
}

func openHistory(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_CREATE|os.O_RDWR|os.O_APPEND, 0o644)
}

type progress struct {
	Step int
	Sum  uint64
}

// keeper is a kind of checkpoint. save follows every step.
type keeper struct {
	restore func(*progress) (bool, error)
	save    func(*progress) error
}

func inState(ctx context.Context) keeper {
	return keeper{
		func(at *progress) (bool, error) { return sed.Restore(ctx, at) },
		func(at *progress) error { return sed.Checkpoint(ctx, at) },
	}
}

// chain does one part of some work. It writes to the history itself, so no fault hides a run.
func chain(in input, part int, k keeper) (out output, err error) {
	history, err := openHistory(os.Getenv(historyVariable))
	if err != nil {
		return out, err
	}
	defer history.Close()
	out.Part, out.Run = part, rand.Text()[:10]
	note := func(kind Kind, step int) error {
		return Record(history, Event{Kind: kind, Key: in.Key, Node: os.Getenv("COPPICE_NAME"), Part: part, Run: out.Run, Step: step})
	}
	if err := note(Began, 0); err != nil {
		return out, err
	}
	at := progress{Sum: in.Work.Origin(part, in.Cargo)}
	resumed, err := k.restore(&at)
	if resumed {
		err = note(Resumed, at.Step)
		if os.Getenv(stumbleVariable) != "" {
			at.Step--
		}
	}
	for err == nil && at.Step < in.Work.Steps {
		at.Step++
		at.Sum = Advance(at.Sum, at.Step)
		time.Sleep(stepTime)
		err = k.save(&at)
	}
	if err != nil {
		return out, err
	}
	out.Sum, out.Cargo = at.Sum, Cargo(at.Sum, in.Work.Out)
	return out, note(Finished, at.Step)
}
