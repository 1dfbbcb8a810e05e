//go:build unix

package systemtest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
)

var programs = map[string]testgrid.Program{
	// caller holds one checkpointed call open.
	"caller": func(ctx context.Context) error {
		c, err := client.Dial(ctx)
		if err != nil {
			return err
		}
		defer c.Close()
		out, err := client.Call[tally](ctx, c, "count", board(os.Getenv("BOARD")), often,
			client.OnEvent(func(e client.Event) { fmt.Println(e) }))
		fmt.Println("right:", out.right())
		return err
	},
}

func TestMain(m *testing.M) { testgrid.Main(m, services, programs) }

var often = client.CheckpointEvery(20 * time.Millisecond)

// board is a folder through which a test steers a service, and sees what ran.
type board string

func (b board) note(what string) {
	file, err := os.OpenFile(filepath.Join(string(b), "notes"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err == nil {
		defer file.Close()
		fmt.Fprintln(file, what, os.Getenv("COPPICE_NAME"))
	}
}

func (b board) count(what string) int {
	text, _ := os.ReadFile(filepath.Join(string(b), "notes"))
	return strings.Count(string(text), what)
}

func (b board) open() { b.note("open") }

func (b board) isOpen() bool { return b.count("open") > 0 }

// tally is the sum of the numbers up to Steps, which is wrong if a step is lost or repeated.
type tally struct {
	Steps, Sum, ResumedAt int
	Node                  string
}

func (t tally) right() bool { return t.Steps > 0 && t.Sum == t.Steps*(t.Steps+1)/2 }

// count adds up numbers until its board is open.
func count(ctx context.Context, b board) (at tally, err error) {
	b.note("start")
	defer b.note("stop")
	if os.Getenv("DIE_AT_START") != "" {
		os.Exit(1)
	}
	if _, err := sed.Restore(ctx, &at); err != nil {
		return at, err
	}
	at.ResumedAt, at.Node = at.Steps, os.Getenv("COPPICE_NAME")
	for {
		at.Steps++
		at.Sum += at.Steps
		if b.note("step"); b.count("slow on "+at.Node) > 0 {
			time.Sleep(200 * time.Millisecond)
		}
		sed.Progress(ctx, float64(at.Steps), 0)
		if err := sed.Checkpoint(ctx, &at); err != nil || b.isOpen() {
			return at, err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// burn computes, until it has done as many steps as its board's file "goal" says.
func burn(ctx context.Context, b board) (steps int, err error) {
	_, err = sed.Restore(ctx, &steps)
	for block := make([]byte, 1<<20); err == nil; {
		text, _ := os.ReadFile(filepath.Join(string(b), "goal"))
		if goal, bad := strconv.Atoi(string(text)); bad == nil && steps >= goal {
			break
		}
		block[0] = sha256.Sum256(block)[0]
		steps++
		sed.Progress(ctx, float64(steps), 0)
		err = sed.Checkpoint(ctx, &steps)
	}
	return steps, err
}

type journal struct {
	File      client.File
	Lines     int
	ResumedAt int
}

// scribe appends numbered lines to a file until its board is open.
func scribe(ctx context.Context, b board) (out journal, err error) {
	dir, err := sed.Dir(ctx)
	if err != nil {
		return out, err
	}
	if _, err := sed.Restore(ctx, &out.Lines); err != nil {
		return out, err
	}
	out.ResumedAt, out.File = out.Lines, client.NewFile(filepath.Join(dir, "données 1.txt"))
	file, err := os.OpenFile(out.File.Path(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return out, err
	}
	defer file.Close()
	for {
		out.Lines++
		fmt.Fprintln(file, out.Lines)
		if sed.CheckpointDue(ctx) {
			err = sed.CheckpointFiles(ctx, out.Lines, out.File.Name())
		}
		if err != nil || b.isOpen() {
			return out, err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// strain spins every core or floods the disk until its board is open.
func strain(ctx context.Context, in struct {
	Board board
	Disk  bool
},
) (bool, error) {
	in.Board.note("start")
	dir, err := sed.Dir(ctx)
	block := make([]byte, 8<<20)
	for err == nil && !in.Board.isOpen() {
		if !in.Disk {
			for end := time.Now().Add(time.Second); time.Now().Before(end); {
				block[0] = sha256.Sum256(block[:1<<16])[0]
			}
			continue
		}
		var file *os.File
		if file, err = os.OpenFile(filepath.Join(dir, "flood"), os.O_CREATE|os.O_WRONLY|os.O_SYNC, 0o600); err == nil {
			_, err = file.Write(block)
			err = errors.Join(err, file.Close())
		}
	}
	return true, err
}

func services(s *sed.Server) {
	version, _ := strconv.Atoi(os.Getenv("STATE_VERSION"))
	sed.Register(s, "count", count, sed.StateVersion(version))
	sed.Register(s, "burn", burn)
	sed.Register(s, "task", arrayTask)
	if os.Getenv("COMMANDS") != "" {
		sed.RegisterCommands(s)
	}
	sed.Register(s, "idle", func(ctx context.Context, state any) (allocations float64, err error) {
		allocations = testing.AllocsPerRun(10_000, func() { err = sed.Checkpoint(ctx, &state) })
		return allocations, err
	})
	sed.Register(s, "scribe", scribe)
	sed.Register(s, "strain", strain)
	sed.Register(s, "echo", func(_ context.Context, in any) (any, error) { return in, nil })
	sed.Register(s, "where", func(context.Context, any) (string, error) { return os.Getenv("COPPICE_NAME"), nil })
	sed.Register(s, "square", func(_ context.Context, n int) (int, error) {
		if n < 0 {
			return 0, fmt.Errorf("%d is negative", n)
		}
		return n * n, nil
	})
	sed.Register(s, "panic", func(_ context.Context, b board) (int, error) {
		b.note("start")
		var none map[string]int
		none["boom"]++ //nolint:staticcheck // the panic is the point
		return 0, nil
	})
	sed.Register(s, "goexit", func(context.Context, any) (int, error) {
		runtime.Goexit()
		return 0, nil
	})
	// work returns its input, after a pause that is zero or long. A negative one kills the SeD.
	sed.Register(s, "work", func(_ context.Context, in struct {
		N     int
		Pause time.Duration
	},
	) (int, error) {
		if in.N < 0 {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
		time.Sleep(in.Pause)
		return in.N, nil
	})
}
