package simulation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// flaw is a rule of the leaders' shell, broken to show that the checker notices.
type flaw string

const (
	sendEarly        flaw = "send an attempt before it is recorded"
	dropEarly        flaw = "drop a result before the end is recorded"
	dropUnrecorded   flaw = "drop an attempt before its replacement is recorded"
	acknowledgeEarly flaw = "acknowledge a job before it is recorded"
	ignoreEpochs     flaw = "are followed whatever their epoch"
	ignoreAge        flaw = "take every submission for a new one"
	adoptNothing     flaw = "start afresh what others have sent"
	hideReturns      flaw = "do not record that an attempt never ran"
	neverRelease     flaw = "never let a SeD forget a job"
)

// leader is one term of one master. It follows jobs.Runner.
type leader struct {
	*process
	w     *world
	root  *root
	epoch uint64
	// stale is what it knows once it is out of office.
	stale *records.Records

	supervisors []*client
	// live holds its own copy of each job that has not ended.
	live map[uint64]*task

	queue      []entry
	writeDue   func()
	committing bool
}

// entry is a change that waits for the log. It may have no change, or no then.
type entry struct {
	change *records.JobChange
	// then runs once the change, and all before it, are applied.
	then func()
}

func (w *world) startLeader(epoch uint64) *leader {
	l := &leader{process: &process{name: fmt.Sprint("leader", epoch)}, w: w, root: w.root, epoch: epoch, live: map[uint64]*task{}}
	w.note(l.name, "takes office", nil)
	l.writeDue = w.signal(l.process, ms, l.write)
	w.every(l.process, 250*ms, l.doChores)
	for _, id := range slices.Sorted(maps.Keys(l.view().ByID)) {
		l.take(l.view().ByID[id])
	}
	return l
}

func (l *leader) view() *records.Jobs {
	if l.stale != nil {
		return &l.stale.Jobs
	}
	return &l.w.log.records.Jobs
}

func (l *leader) stop() {
	l.w.note(l.name, "stops", nil)
	l.w.kill(l.process)
	l.w.kill(&l.root.process)
}

func (l *leader) post(e entry) {
	l.queue = append(l.queue, e)
	l.writeDue()
}

// write commits what has gathered as one entry of the log.
func (l *leader) write() {
	if l.committing || len(l.queue) == 0 {
		return
	}
	batch, command := l.queue, &records.Command{}
	l.queue, l.committing = nil, true
	for _, e := range batch {
		if e.change != nil {
			command.Jobs = append(command.Jobs, *e.change)
		}
	}
	done := func() {
		for _, e := range batch {
			if e.then != nil {
				e.then()
			}
		}
		l.committing = false
		l.write()
	}
	if len(command.Jobs) == 0 {
		done()
	} else {
		l.w.log.propose(l, command, done)
	}
}

// mustSync reports whether a batch for a SeD waits until all that was noted is recorded.
func (l *leader) mustSync(batch *pb.ExchangeRequest) bool {
	flaw := l.w.flaw
	return len(batch.GetStarts()) > 0 && flaw != sendEarly || len(batch.GetDrops()) > 0 && flaw != dropUnrecorded && flaw != dropEarly
}

func (l *leader) supervisor(user string) *client {
	for _, c := range l.supervisors {
		if c.key.User == user {
			return c
		}
	}
	c := &client{process: l.process, w: l.w, key: ledger.Key{User: user, ID: ledger.JobSession}, leader: l}
	l.supervisors = append(l.supervisors, c)
	c.start()
	c.machine.Succeed(l.w.Uint32())
	return c
}

// take begins a job, or adopts its last attempt.
func (l *leader) take(record *records.Job) {
	if record == nil || record.End != nil || l.live[record.ID] != nil {
		return
	}
	w, c, order := l.w, l.supervisor(record.User), record.Order
	t := &task{name: record.Key, client: c}
	t.ID, t.Input, t.Shell = record.ID, order.Input.Inline, t
	if order.Input.Blob != "" {
		t.Bulk = &pb.Bulk{}
	}
	t.Policy, t.AttemptFloor = policyOf(record), record.AttemptFloor
	l.live[t.ID] = t
	if s := record.Sent; s != nil && w.flaw != adoptNothing {
		w.seen["adopted"]++
		c.machine.Adopt(w.now(), &t.Call, calls.Placement{
			Attempt: s.Attempt, Peer: &pb.Peer{Name: s.Node, Incarnation: s.Incarnation},
			Memory: s.Memory, Losses: s.Losses, Crashes: slices.Clone(s.Crashes),
		}, record.Checkpoints > 0)
	} else {
		c.machine.Submit(w.now(), &t.Call)
	}
}

// submit answers with the job's id, or else with the last id, if the request is too old to tell.
func (l *leader) submit(wanted *records.Job, after uint64, answer func(id uint64, tooOld bool)) {
	if l.w.flaw == ignoreAge {
		after = l.view().Last
	}
	reply := func() {
		if record := l.view().ByKey(wanted.User, wanted.Key); record != nil {
			l.take(record)
			answer(record.ID, false)
		} else {
			answer(l.view().Last, true)
		}
	}
	if record := l.view().ByKey(wanted.User, wanted.Key); record != nil {
		answer(record.ID, false)
		return
	}
	if after < l.view().Forgotten {
		reply()
		return
	}
	l.post(entry{&records.JobChange{Submit: wanted, After: after}, reply})
	if l.w.flaw == acknowledgeEarly {
		answer(l.view().Last+1, false)
	}
}

var news = map[calls.EventKind]records.News{
	calls.Lost: records.NewsLost, calls.Adopted: records.NewsAdopted, calls.Returned: records.NewsReturned,
	calls.Resumed: records.NewsResumed, calls.Checkpointed: records.NewsCheckpoint,
}

func (l *leader) note(c *calls.Call, e calls.Event) {
	if e.Kind == calls.Returned && l.w.flaw == hideReturns {
		return
	}
	change := &records.JobChange{ID: c.ID, At: l.w.now().UnixNano(), Attempt: c.Attempt, News: news[e.Kind], Sequence: e.Checkpoint.GetSequence()}
	if e.Kind == calls.Started {
		p := c.Placement()
		change.Send = &records.Sent{
			Attempt: p.Attempt, Node: p.Peer.GetName(), Incarnation: p.Peer.GetIncarnation(), Memory: p.Memory, Losses: p.Losses, Crashes: p.Crashes,
		}
	}
	if change.Send != nil || change.News != 0 {
		l.post(entry{change: change})
	}
}

func (l *leader) finish(t *task, output []byte, err error) {
	if l.live[t.ID] == nil {
		return
	}
	end, attempt := records.End{State: records.Succeeded, Output: records.Value{Inline: output}}, t.Attempt
	if err != nil {
		end = records.End{State: records.Failed, Kind: string(fault.KindOf(err)), Message: err.Error()}
		if errors.Is(err, fault.Lost) || errors.Is(err, fault.Crashed) {
			attempt = 0
		}
	}
	l.end(t.ID, attempt, end)
	if l.w.flaw == dropEarly {
		l.w.after(l.process, 0, func() { t.client.machine.Release(t.ID) })
	}
}

func (l *leader) cancel(id uint64) {
	if record := l.view().ByID[id]; record != nil && record.End == nil {
		l.end(id, 0, records.End{State: records.Cancelled, Kind: string(fault.Cancelled)})
	}
}

func (l *leader) end(id, attempt uint64, end records.End) {
	end.At = l.w.now().UnixNano()
	l.post(entry{&records.JobChange{ID: id, Attempt: attempt, End: &end}, func() {
		if t := l.live[id]; t != nil {
			delete(l.live, id)
			t.client.machine.Cancel(&t.Call, context.Canceled)
			if l.w.flaw != neverRelease {
				t.client.machine.Release(id)
			}
		}
	}})
}

func (l *leader) doChores() {
	w, jobs := l.w, l.view()
	if prune := (&records.Prune{Before: w.now().Add(-w.log.age).UnixNano(), Keep: w.log.keep}); jobs.Due(prune) {
		l.post(entry{change: &records.JobChange{Prune: prune}})
	}
	for _, id := range slices.Sorted(maps.Keys(l.root.branches)) {
		member := l.root.branches[id].summary
		for _, s := range member.GetSessions() {
			if s.GetId() == ledger.JobSession && s.GetOrphaned() {
				l.supervisor(s.GetUser()).machine.Meet(w.now(), member.GetPeer())
			}
		}
	}
	if w.log.leader == l {
		maps.DeleteFunc(w.store, func(id callID, _ checkpoint) bool {
			record := jobs.ByID[id.call]
			return id.ID == ledger.JobSession && (record == nil || record.End != nil)
		})
	}
}
