package agent

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/doctor/probe"
	"github.com/coppice-grid/coppice/internal/events"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// commitPause follows each entry that the log adds to Raft, and commitSize is the count of
	// events at which an entry takes no more reports.
	commitPause = 50 * time.Millisecond
	commitSize  = 256
	// allowance is how many events of calls, and how many checkpoints, are taken in one rollPeriod.
	allowance = 256
	// watchedPeriod bounds the observed life that the death of a leader loses.
	watchedPeriod = time.Minute
	// farewellTime is how long a leader that stops has to log that.
	farewellTime = 500 * time.Millisecond
)

// journal is a master's part in the log of events.
type journal struct {
	reporter *events.Reporter
	// scribe is that of the newest term. writers waits for all.
	scribe  atomic.Pointer[scribe]
	mu      sync.Mutex
	closed  bool
	writers sync.WaitGroup
}

// reporter takes the events of the master's own supervisors.
func (m *master) reporter() *events.Reporter { return m.journal.reporter }

// serveEvents registers what monitors the grid, and returns the duty that goes with it.
func (m *master) serveEvents() func(context.Context) {
	j, host := &journal{reporter: events.NewReporter(m.host.Masters)}, m.host
	m.journal = j
	pb.RegisterEventServiceServer(host.Server.RPC, eventDesk{master: m})
	pb.RegisterDoctorServiceServer(host.Server.RPC, doctorDesk{master: m})
	probe.Register(host.Server, host.Creds, host.Heartbeats, probe.Gaps{})
	return func(ctx context.Context) {
		finish := reportLife(ctx, host, j.reporter)
		<-ctx.Done()
		j.mu.Lock()
		j.closed = true
		j.mu.Unlock()
		j.writers.Wait()
		// A leader's port is closed by now, but its replica can still append. A follower's refuses.
		if s := j.scribe.Load(); s != nil {
			limit, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewellTime)
			defer cancel()
			stop := records.Event{Kind: events.Stop, Node: host.Creds.Name, Incarnation: host.Incarnation, Message: "stopped cleanly"}
			_ = m.replica.Apply(limit, &records.Command{Events: &records.EventBatch{Reports: s.own(stop)}}) // else the next start tells
		}
		finish()
	}
}

// elected says that this master now leads.
func (m *master) elected(epoch uint64) {
	m.host.Log.Info("leads the grid", "grid", m.host.Creds.Grid().Grid(), "address", m.host.Address, "epoch", epoch)
	s := &scribe{
		master: m, term: m.office.Load().term, began: time.Now(), source: rand.Uint64(),
		inbox: make(chan submission), links: make(map[string]uplink), grown: make(chan struct{}),
	}
	m.replica.View(func(r *records.Records) { s.before = r.Events.Watched })
	j := m.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.closed {
		j.scribe.Store(s)
		j.writers.Go(func() { s.write(epoch) })
		j.writers.Go(s.watchMasters)
	}
}

// scribe writes the log for one term.
type scribe struct {
	master *master
	term   context.Context
	// before is how long the grid had been watched when the term began.
	before time.Duration
	began  time.Time
	inbox  chan submission
	// source and batches number the scribe's own reports.
	source, batches uint64
	// taken counts this period's events on each shelf.
	taken   [records.Shelves]atomic.Int64
	dropped atomic.Uint64
	// masters holds those that answered when last asked.
	masters atomic.Pointer[map[string]*pb.DescribeResponse]

	mu    sync.Mutex
	links map[string]uplink
	// grown is closed and replaced when the log grows.
	grown chan struct{}
}

type submission struct {
	report records.Report
	done   chan error
}

// uplink is a node's last measurement of the link to its parent.
type uplink struct {
	parent        string
	delay, jitter time.Duration
	loss          float64
}

func (s *scribe) watched() time.Duration { return s.before + time.Since(s.began) }

func (s *scribe) link(node string) uplink {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.links[node]
}

func (s *scribe) setLink(node string, link uplink) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[node] = link
}

func (s *scribe) growth() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.grown
}

// hasRoom counts an event against its shelf's allowance. Events of the grid have none to exceed.
func (s *scribe) hasRoom(shelf records.Shelf) bool {
	if shelf == records.GridShelf || s.taken[shelf].Add(1) <= allowance {
		return true
	}
	s.dropped.Add(1)
	return false
}

// submit returns once the report is replicated.
func (s *scribe) submit(ctx context.Context, report records.Report) error {
	if len(report.Events) == 0 {
		return nil
	}
	done := make(chan error, 1)
	select {
	case s.inbox <- submission{report, done}:
		return <-done
	case <-s.term.Done():
		return s.master.replica.NotLeader()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// own makes a report, if any is needed, of what the leader itself has seen.
func (s *scribe) own(seen ...records.Event) []records.Report {
	if len(seen) == 0 {
		return nil
	}
	for i := range seen {
		seen[i].Time, seen[i].Reporter = time.Now().UnixNano(), s.master.host.Creds.Name
	}
	s.batches++
	return []records.Report{{Source: s.source, Batch: s.batches, Events: seen}}
}

// write logs all but the switchboard's events, so that the roll call never reads a stale life of a node that is awake.
func (s *scribe) write(epoch uint64) {
	host := s.master.host
	// The start may still wait in the reporter. It is logged once, whichever way it comes first.
	start := records.Event{Kind: events.Start, Node: host.Creds.Name, Incarnation: host.Incarnation, Stopped: events.Stopped(host.Dir), Message: "started"}
	election := records.Event{Kind: events.Election, Node: host.Creds.Name, Message: fmt.Sprintf("leads the grid, in epoch %d", epoch)}
	s.commit(&records.EventBatch{Reports: s.own(start, election)}, nil)
	roll := newRoll(host.Config.Detector.Detection)
	ticker := time.NewTicker(rollPeriod)
	defer ticker.Stop()
	for saved := time.Now(); ; {
		batch := &records.EventBatch{}
		var waiting []submission
		select {
		case first := <-s.inbox:
			waiting = s.gather(first)
		case <-ticker.C:
			batch = s.review(roll)
		case <-s.term.Done():
			return
		}
		if len(waiting)+len(batch.Reports)+len(batch.Forget) > 0 || time.Since(saved) > watchedPeriod {
			s.commit(batch, waiting)
			saved = time.Now()
			time.Sleep(commitPause)
		}
	}
}

func (s *scribe) gather(first submission) []submission {
	waiting := []submission{first}
	for size := len(first.report.Events); size < commitSize; {
		select {
		case next := <-s.inbox:
			waiting, size = append(waiting, next), size+len(next.report.Events)
		default:
			return waiting
		}
	}
	return waiting
}

func (s *scribe) commit(batch *records.EventBatch, waiting []submission) {
	batch.Watched = s.watched()
	for _, w := range waiting {
		batch.Reports = append(batch.Reports, w.report)
	}
	err := s.master.replica.Apply(s.term, &records.Command{Events: batch})
	for _, w := range waiting {
		w.done <- err
	}
	s.mu.Lock()
	for _, name := range batch.Forget {
		delete(s.links, name)
	}
	s.mu.Unlock()
	s.announce()
}

// announce tells those who follow the log that it has grown.
func (s *scribe) announce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.grown)
	s.grown = make(chan struct{})
}
