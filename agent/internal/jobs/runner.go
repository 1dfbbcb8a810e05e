// Package jobs runs the calls that are recorded in Raft, on the leading master.
//
// Two rules let a leader die at any moment. An attempt is recorded before it is sent, so the next
// leader knows where to adopt it. And its SeD is told to forget it only once the job's end is
// recorded, so a result is never lost in between.
package jobs

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/supervisor"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

const chorePeriod = 500 * time.Millisecond

// Config is what a leader's runner needs.
type Config struct {
	Replica  *replica.Replica
	Store    storage.Store
	Epoch    uint64
	Address  string
	Settings config.Node
	// Supervisor's heartbeats become the runner's to close.
	Supervisor supervisor.Config
	Members    func() []*pb.Member
	Catalog    *catalog.Catalog
	// Sweep removes a call's checkpoints.
	Sweep  func(ledger.Key, uint64)
	Strays *Strays
}

// Runner supervises all jobs for one term of one leader.
type Runner struct {
	Config
	term    context.Context
	journal *journal
	blobs   *blobs
	pins    *data.Pins
	// uploads are results and workflows' constants on their way to the store.
	uploads sync.WaitGroup
	// reading holds a token for each result of a command that is in memory.
	reading chan struct{}
	files   tally

	mu sync.Mutex
	// live holds the jobs that have not ended and the open tasks. backlog is about their size, with that of the arrays.
	live    map[uint64]*job
	arrays  map[uint64]*array
	backlog int
	// openTasks counts each user's, with those that are about to open. slots is the grid's.
	openTasks map[string]int
	slots     int
	// plain counts each user's live jobs that are no tasks, and entering the jobs and tasks that are being submitted.
	plain, entering map[string]int
	// Each user has a supervisor, so that jobs count toward their own user's share.
	supervisors map[string]*supervisor.Supervisor
	// ended counts this term's jobs by their last state.
	ended map[string]int
}

// NewRunner takes over the jobs that have not ended. Run must follow.
func NewRunner(term context.Context, c Config) *Runner {
	r := &Runner{
		Config: c, term: term, journal: newJournal(c.Replica), pins: data.NewPins(term, c.Catalog.Locate),
		live: make(map[uint64]*job), supervisors: make(map[string]*supervisor.Supervisor),
		arrays: make(map[uint64]*array), openTasks: make(map[string]int), reading: make(chan struct{}, maxReading),
		plain: make(map[string]int), entering: make(map[string]int),
	}
	unfinished := make(map[string][]*records.Job)
	c.Replica.View(func(all *records.Records) {
		before, began := all.Events.Watched, time.Now()
		r.blobs = newBlobs(c.Store, c.Strays, func() time.Duration { return before + time.Since(began) })
		for _, id := range slices.Sorted(maps.Keys(all.Jobs.ByID)) {
			if record := all.Jobs.ByID[id]; record.End == nil {
				unfinished[record.User] = append(unfinished[record.User], record)
			}
		}
	})
	for user, list := range unfinished {
		r.take(user, list...)
	}
	return r
}

// Run returns when the term has ended. The attempts run on, for the next leader.
func (r *Runner) Run() {
	var workers sync.WaitGroup
	workers.Go(func() { r.journal.run(r.term) })
	workers.Go(func() { wake.Every(r.term, chorePeriod, r.doChores) })
	workers.Go(func() {
		// The term may be shorter than the period.
		r.sweepBlobs()
		wake.Every(r.term, max(r.Settings.CallGrace, time.Second), r.sweepBlobs)
	})
	workers.Wait()
	r.pins.Wait()
	for _, s := range r.supervisors {
		s.Abandon()
	}
	r.uploads.Wait()
	_ = r.Supervisor.Heartbeats.Close() // nothing was to be flushed
}

// take hands jobs of one user to their supervisor, and returns that. An array comes before its tasks.
func (r *Runner) take(user string, list ...*records.Job) *supervisor.Supervisor {
	r.mu.Lock()
	defer r.mu.Unlock()
	var taken []supervisor.Job
	var arrays []*array
	for _, record := range list {
		id, _ := ledger.JobOf(record.ID)
		order, a := record.Order, r.arrays[id]
		switch {
		case r.live[record.ID] != nil || r.arrays[record.ID] != nil:
			continue
		case record.Array != nil:
			a = newArray(r, record)
			r.arrays[id], r.backlog, arrays = a, r.backlog+a.size, append(arrays, a)
			continue
		case a != nil:
			// The array may have been changed since it was taken.
			order = a.record.Order
			if now := r.record(id); now != nil && now.Order != nil {
				order = now.Order
			}
		}
		if a != nil && a.flow != nil {
			taken = append(taken, r.enter(r.flowJob(a, record, order), record))
		} else {
			taken = append(taken, r.enter(newJob(r, record, order, a), record))
		}
	}
	s := r.supervisors[user]
	if s == nil {
		s = supervisor.Succeed(r.Supervisor, supervisor.Tenure{User: user, Epoch: r.Epoch, Root: r.Address, Sync: r.journal.sync}, taken)
		r.supervisors[user] = s
	} else {
		s.Take(taken...)
	}
	for _, a := range arrays {
		r.refill(a)
	}
	return s
}

// enter counts a job as live, and describes it for its supervisor. r.mu is held.
func (r *Runner) enter(j *job, record *records.Job) supervisor.Job {
	if r.live[record.ID], r.backlog = j, r.backlog+j.size; j.array != nil {
		j.array.open[record.ID] = j
		r.openTasks[j.user]++
	} else {
		r.plain[j.user]++
	}
	return j.describe(record)
}

// find returns a job or an open task that has not ended, or nil.
func (r *Runner) find(id uint64) *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.live[id]
}

// ending is the change that ends a job.
func (r *Runner) ending(id, attempt uint64, end records.End) entry {
	end.At = time.Now().UnixNano()
	return entry{
		change: &records.JobChange{ID: id, Attempt: attempt, End: &end}, then: func() { r.settle(id) },
		size: end.Size(),
	}
}

// settle lets go of a job or a task whose end is recorded, and of an array that it has ended.
func (r *Runner) settle(id uint64) {
	if j := r.find(id); j != nil {
		r.release(j)
	}
	id, _ = ledger.JobOf(id)
	if a := r.findArray(id); a != nil && r.Unfinished(id) {
		r.mu.Lock()
		defer r.mu.Unlock()
		a.ended++
		r.refill(a)
	} else if a != nil {
		r.settleArray(a)
	}
}

func (r *Runner) release(j *job) {
	id, s := j.call.ID, j.supervisor()
	r.mu.Lock()
	delete(r.live, id)
	if r.backlog -= j.size; j.array != nil {
		delete(j.array.open, id)
		if r.openTasks[j.user]--; j.array.flow != nil {
			r.passOn(j.array, id)
		}
	} else {
		r.plain[j.user]--
	}
	r.mu.Unlock()
	r.countEnd(id)
	j.settle()
	s.Cancel(&j.call, context.Canceled)
	s.Release(&j.call)
	if j.call.Stored() {
		r.Sweep(ledger.Key{User: j.user, ID: ledger.JobSession}, id)
	}
}

// jobsOf returns the ids of the jobs and arrays of some users that have not ended.
func (r *Runner) jobsOf(users map[string]bool) (ids []uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for user := range r.supervisors {
		if !users[user] {
			continue
		}
		for id, j := range r.live {
			if j.user == user && j.array == nil {
				ids = append(ids, id)
			}
		}
		for id, a := range r.arrays {
			if a.record.User == user {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

func (r *Runner) doChores() {
	prune := &records.Prune{Before: time.Now().Add(-r.Settings.JobHistoryAge).UnixNano(), Keep: r.Settings.JobHistory}
	revoked := make(map[string]bool)
	r.Replica.View(func(all *records.Records) {
		if all.Jobs.Due(prune) {
			r.journal.post(entry{change: &records.JobChange{Prune: prune}})
		}
		for name, user := range all.Roster.Users {
			revoked[name] = user.Revoked
		}
	})
	for _, id := range r.jobsOf(revoked) {
		r.journal.post(r.cancel(id, "its user was revoked")...)
	}
	r.shedSpare()
	members := r.Members()
	r.fitWindows(members)
	// A SeD that was away may hold attempts of jobs that have moved or ended since.
	for _, member := range members {
		for _, session := range member.GetSessions() {
			if session.GetId() == ledger.JobSession && session.GetOrphaned() && config.CheckName("the user", session.GetUser()) == nil {
				r.take(session.GetUser()).Meet(member.GetPeer())
			}
		}
	}
}

// Verify returns nil only if this master still leads.
func (r *Runner) Verify(ctx context.Context) error { return r.Replica.Verify(ctx) }

// Unfinished reports whether there is such a job or open task, and it has not ended.
func (r *Runner) Unfinished(id uint64) bool {
	record := r.record(id)
	return record != nil && record.End == nil
}

func (r *Runner) record(id uint64) (record *records.Job) {
	r.Replica.View(func(all *records.Records) { record = all.Jobs.ByID[id] })
	return record
}

func (r *Runner) sweepBlobs() {
	// An input is staged a moment before its job is recorded, and at worst an election before.
	grace := max(2*r.Settings.CallGrace, 10*time.Second)
	err := r.blobs.sweep(r.term, grace, func() (owned map[string]bool, err error) {
		owned = make(map[string]bool)
		err = r.Verify(r.term)
		r.Replica.View(func(all *records.Records) {
			for _, record := range all.Jobs.ByID {
				for _, blob := range record.Blobs() {
					owned[blob] = true
				}
			}
		})
		return owned, err
	})
	if err != nil {
		r.Supervisor.Log.Debug("cannot sweep the files of jobs", "error", err)
	}
}
