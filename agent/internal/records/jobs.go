package records

import (
	"maps"
	"slices"

	"github.com/coppice-grid/coppice/internal/ledger"
)

// maxAttempts is how many of a job's attempts are remembered.
const maxAttempts = 100

// Jobs is every job that is remembered.
type Jobs struct {
	// ByID also holds the open tasks of arrays.
	ByID map[uint64]*Job `cbor:"1,keyasint"`
	// Last is the highest id given out, and Forgotten the highest that was pruned.
	Last      uint64 `cbor:"2,keyasint"`
	Forgotten uint64 `cbor:"3,keyasint"`
	// Ended lists the jobs that have, in that order.
	Ended []uint64 `cbor:"4,keyasint"`

	byKey map[jobKey]uint64
	// courses has an entry for each workflow.
	courses map[uint64]*course
	// spare holds the workflows whose Array.Spare is set.
	spare map[uint64]bool
	// heft is the sum over the ended jobs.
	heft    int
	listing listing
}

type jobKey struct{ user, key string }

// News is what happened to an attempt.
type News uint8

// The kinds of news. Their numbers are stored.
const (
	// NewsLost: it was given up. NewsAdopted: it runs after all. NewsReturned: it never ran.
	NewsLost News = iota + 1
	NewsAdopted
	NewsReturned
	NewsResumed
	NewsCheckpoint
	// NewsMoved: it ended as planned, with a checkpoint.
	NewsMoved
	// NewsUsage: nothing but its usage.
	NewsUsage
)

// JobChange is one change to the jobs. Only one of Submit, Send, News, End, Prune, Open,
// CheckpointEvery, Shed and Forget is set.
type JobChange struct {
	Submit *Job `cbor:"1,keyasint,omitempty"`
	// After is the id of a job that came before Submit was first tried.
	After uint64 `cbor:"2,keyasint,omitempty"`

	ID   uint64 `cbor:"3,keyasint,omitempty"`
	At   int64  `cbor:"4,keyasint,omitempty"`
	Send *Sent  `cbor:"5,keyasint,omitempty"`
	News News   `cbor:"6,keyasint,omitempty"`
	// Attempt is the one that News is about, or that gave the End.
	Attempt  uint64 `cbor:"7,keyasint,omitempty"`
	Sequence uint64 `cbor:"8,keyasint,omitempty"`
	End      *End   `cbor:"9,keyasint,omitempty"`

	Prune *Prune `cbor:"10,keyasint,omitempty"`

	// Open raises the Opened of the array ID to itself.
	Open            int    `cbor:"11,keyasint,omitempty"`
	CheckpointEvery *int64 `cbor:"12,keyasint,omitempty"`
	// Shed has the workflow ID give up its spare data.
	Shed bool `cbor:"13,keyasint,omitempty"`
	// Forget takes the job ID out of the history, if it has ended.
	Forget bool `cbor:"14,keyasint,omitempty"`

	// Usage may come with News or an End. It is that of the attempt Measured.
	Usage    Usage  `cbor:"15,keyasint,omitzero"`
	Measured uint64 `cbor:"16,keyasint,omitempty"`
	// Ran and Size are those of a checkpoint's Milestone. It has none if Ran is zero.
	Ran  int64 `cbor:"17,keyasint,omitempty"`
	Size int64 `cbor:"18,keyasint,omitempty"`
	// From is the attempt whose checkpoint Sequence was resumed.
	From uint64 `cbor:"19,keyasint,omitempty"`
}

// Prune forgets the jobs that ended before a time, and then all but the newest Keep that have ended.
// Tasks count as jobs, but never cost the newest job its place.
type Prune struct {
	Before int64 `cbor:"1,keyasint"`
	Keep   int   `cbor:"2,keyasint"`
}

func newJobs() Jobs {
	t := Jobs{ByID: make(map[uint64]*Job)}
	t.Index()
	return t
}

// clone leaves out the index.
func (t Jobs) clone() Jobs {
	clone := Jobs{ByID: maps.Clone(t.ByID), Last: t.Last, Forgotten: t.Forgotten, Ended: slices.Clone(t.Ended)}
	for id, job := range t.ByID {
		if job.Array != nil {
			clone.ByID[id] = job.detached()
		}
	}
	return clone
}

// Index rebuilds what is not stored.
func (t *Jobs) Index() {
	t.byKey, t.courses, t.spare, t.heft = make(map[jobKey]uint64, len(t.ByID)), make(map[uint64]*course), make(map[uint64]bool), 0
	t.listing = newListing(t.ByID)
	for id, job := range t.ByID {
		if job.IsWorkflow() {
			t.courses[id] = newCourse(job.Array)
		}
		if !job.IsTask() {
			t.byKey[jobKey{job.User, job.Key}] = id
		}
		if job.End != nil {
			t.weigh(job)
		}
	}
}

// leap treats the ids up to last as given out and forgotten, and so the numbers of attempts. It needs no index.
func (t *Jobs) leap(last uint64) {
	t.Last, t.Forgotten = last, last
	for id, old := range t.ByID {
		if old.End == nil {
			job := *old
			job.AttemptFloor = last
			t.ByID[id] = &job
		}
	}
}

// ByKey returns a user's job, or nil.
func (t *Jobs) ByKey(user, key string) *Job { return t.ByID[t.byKey[jobKey{user, key}]] }

// Due reports whether p would forget anything.
func (t *Jobs) Due(p *Prune) bool {
	n := len(t.Ended)
	return n > 0 && (n > p.Keep || n > 1 && n+t.heft > p.Keep || t.ByID[t.Ended[0]].End.At < p.Before)
}

func (t *Jobs) apply(c *JobChange) {
	old := t.ByID[c.ID]
	if old == nil && (c.Send != nil || c.End != nil) {
		old = t.unstarted(c.ID)
	}
	switch {
	case c.Submit != nil:
		// A repeat of a job that has been forgotten since must not run again.
		if t.ByKey(c.Submit.User, c.Submit.Key) == nil && c.After >= t.Forgotten {
			t.Last++
			job := c.Submit.copy()
			job.ID = t.Last
			if t.byKey[jobKey{job.User, job.Key}] = job.ID; job.IsWorkflow() {
				t.beginFlow(job)
			}
			t.put(job.ID, job)
		}
	case c.Prune != nil:
		for t.Due(c.Prune) {
			t.forget(t.ByID[t.Ended[0]])
			t.Ended = t.Ended[1:]
		}
	case c.Forget:
		if i := slices.Index(t.Ended, c.ID); i >= 0 {
			t.forget(old)
			t.Ended = slices.Delete(t.Ended, i, i+1)
		}
	case c.Shed:
		t.shed(c.ID)
	case old != nil && old.End == nil:
		id, _ := ledger.JobOf(old.ID)
		job := t.ByID[id].copy()
		t.update(job, old, c)
		if t.put(id, job); job.End != nil {
			t.retire(job)
		}
	}
}

// forget leaves the job's place in Ended to its caller.
func (t *Jobs) forget(job *Job) {
	t.Forgotten = max(t.Forgotten, job.ID)
	t.heft -= job.heft()
	t.put(job.ID, nil)
	delete(t.courses, job.ID)
	delete(t.spare, job.ID)
	delete(t.byKey, jobKey{job.User, job.Key})
}

// retire adds a job that has just ended to the history.
func (t *Jobs) retire(job *Job) {
	t.Ended = append(t.Ended, job.ID)
	t.weigh(job)
}

// weigh indexes what a job that has ended holds on to.
func (t *Jobs) weigh(job *Job) {
	if t.heft += job.heft(); job.Array != nil && job.Array.Spare {
		t.spare[job.ID] = true
	}
}

// update applies c to a fresh copy of a job. target is that job, or one of its open tasks.
func (t *Jobs) update(job, target *Job, c *JobChange) {
	switch {
	case target.IsTask():
		if t.changeTask(job, target, c); job.Array.Unfinished() == 0 {
			t.endArray(job, job.verdict(c.End))
		}
	case c.CheckpointEvery != nil:
		order := *job.Order
		order.CheckpointEvery = *c.CheckpointEvery
		job.Order = &order
	case job.Array == nil:
		job.change(c)
	case c.End != nil:
		t.endArray(job, c.End)
	default:
		t.open(job, c.Open)
	}
}

func (j *Job) change(c *JobChange) {
	if i := j.attempt(c.Measured); i >= 0 {
		j.Attempts[i].Usage.Raise(c.Usage)
	}
	i := j.attempt(c.Attempt)
	switch {
	case c.Send != nil:
		if j.Sent == nil || c.Send.Attempt > j.Sent.Attempt {
			j.closeAttempts(c.At, Lost)
			j.Sent = c.Send
			j.keepAttempts(maxAttempts - 1)
			j.Attempts = append(j.Attempts, Attempt{Number: c.Send.Attempt, Node: c.Send.Node, Started: c.At})
		}
	case c.End != nil:
		if i >= 0 && j.Attempts[i].Outcome != Moved {
			j.Attempts[i].Ended, j.Attempts[i].Outcome = c.End.At, c.End.State
		}
		outcome := Lost
		if c.End.State == Cancelled {
			outcome = Cancelled
		}
		j.closeAttempts(c.End.At, outcome)
		j.End, j.Order, j.Sent = c.End, nil, nil
	case i >= 0 && j.Sent != nil && j.Sent.Attempt == c.Attempt:
		// News of an attempt that has been replaced can only be a repeat.
		j.hear(c, i)
	}
}

// attempt returns the index of the one with a number, or -1.
func (j *Job) attempt(number uint64) int {
	for i := len(j.Attempts) - 1; i >= 0; i-- {
		if j.Attempts[i].Number == number {
			return i
		}
	}
	return -1
}

// hear applies news of the attempt at index i.
func (j *Job) hear(c *JobChange, i int) {
	switch a := &j.Attempts[i]; {
	case a.Outcome == Moved && c.News != NewsCheckpoint && c.News != NewsResumed:
		// A later leader looks for the attempt, and finds it gone.
	case c.News == NewsMoved:
		a.Ended, a.Outcome = c.At, Moved
	case c.News == NewsLost:
		a.Ended, a.Outcome = c.At, Lost
	case c.News == NewsAdopted:
		a.Ended, a.Outcome = 0, ""
	case c.News == NewsReturned && a.Sequence == 0 && !a.Resumed:
		j.Attempts = slices.Delete(j.Attempts, i, i+1)
	case c.News == NewsReturned:
		// It did run, and an earlier leader had it dropped.
		j.closeAttempts(c.At, Lost)
	case c.News == NewsResumed:
		a.Resumed = true
		if from := j.attempt(c.From); from >= 0 {
			j.Attempts[from].Used = c.Sequence
		}
	case c.News == NewsCheckpoint && c.Sequence > a.Sequence:
		// Reports that a change of leader swallowed show as a jump in the sequence.
		j.Checkpoints += c.Sequence - a.Sequence
		if a.Sequence = c.Sequence; c.Ran > 0 {
			j.mark(i, Milestone{Sequence: c.Sequence, Ran: c.Ran, Size: c.Size})
		}
		// Crashes count from the last checkpoint, for the next leader too.
		sent := *j.Sent
		sent.Crashes, j.Sent = nil, &sent
	}
}

func (j *Job) closeAttempts(at int64, outcome string) {
	for i := range j.Attempts {
		if a := &j.Attempts[i]; a.Outcome == "" {
			a.Ended, a.Outcome = at, outcome
		}
	}
}
