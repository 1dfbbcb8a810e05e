package agent

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/jobs"
	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

// sweepBacklog bounds the removals that wait. What does not fit is found by the next sweep.
const sweepBacklog = 4096

// firstSweep is early, since a term may be short, yet lets supervisors connect to the new leader.
const firstSweep = 2 * time.Second

// sweeper removes checkpoints whose owners are gone: at once when a supervisor says so, and else by
// looking through the store.
type sweeper struct {
	root  *root
	store storage.Store
	ended chan string
	jobs  *jobs.Runner
	// missing holds since when each supervisor that has checkpoints has been away.
	missing map[ledger.Key]time.Time
}

func newSweeper(r *root, store storage.Store) *sweeper {
	return &sweeper{root: r, store: store, ended: make(chan string, sweepBacklog), missing: make(map[ledger.Key]time.Time)}
}

func (s *sweeper) callEnded(key ledger.Key, call uint64) { s.post(gridstore.CallPrefix(key, call)) }
func (s *sweeper) sessionEnded(key ledger.Key)           { s.post(gridstore.SessionPrefix(key)) }

func (s *sweeper) post(prefix string) {
	if s != nil {
		select {
		case s.ended <- prefix:
		default:
		}
	}
}

func (s *sweeper) run(ctx context.Context) {
	grace := s.root.host.Config.CallGrace
	period := max(grace/2, 100*time.Millisecond)
	ticker := time.NewTicker(min(period, firstSweep))
	defer ticker.Stop()
	for failing := false; ; {
		var err error
		select {
		case prefix := <-s.ended:
			err = checkpoint.Remove(ctx, s.store, prefix)
		case <-ticker.C:
			ticker.Reset(period)
			err = s.sweep(ctx, grace)
		case <-ctx.Done():
			return
		}
		if err != nil && !failing && ctx.Err() == nil {
			s.root.host.Log.Warn("cannot remove old checkpoints, and will try again", "error", err)
		}
		failing = err != nil
	}
}

// sweep asks each connected supervisor about its stored calls, and gives up on those of which
// neither the root nor a SeD has heard for grace.
func (s *sweeper) sweep(ctx context.Context, grace time.Duration) error {
	stored := make(map[ledger.Key][]uint64)
	for object, err := range s.store.List(ctx, gridstore.Calls) {
		if err != nil {
			return err
		}
		if key, call, ok := gridstore.Owner(object.Key); ok && (len(stored[key]) == 0 || stored[key][len(stored[key])-1] != call) {
			stored[key] = append(stored[key], call)
		}
	}
	if len(stored) > 0 {
		// A leader that was frozen meanwhile knows nothing of the owners that came since.
		if err := s.jobs.Verify(ctx); err != nil {
			return err
		}
	}
	for key, calls := range stored {
		if key.ID != ledger.JobSession {
			continue
		}
		delete(stored, key)
		for _, id := range calls {
			if !s.jobs.Unfinished(id) {
				s.callEnded(key, id)
			}
		}
	}
	s.root.step(func(time.Time) {
		for key := range s.root.sessions {
			if calls := stored[key]; len(calls) > 0 {
				s.root.tell(key, func(news *pb.LeaseResponse) { news.Stored = slices.Clone(calls[:min(len(calls), sweepBacklog)]) })
				delete(stored, key)
			}
		}
	})
	for _, m := range s.root.tree.Members() {
		for _, held := range m.GetSessions() {
			delete(stored, ledger.Key{User: held.GetUser(), ID: held.GetId()})
		}
	}
	maps.DeleteFunc(s.missing, func(key ledger.Key, _ time.Time) bool { return stored[key] == nil })
	for key := range stored {
		if since, known := s.missing[key]; !known {
			s.missing[key] = time.Now()
		} else if time.Since(since) >= grace {
			s.sessionEnded(key)
		}
	}
	return nil
}
