package jobs

import (
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
)

// tallyLife is how long a count of the users' files is used, since it goes through all jobs.
const tallyLife = 500 * time.Millisecond

// tally holds the bytes of each user's inputs and results in the store.
type tally struct {
	mu    sync.Mutex
	bytes map[string]int64
	made  time.Time
	// entering holds the bytes of the inputs that are admitted and not yet recorded.
	entering map[string]int64
	// admitting makes one step of checking the room for an input and taking it. It comes before mu.
	admitting sync.Mutex
}

// enter adds to the bytes that are entering. Those that leave may be in the records by now.
func (t *tally) enter(user string, size int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entering == nil {
		t.entering = make(map[string]int64)
	}
	if t.entering[user] += size; size < 0 {
		t.bytes = nil
	}
}

func (t *tally) outdate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.bytes = nil
}

// FileBytes returns what the inputs and results of a user's jobs take in the store.
func (r *Runner) FileBytes(user string) int64 {
	t := &r.files
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bytes == nil || time.Since(t.made) > tallyLife {
		t.bytes = make(map[string]int64)
		// A rerun shares its input with the job before it.
		counted := make(map[string]bool)
		r.Replica.View(func(all *records.Records) {
			for _, record := range all.Jobs.ByID {
				t.bytes[record.User] += record.ResultLength()
				if input := record.Input(); input.Length > 0 && !counted[input.Blob] {
					counted[input.Blob] = true
					t.bytes[record.User] += input.Length
				}
			}
		})
		t.made = time.Now()
	}
	return t.bytes[user] + t.entering[user]
}

func (r *Runner) terms(user string) (t records.Terms) {
	r.Replica.View(func(all *records.Records) { t = all.Terms[user] })
	return t
}

// checkStored fails if so many more bytes are beyond the user's quota.
func (r *Runner) checkStored(user string, more int64) error {
	quota := int64(r.terms(user).MaxStored)
	if quota == 0 {
		return nil
	}
	if used := r.FileBytes(user) + r.Catalog.Stored(user); more > quota-used {
		return fault.New(fault.TooLarge, "the job does not fit in the %s that %s may store, of which %s is used; make room with: coppice job forget, "+
			"or: coppice data remove; or have an admin raise --max-stored", data.Bytes(quota), user, data.Bytes(used))
	}
	return nil
}

// Unended counts a user's jobs that have not ended. An array or a workflow counts as those of its tasks.
func (r *Runner) Unended(user string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.unended(user)
}

func (r *Runner) unended(user string) int {
	n := r.plain[user]
	r.Replica.View(func(all *records.Records) {
		for id, a := range r.arrays {
			if a.record.User != user {
				continue
			}
			if now := all.Jobs.ByID[id]; now != nil && now.End == nil {
				n += now.Array.Unfinished()
			}
		}
	})
	return n
}

// admit holds a job's place within its user's quotas. The job counts by itself once it is taken,
// and entered must come then, or if it never is. The input of a rerun is in the store already.
func (r *Runner) admit(job *records.Job, rerun bool) (entered func(), err error) {
	user, size := job.User, job.Input().Length
	if rerun {
		size = 0
	}
	terms, tasks := r.terms(user), 1
	if terms.MaxStored > 0 && size > 0 {
		r.files.admitting.Lock()
		defer r.files.admitting.Unlock()
	}
	if err := r.checkStored(user, size); err != nil {
		return nil, err
	}
	if terms.MaxQueued == 0 && (terms.MaxStored == 0 || size == 0) {
		return func() {}, nil
	}
	if job.Array != nil {
		tasks = job.Array.Tasks.Len()
	}
	if err := r.holdPlaces(user, tasks, terms.MaxQueued); err != nil {
		return nil, err
	}
	r.files.enter(user, size)
	return sync.OnceFunc(func() {
		r.files.enter(user, -size)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.entering[user] -= tasks
	}), nil
}

// holdPlaces counts so many tasks as entering, unless that is beyond a quota that is not zero.
func (r *Runner) holdPlaces(user string, tasks int, quota uint64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if have := r.unended(user) + r.entering[user]; quota > 0 && uint64(have+tasks) > quota {
		return fault.New(fault.TooLarge, "%s may have %d jobs and tasks that have not ended, and has %d, so %d more cannot be taken; "+
			"wait for some, cancel them, or have an admin raise --max-queued", user, quota, have, tasks)
	}
	r.entering[user] += tasks
	return nil
}
