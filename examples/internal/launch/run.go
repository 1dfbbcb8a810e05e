package launch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/sed"
	"github.com/coppice-grid/coppice/sed/kernel"
)

const (
	// The SeDs are probed at the first period until the job is submitted, and then at the second.
	eagerPeriod, steadyPeriod = 50 * time.Millisecond, 2 * time.Second
	// joinPatience is how long this process has to become a SeD that the probe reaches.
	joinPatience = 30 * time.Second
	// firstNote is when a run first says what it waits for. The pauses then double.
	firstNote = 5 * time.Second
)

// run is what goes on beside a job. A job that no SeD can run waits and tells its submitter nothing,
// so calls of the probe find that out.
type run[Root kernel.Kernel] struct {
	Program[Root]
	client  *client.Client
	log     io.Writer
	workers sync.WaitGroup
	// ready is closed when a probe has returned.
	ready chan struct{}
	fail  func(error)
	// delay is why the latest probe waits or was stuck, or nil.
	delay atomic.Pointer[delay]
}

// delay is why a call waits.
type delay struct {
	message string
	// lack, unless empty, says what no running SeD has. busy says that those that have it are at work.
	lack string
	busy bool
}

// delayOf is the one place that goes by the grid's words, since an event has no field for the cause.
// A test holds it to what a grid says.
func delayOf(e client.Event) delay {
	d := delay{message: e.Message}
	switch {
	case e.Kind == client.Warned:
		// A kernel is bound to a path that no SeD holds.
		_, d.lack, _ = strings.Cut(e.Message, " waits: ")
	case strings.HasPrefix(e.Message, "no SeD offers"):
		d.lack = e.Message
	default:
		d.busy = strings.HasPrefix(e.Message, "every slot")
	}
	return d
}

// stuck is why no SeD that now runs can take the probe.
type stuck struct{ error }

// lack leaves out the grid's advice, which is for those who have no SeD at hand.
func (s stuck) lack() string {
	lack, _, _ := strings.Cut(s.Error(), "; ")
	return lack
}

// probe returns a stuck as soon as the grid says so, which is seconds before the call would fail.
func (r *run[Root]) probe(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	_, err := client.Call[Root](ctx, r.client, r.Name, r.Probe, client.NoCheckpoints(), client.OnEvent(func(e client.Event) {
		if e.Kind != client.Waiting && e.Kind != client.Warned {
			return
		}
		d := delayOf(e)
		if r.delay.Store(&d); d.lack != "" {
			cancel(stuck{errors.New(d.lack)})
		}
	}))
	switch {
	case err == nil:
		r.delay.Store(nil)
	case errors.Is(err, client.ErrNoService):
		return stuck{err}
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return err
}

// watch probes until ctx ends, since the SeD that answered may be another run's, and leave with that.
func (r *run[Root]) watch(ctx context.Context) {
	var joined time.Time
	for period := eagerPeriod; ; {
		err := r.probe(ctx)
		why, isStuck := errors.AsType[stuck](err)
		switch {
		case ctx.Err() != nil:
			return
		case isStuck && joined.IsZero():
			joined = time.Now()
			r.workers.Go(func() { r.complain(r.standIn(ctx, why.lack())) })
		case r.submitted():
		case err == nil:
			period = steadyPeriod
			close(r.ready)
		case !isStuck:
			r.complain(err)
		case time.Since(joined) > joinPatience:
			r.complain(fmt.Errorf("%s, though this process tried to be one; see: coppice doctor, or use --local", why.lack()))
		}
		if !pause(ctx, period) {
			return
		}
	}
}

func (r *run[Root]) submitted() bool {
	select {
	case <-r.ready:
		return true
	default:
		return false
	}
}

// complain ends a run that has no job yet. A job is left to wait, since its SeDs may come back.
func (r *run[Root]) complain(err error) {
	if err != nil && r.submitted() {
		fmt.Fprintf(r.log, "%s: the job waits: %v\n", r.Name, err)
	} else if err != nil {
		r.fail(err)
	}
}

// standIn serves until ctx ends.
func (r *run[Root]) standIn(ctx context.Context, lack string) error {
	if r.Unfit != nil {
		return fmt.Errorf("%s, and %w", lack, r.Unfit)
	}
	fmt.Fprintf(r.log, "%s: %s, so this process joins the grid as one for this run\n", r.Name, lack)
	warnings := slog.New(slog.NewTextHandler(r.log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	if err := r.Serve(ctx, sed.Logger(warnings)); err != nil {
		command := r.Name + " serve"
		for _, folder := range r.Folders {
			command += fmt.Sprintf(" %q", strings.TrimPrefix(folder, "="))
		}
		return fmt.Errorf("%s, and this process cannot be one (%w); use --local, or have an admin run: %s", lack, err, command)
	}
	return nil
}

// remind keeps a long wait from being silent.
func (r *run[Root]) remind(ctx context.Context) {
	start := time.Now()
	for wait := firstNote; pause(ctx, wait); wait *= 2 {
		news := "see how the job does with: coppice job list"
		// The slots that a probe finds busy may be busy with the job itself.
		if d := r.delay.Load(); d != nil && (!r.submitted() || !d.busy) {
			news = d.message
		}
		fmt.Fprintf(r.log, "%s: not done after %s: %s\n", r.Name, time.Since(start).Round(time.Second), news)
	}
}

// pause reports whether ctx has lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

type lockedWriter struct {
	mu sync.Mutex
	to io.Writer
}

func (w *lockedWriter) Write(text []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.to.Write(text)
}
