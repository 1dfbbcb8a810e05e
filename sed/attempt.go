package sed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed/internal/cache"
	"github.com/coppice-grid/coppice/sed/internal/nest"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
	"github.com/coppice-grid/coppice/sed/internal/standin"
)

// attempt is the shell of a ledger.Attempt, and the context that its service gets.
type attempt struct {
	context.Context
	cancel context.CancelCauseFunc
	// release frees the timer of the deadline, if there is one.
	release context.CancelFunc
	d       *daemon
	entry   *ledger.Attempt
	service *service

	// saver and progress are made when the service first needs them.
	saver    atomic.Pointer[saver]
	progress atomic.Pointer[progress]
	// used is what its program has, if it runs one.
	used atomic.Pointer[sandbox.Usage]
	// kept is the output, if that stays on the grid.
	kept atomic.Pointer[cache.Draft]
	// nested is the client of the service's own calls.
	nested nestedClient
	// hasFolder says that the attempt may have files.
	hasFolder atomic.Bool
	// interval and leaving are what the ledger last said.
	interval atomic.Int64
	leaving  atomic.Bool
	// wish is what the pacer last told the supervisor, and wished is when.
	wish   uint32
	wished time.Time

	// daemon.mu guards the rest. The folder goes once the attempt is both finished and discarded.
	intake              *intake
	shared              *sharedInput
	log                 *logbook
	output              codec.Value
	finished, discarded bool
}

type attemptKey struct{}

func (a *attempt) Value(key any) any {
	switch key {
	case attemptKey{}:
		return a
	case nest.Key{}:
		return kernelHost{a}
	}
	return a.Context.Value(key)
}

// attemptOf returns nil outside a call.
func attemptOf(ctx context.Context) *attempt {
	if a, ok := ctx.(*attempt); ok {
		return a
	}
	a, _ := ctx.Value(attemptKey{}).(*attempt)
	return a
}

// interruption is a cause for which the attempt ends, though another SeD could go on with the call.
type interruption struct{ error }

func (h host) Run(entry *ledger.Attempt) {
	a := &attempt{d: h.daemon, entry: entry, service: cmp.Or(h.services[entry.Service], absent)}
	a.Context, a.cancel = context.WithCancelCause(context.Background())
	if timeout := entry.GetTimeout(); timeout > 0 {
		a.Context, a.release = context.WithDeadline(a.Context, entry.Arrived.Add(time.Duration(timeout)))
	}
	a.interval.Store(entry.Interval)
	entry.Shell = a
	h.attempts.Add(1)
	go a.run()
}

func (h host) Discard(entry *ledger.Attempt) {
	a := entry.Shell.(*attempt)
	if !a.discarded {
		a.discarded = true
		a.cancel(nil)
		a.tidy()
	}
}

func (a *attempt) tidy() {
	if a.finished && a.discarded {
		if a.releaseShared(); a.hasFolder.Load() {
			a.d.remove(a.folder(""))
		}
		if draft := a.kept.Load(); draft != nil {
			a.d.attempts.Go(draft.Close)
		}
	}
}

// folder returns the path of one of the attempt's folders, without making it.
func (a *attempt) folder(name string) string {
	a.hasFolder.Store(true)
	s := a.entry.Session
	return filepath.Join(a.d.work, fmt.Sprintf("%s-%016x-%d-%d", s.User, s.ID, a.entry.Call, a.entry.Attempt), name)
}

func (a *attempt) run() {
	defer a.d.attempts.Done()
	if a.release != nil {
		defer a.release()
	}
	if a.entry.GetResume() != pb.Resume_RESUME_UNSPECIFIED {
		a.announce(events.Restart, "%s begins another attempt", a.entry.Service)
	}
	var output codec.Value
	var err error
	returned := false
	defer func() {
		if !returned {
			cause := recover()
			if cause == nil {
				cause = "runtime.Goexit was called"
			}
			err = fault.New(fault.Panicked, "%q panicked on %s: %.4096v\n\n%s", a.entry.Service, a.d.node.Creds.Name, cause, debug.Stack())
		}
		a.finish(output, err)
	}()
	var input codec.Value
	if input, err = a.receive(); err == nil {
		input, err = a.resolve(input)
	}
	if err == nil {
		if a.entry.GetLaunch() != nil {
			a.report(&pb.Report{Body: &pb.Report_Began{Began: true}})
		}
		output, err = a.serve(input)
	}
	if err == nil && a.entry.GetKeep() != pb.Keep_KEEP_UNSPECIFIED {
		output, err = a.keep(output)
	}
	returned = true
}

func (a *attempt) finish(output codec.Value, err error) {
	result := &pb.Result{}
	switch {
	case a.handedOn(result):
	case err != nil:
		result.Outcome, result.Error = a.failure(err)
	case a.kept.Load() != nil:
		result.Bulk = &pb.Bulk{ValueSize: int64(len(output.Data)), Kept: a.kept.Load().ID}
	case payload.Small(output):
		result.Output = output.Data
	default:
		result.Bulk = payload.Describe(output)
	}
	a.cancel(nil)
	if s := a.saver.Load(); s != nil {
		if result.Stored = s.close(); result.Error == nil && result.Checkpoint == nil && a.entry.GetResume() == pb.Resume_RESUME_UNSPECIFIED {
			a.service.took(time.Since(s.born))
		}
	}
	if p := a.progress.Load(); p != nil {
		p.flush()
	}
	result.Usage = a.usage()
	a.d.step(func(now time.Time) {
		a.finished, a.intake = true, nil
		if result.Bulk != nil {
			a.output = output
		}
		a.d.ledger.Finish(now, a.entry, result)
		a.count(result)
		a.tidy()
	})
}

// handedOn fills in the result of an attempt that another is to go on from, whatever its service returned.
func (a *attempt) handedOn(result *pb.Result) bool {
	switch cause := context.Cause(a).(type) { //nolint:errorlint // these causes are never wrapped
	case departure:
		result.Outcome, result.Checkpoint = pb.Outcome_OUTCOME_INTERRUPTED, cause.checkpoint
		a.announce(events.Migration, "%s leaves with checkpoint %d/%d", a.entry.Service, cause.checkpoint.GetAttempt(), cause.checkpoint.GetSequence())
	case refusal:
		result.Outcome, result.Checkpoint, result.Error = pb.Outcome_OUTCOME_UNFIT, &pb.Checkpoint{Trait: cause.trait}, transport.ToWire(cause.error)
	case lack:
		result.Outcome, result.Error = pb.Outcome_OUTCOME_UNFIT, transport.ToWire(cause.error)
	default:
		return false
	}
	return true
}

func (a *attempt) failure(err error) (pb.Outcome, *pb.Error) {
	if cause, ok := errors.AsType[interruption](context.Cause(a)); ok {
		return pb.Outcome_OUTCOME_INTERRUPTED, transport.ToWire(cause)
	}
	if errors.Is(a.Err(), context.DeadlineExceeded) && !errors.Is(err, fault.Panicked) {
		err = fault.New(fault.Deadline, "the call of %q ended (%w) while it ran on %s", a.entry.Service, a.Err(), a.d.node.Creds.Name)
	}
	return pb.Outcome_OUTCOME_UNSPECIFIED, transport.ToWire(err)
}

func (a *attempt) report(r *pb.Report) {
	a.d.step(func(time.Time) { a.d.ledger.Report(a.entry, r) })
}

// announce adds to the grid's log of events.
func (a *attempt) announce(kind events.Kind, format string, args ...any) {
	s := a.entry.Session
	a.d.events.Report(events.Event{Kind: kind, Node: a.d.node.Creds.Name, User: s.User, Call: s.Name(a.entry.Call), Message: fmt.Sprintf(format, args...)})
}

// warn tells both the caller and the SeD's log.
func (a *attempt) warn(format string, args ...any) {
	message := transport.ToWire(fmt.Errorf(format, args...)).GetMessage()
	a.d.node.Log.Warn(message, "service", a.entry.Service, "user", a.entry.Session.User)
	a.report(&pb.Report{Body: &pb.Report_Warning{Warning: message}})
}

// Dir returns a folder of the call's own. It starts empty, apart from the files that Restore brings
// back, and is removed once the caller has the result, so a result's files can be made there.
func Dir(ctx context.Context) (string, error) {
	a := attemptOf(ctx)
	if a == nil {
		if s := standin.From(ctx); s != nil {
			return s.Dir()
		}
		return "", fault.New(fault.Invalid, "sed.Dir needs the context that a service was called with")
	}
	dir := a.folder("dir")
	return dir, os.MkdirAll(dir, 0o700)
}

// TaskIndex returns the call's index if it is a task of an array, and else zero.
func TaskIndex(ctx context.Context) int {
	if a := attemptOf(ctx); a != nil {
		return int(a.entry.GetTask())
	}
	return 0
}
