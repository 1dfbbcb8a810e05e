package jobs

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// An array keeps open twice the grid's slots, and at least leastWindow. To fill the pipelines of
	// short tasks, it adds as many as ended in a chorePeriod, up to maxPace.
	leastWindow = 16
	maxPace     = 8 << 10
	// userWindow is about the most open tasks of one user, unless the grid has the slots for more.
	userWindow = 64 << 10
	// arrayBudget is the size of the results and messages that one array keeps in the records.
	arrayBudget = 16 << 20
	// briefEnd is what a task keeps of either beyond the budget. A blob's name would take as much.
	briefEnd = 100
)

// array is one that has not ended.
type array struct {
	// record is the version that the leader took over, and bulk describes the tasks' input.
	record *records.Job
	bulk   *pb.Bulk
	size   int
	// ctx ends with the array or the term.
	ctx    context.Context
	settle context.CancelFunc
	// spent is how much of the budget is.
	spent atomic.Int64

	// Runner.mu guards these. asked is the Opened that was last posted, and taken the last applied.
	open         map[uint64]*job
	asked, taken int
	// ended counts the tasks that did since the last chores, and pace those of the period before.
	ended, pace int
	// flow is nil unless the array is a workflow.
	flow *workflow

	mu                sync.Mutex
	interval, warning string
}

// newArray needs r.mu.
func newArray(r *Runner, record *records.Job) *array {
	input, opened := record.Order.Input, record.Array.Opened
	a := &array{record: record, bulk: bulkOf(input), size: jobBytes + copies*input.Size(), open: make(map[uint64]*job), asked: opened, taken: opened}
	a.spent.Store(int64(record.Array.Bytes))
	a.ctx, a.settle = context.WithCancel(r.term)
	if record.IsWorkflow() {
		a.bulk, a.flow = nil, r.newWorkflow(a)
	} else if a.bulk != nil {
		// Two jobs may describe one blob in different ways.
		a.bulk.Shared = fmt.Sprint(input.Blob, record.ID)
	}
	return a
}

// afford reports whether the records may keep so many bytes of a task. A job has no budget.
func (a *array) afford(size int) bool {
	return a == nil || size <= briefEnd || a.spent.Load() < arrayBudget && a.spent.Add(int64(size)) <= arrayBudget
}

// hear keeps the newest notes of any task.
func (a *array) hear(interval, warning string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.interval, a.warning = cmp.Or(interval, a.interval), cmp.Or(warning, a.warning)
}

// refill opens tasks if the window has room. r.mu is held.
func (r *Runner) refill(a *array) {
	record := a.record
	if a.asked > a.taken || a.taken == record.Array.Tasks.Len() {
		return
	}
	if limit := time.Duration(record.Order.Timeout); limit > 0 && time.Since(time.Unix(0, record.Submitted)) >= limit {
		// The open tasks have timers of their own, which spare a result that came in time.
		if now := r.record(record.ID); len(a.open) == 0 && now != nil && now.End == nil {
			r.journal.post(r.ending(record.ID, 0, records.End{
				State: records.Failed, Kind: string(fault.Deadline),
				Message: fmt.Sprintf("its timeout of %s passed before %d of its tasks could start", limit, now.Array.Unfinished()),
			}))
		}
		return
	}
	if a.flow != nil {
		r.advance(a)
		return
	}
	window := max(2*r.slots, leastWindow) + min(max(a.ended, a.pace), maxPace)
	if r.crowded(record.User) {
		window = 1
	}
	if a.asked = min(a.taken+max(window-len(a.open), 0), record.Array.Tasks.Len()); a.asked > a.taken {
		r.openTasks[record.User] += a.asked - a.taken
		from, below := a.taken, a.asked
		r.journal.post(entry{change: &records.JobChange{ID: record.ID, Open: below}, then: func() { r.opened(a, from, below) }})
	}
}

// crowded reports whether a user has so many open tasks that an array gets only one. r.mu is held.
func (r *Runner) crowded(user string) bool { return r.openTasks[user] >= max(userWindow, 4*r.slots) }

// opened takes the tasks of a range of places, unless their array has ended meanwhile.
func (r *Runner) opened(a *array, from, below int) {
	var list []*records.Job
	r.Replica.View(func(all *records.Records) {
		for place := from; place < below; place++ {
			if task := all.Jobs.ByID[ledger.TaskCall(a.record.ID, place)]; task != nil {
				list = append(list, task)
			}
		}
	})
	r.take(a.record.User, list...)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.openTasks[a.record.User] -= below - from
	if a.taken = below; len(list) > 0 {
		r.refill(a)
	}
}

// calls returns the job with this id, or the open tasks of the array. It is empty if that has ended.
func (r *Runner) calls(id uint64) []*job {
	r.mu.Lock()
	defer r.mu.Unlock()
	if a := r.arrays[id]; a != nil {
		return slices.Collect(maps.Values(a.open))
	}
	if j := r.live[id]; j != nil {
		return []*job{j}
	}
	return nil
}

func (r *Runner) findArray(id uint64) *array {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.arrays[id]
}

// anyTask returns the first of the array's open tasks, or nil.
func (r *Runner) anyTask(a *array) (first *job) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, j := range a.open {
		if first == nil || j.call.ID < first.call.ID {
			first = j
		}
	}
	return first
}

// settleArray lets go of an array whose end is recorded.
func (r *Runner) settleArray(a *array) {
	id := a.record.ID
	open := r.calls(id)
	r.mu.Lock()
	delete(r.arrays, id)
	r.backlog -= a.size
	r.mu.Unlock()
	for _, j := range open {
		r.release(j)
	}
	r.countEnd(id)
	if a.settle(); a.flow != nil {
		r.Catalog.SweepSoon()
	}
}

// fitWindows follows the size of the grid and the pace of each array.
func (r *Runner) fitWindows(members []*pb.Member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.slots = 0
	for _, member := range members {
		r.slots += int(member.GetCapacity().GetSlots())
	}
	brisk := false
	for _, a := range r.arrays {
		a.pace, a.ended = a.ended, 0
		if a.flow != nil {
			a.flow.survey(members, a.extra())
		}
		// A workflow that holds no task back waits for each commit.
		brisk = brisk || a.bulk == nil && a.pace > r.slots*int(chorePeriod/briskSpacing) && (a.flow == nil || a.flow.held > a.extra())
		r.refill(a)
	}
	r.journal.brisk.Store(brisk)
}
