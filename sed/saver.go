package sed

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/pace"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// slowSave is how long an upload runs before the caller is told.
	slowSave = 30 * time.Second
	// After a failure to capture a checkpoint, the next try waits for minRetry, doubled for each
	// further failure up to maxRetry.
	minRetry = time.Second
	maxRetry = 10 * time.Minute
)

// saver decides when an attempt's checkpoints are due, and stores them, whatever their kind. Whoever
// wins claim captures one, and then calls commit, fail or skip. The next is due only after that one
// is uploaded. Its lock comes before daemon.mu.
type saver struct {
	due atomic.Bool
	// called is raised with due, and steered when the supervisor's wishes change.
	called, steered wake.Signal
	a               *attempt
	origin          checkpoint.Origin
	born            time.Time
	inspect         sync.Once
	// paused is how long the work has stood still.
	paused atomic.Int64
	// writer belongs to the one upload that runs.
	writer *checkpoint.Writer
	upload sync.WaitGroup

	mu    sync.Mutex
	timer *time.Timer
	// busy holds from claim until the upload has ended. started says that there has been one.
	busy, started bool
	// brisk marks an attempt that runs kernels.
	brisk bool
	// last is when the work went on after the last checkpoint, and cost is a moving mean.
	last time.Time
	cost time.Duration
	// retry is how long the next try waits at least, after one that failed.
	retry time.Duration
	// plan and trouble are what the caller was last told.
	plan, trouble string
}

// departure is the cause with which an attempt ends once it has saved its last checkpoint.
type departure struct{ checkpoint *pb.Checkpoint }

func (departure) Error() string { return "the call has moved to another SeD" }

func saverOf(ctx context.Context) *saver {
	a := attemptOf(ctx)
	if a == nil {
		return nil
	}
	if s := a.saver.Load(); s != nil {
		return s
	}
	return a.startSaver(a.service.origin)
}

func (a *attempt) startSaver(origin checkpoint.Origin) *saver {
	now := time.Now()
	if s := (&saver{called: wake.NewSignal(), steered: wake.NewSignal(), a: a, origin: origin, born: now, last: now}); a.saver.CompareAndSwap(nil, s) {
		s.update(func() {})
	}
	return a.saver.Load()
}

// update makes a change, and works out afresh when the next checkpoint is due.
func (s *saver) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	if s.timer != nil {
		s.timer.Stop()
	}
	if s.a.Err() != nil {
		return
	}
	every, plan := s.interval()
	if plan != s.plan {
		s.plan = plan
		s.a.report(&pb.Report{Body: &pb.Report_Interval{Interval: plan}})
	}
	if s.a.leaving.Load() {
		every = 0
	}
	wait := max(every, s.retry) - time.Since(s.last)
	switch s.due.Store(!s.busy && every >= 0 && wait <= 0); {
	case s.due.Load():
		s.called.Raise()
	case !s.busy && every >= 0:
		s.timer = time.AfterFunc(wait, func() { s.remind() })
	}
}

// remind makes the checkpoint due that was planned. To plan again now could put it off for ever.
func (s *saver) remind() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.busy {
		s.due.Store(true)
		s.called.Raise()
	}
}

// interval is negative if checkpoints are off.
func (s *saver) interval() (time.Duration, string) {
	switch fixed := time.Duration(s.a.interval.Load()); {
	case fixed < 0:
		return fixed, "off: it saves a checkpoint only in order to move"
	case fixed > 0:
		return fixed, fmt.Sprintf("every %s, as its user asked", fixed)
	}
	if s.brisk {
		return pace.Brisk(time.Since(s.born), s.cost)
	}
	facts := s.a.d.history()
	facts.Cost = s.cost
	facts.Left, facts.LeftFrom = s.a.left(time.Since(s.born))
	return pace.Interval(facts)
}

// claim reports whether the caller is to capture a checkpoint now.
func (s *saver) claim() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	won := s.due.CompareAndSwap(true, false)
	s.busy = s.busy || won
	return won
}

// skip gives a claim back.
func (s *saver) skip() { s.update(func() { s.busy, s.last = false, time.Now() }) }

// fail says that a checkpoint could not be captured. The attempt goes on.
func (s *saver) fail(err error) {
	s.a.countCheckpoint(0, err)
	s.update(func() {
		s.busy, s.last, s.retry = false, time.Now(), min(max(2*s.retry, minRetry), maxRetry)
		s.complain(fmt.Errorf("a checkpoint failed, and the work goes on: %w", err), true)
	})
}

// complain tells of a failure, and gives up the move that waited for the checkpoint. It needs s.mu.
func (s *saver) complain(err error, tellChanges bool) {
	if s.a.Err() != nil {
		return
	}
	if s.trouble == "" || tellChanges && s.trouble != err.Error() {
		s.a.warn("%w", err)
	}
	s.trouble = err.Error()
	s.a.stay(err)
}

// commit uploads a snapshot, whose capture began then. It returns at once, unless the attempt is to
// leave: then the work must wait, or it would be done twice, and the attempt ends if all goes well.
func (s *saver) commit(began time.Time, snapshot checkpoint.Snapshot, leave bool) {
	done := make(chan struct{})
	// held says that the work has not gone on since the snapshot.
	var held atomic.Bool
	held.Store(leave)
	s.mu.Lock()
	if s.a.Err() != nil {
		s.mu.Unlock()
		return
	}
	s.started, s.last = true, time.Now()
	ran := s.last.Sub(s.a.entry.Started())
	s.upload.Go(func() {
		defer close(done)
		saved, err := s.store(snapshot, ran)
		if err == nil && held.CompareAndSwap(true, false) {
			s.a.cancel(departure{saved})
		}
		s.stored(time.Since(began), err)
	})
	s.mu.Unlock()
	for leave {
		select {
		case <-done:
			return
		case <-s.steered:
			leave = s.a.leaving.Load() || !held.CompareAndSwap(true, false)
		}
	}
}

func (s *saver) stored(took time.Duration, err error) {
	s.a.countCheckpoint(took, err)
	s.update(func() {
		switch s.busy, s.retry = false, 0; {
		case err != nil:
			if s.a.leaving.Load() {
				s.last, s.retry = time.Now(), minRetry
			}
			s.complain(fmt.Errorf("cannot save checkpoints, so the call goes on without until the store is back: %w", err), false)
		case s.cost == 0:
			s.cost, s.trouble = took, ""
		default:
			s.cost, s.trouble = (s.cost+took)/2, ""
		}
	})
}

func (a *attempt) prefix() string { return gridstore.CallPrefix(a.entry.Session.Key, a.entry.Call) }

// store saves a snapshot that holds so much of the attempt's running time, and tells of it.
func (s *saver) store(snapshot checkpoint.Snapshot, ran time.Duration) (*pb.Checkpoint, error) {
	described, err := s.write(snapshot)
	if err == nil {
		described.Ran = int64(ran)
		s.a.report(&pb.Report{Body: &pb.Report_Saved{Saved: described}})
	}
	return described, err
}

func (s *saver) write(snapshot checkpoint.Snapshot) (*pb.Checkpoint, error) {
	a := s.a
	slow := time.AfterFunc(slowSave, func() { a.warn("the store has taken over %s for a checkpoint; the call goes on", slowSave) })
	defer slow.Stop()
	store, err := a.d.store.open(a)
	if err != nil {
		return nil, err
	}
	if s.writer == nil {
		s.writer = checkpoint.NewWriter(store, a.prefix(), a.entry.Attempt, s.origin)
	}
	saved, err := s.writer.Save(a, snapshot)
	if errors.Is(err, checkpoint.ErrSuperseded) {
		a.cancel(interruption{err})
	}
	if err != nil {
		return nil, err
	}
	a.d.checkpoints.addBytes(saved.Size, saved.Sent)
	a.announce(events.Checkpoint, "%s saved checkpoint %s of %d bytes, and sent %d", a.entry.Service, saved.ID, saved.Size, saved.Sent)
	return s.describe(saved.ID, saved.Size), nil
}

func (s *saver) describe(id checkpoint.ID, size int64) *pb.Checkpoint {
	return &pb.Checkpoint{Attempt: id.Attempt, Sequence: id.Sequence, Size: size, Trait: traitOf(s.origin)}
}

// traitOf returns what a SeD needs for checkpoints of an origin.
func traitOf(origin checkpoint.Origin) string {
	if origin.Platform != "" {
		return "CRIU for " + origin.Platform
	}
	return fmt.Sprintf("state version %d", origin.StateVersion)
}

// close waits for the upload of an attempt that is cancelled, and reports whether there ever was one.
func (s *saver) close() (started bool) {
	s.update(func() { started = s.started })
	s.upload.Wait()
	return started
}
