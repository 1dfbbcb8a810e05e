package jobs

import (
	"bytes"
	"context"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/supervisor"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// jobBytes is about the memory that a job takes without its input.
	jobBytes = 1 << 10
	// copies is how many times its size an input takes of a master's memory: in the records, in the
	// log and a snapshot, and as the collector's slack.
	copies = 4
	// maxNote is how much of a warning, or of the words about an interval, is kept.
	maxNote = 2 << 10
)

// job is one that has not ended, or an open task. It is its call's supervisor.Streams.
type job struct {
	r             *Runner
	call          supervisor.Call
	user, service string
	// array is nil unless it is a task.
	array *array
	// input is the folder of the input's stream, if it has one.
	input string
	// order is the stream instead, for a workflow's task whose input is large.
	order []byte
	size  int
	// ctx ends with the job or the term.
	ctx    context.Context
	settle context.CancelFunc

	mu       sync.Mutex
	progress *pb.Progress
	// outage is a warning about the store, which is past once the job has ended.
	interval, warning, outage string
	// output is where the newest result goes.
	output *resultSink
	// usage is the last that was heard, of the attempt measured. noted is when any last went to the records.
	usage    records.Usage
	measured uint64
	noted    time.Time
}

// newJob takes a job, or a task of a with that array's order.
func newJob(r *Runner, record *records.Job, order *records.Order, a *array) *job {
	j := &job{r: r, user: record.User, service: record.Service, array: a, input: order.Input.Blob, size: jobBytes}
	j.ctx, j.settle = context.WithCancel(r.term)
	c := &j.call
	c.ID, c.Input = record.ID, order.Input.Inline
	if _, place := ledger.JobOf(record.ID); a != nil {
		c.Bulk, c.Task = a.bulk, a.record.Array.Tasks.At(place)
	} else {
		c.Bulk, j.size = bulkOf(order.Input), j.size+copies*order.Input.Size()
	}
	c.AttemptFloor = record.AttemptFloor
	c.Policy = calls.Policy{
		Need:    needOf(record.Service, order),
		Retries: int(order.Retries), CrashLimit: int(order.CrashLimit), AtMostOnce: order.AtMostOnce,
		CheckpointEvery: time.Duration(order.CheckpointEvery), Stay: order.Stay,
	}
	j.followData(order)
	if order.Timeout > 0 {
		// This is the one use of a wall clock: a limit must outlast its leader.
		left := time.Until(time.Unix(0, record.Submitted).Add(time.Duration(order.Timeout)))
		c.Deadline = time.Now().Add(left)
		if record.Sent != nil {
			// The attempt may have ended in time, and its SeD enforces the limit if not.
			left = max(left, 2*transport.DetectionTime(r.Supervisor.QoS))
		}
		timer := time.AfterFunc(left, func() {
			if r.find(record.ID) != nil {
				j.supervisor().Cancel(c, context.DeadlineExceeded)
			}
		})
		context.AfterFunc(j.ctx, func() { timer.Stop() })
	}
	return j
}

func needOf(service string, order *records.Order) calls.Need {
	need := calls.Need{Service: service, Cores: order.Cores, Memory: order.Memory, Priority: order.Priority}
	need.Bind(order.Node)
	for _, name := range slices.Sorted(maps.Keys(order.Resources)) {
		need.Reserve(name, order.Resources[name])
	}
	for _, trait := range order.Traits {
		need.Demand(trait)
	}
	for _, key := range slices.Sorted(maps.Keys(order.Labels)) {
		need.Require(key, order.Labels[key])
	}
	return need
}

func (j *job) isCommand() bool { return j.service == command.Service }

func (j *job) supervisor() *supervisor.Supervisor {
	j.r.mu.Lock()
	defer j.r.mu.Unlock()
	return j.r.supervisors[j.user]
}

func (j *job) describe(record *records.Job) supervisor.Job {
	described := supervisor.Job{Call: &j.call, Keeper: j, Checkpointed: record.Checkpoints > 0}
	if s := record.Sent; s != nil {
		described.Last = &calls.Placement{
			Attempt: s.Attempt, Peer: &pb.Peer{Name: s.Node, Address: s.Address, Incarnation: s.Incarnation},
			Memory: s.Memory, Losses: s.Losses, Crashes: slices.Clone(s.Crashes),
		}
	}
	return described
}

var news = map[calls.EventKind]records.News{
	calls.Lost: records.NewsLost, calls.Adopted: records.NewsAdopted, calls.Returned: records.NewsReturned,
	calls.Resumed: records.NewsResumed, calls.Checkpointed: records.NewsCheckpoint, calls.Moved: records.NewsMoved,
}

func (j *job) Note(e calls.Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	now := time.Now()
	change := records.JobChange{ID: j.call.ID, At: now.UnixNano(), Attempt: j.call.Attempt, News: news[e.Kind], Sequence: e.Checkpoint.GetSequence()}
	j.hearUsage()
	switch e.Kind {
	case calls.Started:
		p := j.call.Placement()
		change.Send = &records.Sent{
			Attempt: p.Attempt, Node: p.Peer.GetName(), Address: p.Peer.GetAddress(), Incarnation: p.Peer.GetIncarnation(),
			Memory: p.Memory, Losses: p.Losses, Crashes: p.Crashes,
		}
	case calls.Progressed:
		j.progress = &pb.Progress{Done: e.Done, Total: e.Total}
	case calls.Warned:
		if j.warning = wording.Clip(e.Message, maxNote); j.array != nil {
			_, place := ledger.JobOf(j.call.ID)
			j.array.hear("", j.array.record.Array.TaskWarning(place, j.warning))
		}
	case calls.Interval:
		if j.interval = wording.Clip(e.Message, maxNote); j.array != nil {
			j.array.hear(j.interval, "")
		}
	case calls.Checkpointed:
		j.warning, j.outage = "", ""
		change.Ran, change.Size = e.Checkpoint.GetRan(), e.Checkpoint.GetSize()
	case calls.Resumed:
		change.From = e.Checkpoint.GetAttempt()
	case calls.Measured:
		if now.Sub(j.noted) >= usagePeriod {
			change.News = records.NewsUsage
		}
	}
	if change.Send != nil || change.News != 0 {
		change.Usage, change.Measured, j.noted = j.usage, j.measured, now
		j.r.journal.post(entry{change: &change})
	}
}

// ending is the change that ends the job, with its last notes.
func (j *job) ending(attempt uint64, end records.End) entry {
	j.mu.Lock()
	end.Interval, end.Warning = j.interval, j.warning
	j.mu.Unlock()
	if !j.array.afford(len(end.Message) + len(end.Interval) + len(end.Warning)) {
		end.Message, end.Interval, end.Warning = wording.Clip(end.Message, briefEnd), "", ""
	}
	e := j.r.ending(j.call.ID, attempt, end)
	e.change.Measured, e.change.Usage = j.lastUsage()
	return e
}

func (j *job) Input(ctx context.Context, offset int64) io.ReadCloser {
	if j.order != nil {
		return io.NopCloser(bytes.NewReader(j.order[min(max(offset, 0), int64(len(j.order))):]))
	}
	return j.r.blobs.reader(ctx, j.input, offset, payload.Size(j.call.Bulk), j.storeDown)
}
