package chaos

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// users drive the grid through its client for one round. What has not ended when ctx does stays
// without an outcome in the history.
type users struct {
	w           *world
	ctx         context.Context
	main, other *client.Client
	busy        sync.WaitGroup
}

// client returns a new one, for the caller to close.
func (w *world) client() *client.Client {
	c, err := client.Dial(w.t.Context(), client.ConfigFile(w.grid.ClientFile), client.Logger(slog.New(slog.DiscardHandler)))
	must(w.t, err)
	return c
}

// offer starts the tasks at an even pace over a span, however the grid is doing.
func (u *users) offer(tasks []task, span time.Duration) {
	began := time.Now()
	for i, t := range tasks {
		if !pause(u.ctx, time.Until(began.Add(span/time.Duration(len(tasks))*time.Duration(i)))) {
			return
		}
		switch t.work.Form {
		case Item:
			u.busy.Go(func() { u.stream(t) })
		case Call:
			u.busy.Go(func() { u.call(t) })
		default:
			u.busy.Go(func() { u.job(t) })
		}
	}
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (u *users) ask(t task) { u.w.note(Event{Kind: Asked, Key: t.key, Work: &t.work}) }

func (u *users) read(t task, outputs []output, err error) {
	if u.ctx.Err() == nil {
		u.w.lastRead.Store(time.Now().UnixNano())
		u.w.note(outcome(Read, t.key, outputs, err))
	}
}

func (u *users) call(t task) {
	u.ask(t)
	future := client.Go[[]output](u.ctx, u.main, serviceName, t.input(), t.options()...)
	if t.cancelAfter > 0 && pause(u.ctx, t.cancelAfter) {
		u.w.note(Event{Kind: Cancelling, Key: t.key})
		future.Cancel()
	}
	outputs, err := future.Wait(u.ctx)
	u.read(t, outputs, err)
}

func (u *users) job(t task) {
	if u.ask(t); t.twice {
		u.busy.Go(func() { u.submit(u.other, t) })
	}
	id := u.submit(u.main, t)
	if id == "" {
		return
	}
	if t.cancelAfter > 0 {
		u.busy.Go(func() { u.cancel(t, id) })
	}
	outputs, err := result(u.ctx, u.main, id, t.work)
	if u.read(t, outputs, err); t.browse {
		u.w.browser.lookUp(u.ctx, t, id, err == nil)
	}
}

func (u *users) submit(c *client.Client, t task) client.JobID {
	var backoff wake.Backoff
	for patience := t.hurry; ; patience = submitPatience {
		ctx, cancel := context.WithTimeout(u.ctx, patience)
		id, err := u.w.submitOnce(ctx, c, t)
		cancel()
		if err == nil {
			u.w.note(Event{Kind: Acknowledged, Key: t.key, Job: string(id)})
			return id
		}
		u.w.note(outcome(Refused, t.key, nil, err))
		if !backoff.Wait(u.ctx) {
			return ""
		}
	}
}

func (w *world) submitOnce(ctx context.Context, c *client.Client, t task) (client.JobID, error) {
	switch t.work.Form {
	case Command, Array:
		return w.submitCommand(ctx, c, t)
	case Kernels:
		return c.Submit(ctx, treeService, &branch{In: t.input(), From: 1, To: t.work.Width}, t.options()...)
	case Workflow:
		return flow.Submit(ctx, c, w.diamond(t), t.options()...)
	default:
		return c.Submit(ctx, serviceName, t.input(), t.options()...)
	}
}

func result(ctx context.Context, c *client.Client, id client.JobID, work Work) ([]output, error) {
	switch work.Form {
	case Command, Array:
		return commandResult(ctx, c, id, work)
	case Kernels:
		root, err := client.Result[branch](ctx, c, id)
		return root.Outputs, err
	case Workflow:
		last, err := client.Result[flowResult](ctx, c, id)
		return last.outputs(err)
	default:
		return client.Result[[]output](ctx, c, id)
	}
}

func (u *users) cancel(t task, id client.JobID) {
	for pause(u.ctx, t.cancelAfter) {
		u.w.note(Event{Kind: Cancelling, Key: t.key})
		if u.other.CancelJob(u.ctx, id) == nil {
			u.w.note(Event{Kind: Cancelled, Key: t.key})
			return
		}
		t.cancelAfter = time.Second
	}
}

func outcome(kind Kind, key string, outputs []output, err error) Event {
	if err != nil {
		return Event{Kind: kind, Key: key, Error: string(fault.KindOf(err)), Message: err.Error()}
	}
	var runs, values []string
	for _, out := range outputs {
		runs, values = append(runs, out.Run), append(values, Value(out.Sum, out.Cargo))
	}
	return Event{Kind: kind, Key: key, Run: strings.TrimSpace(strings.Join(runs, " ")), Value: strings.Join(values, " ")}
}

// audit records the list of the jobs since the last audit, and has a new client read each outcome again.
func (w *world) audit(ctx context.Context) {
	unfinished, after := make(map[string]bool), w.auditedJob
	for request, more := (&pb.ListJobsRequest{Limit: 1000}), true; more; {
		var page *pb.ListJobsResponse
		var err error
		for backoff := (wake.Backoff{}); ; {
			page, err = transport.Ask(ctx, w.grid.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, request)
			if fault.KindOf(err) != fault.Unavailable || !backoff.Wait(ctx) {
				break
			}
		}
		must(w.t, err)
		for _, job := range page.GetJobs() {
			if request.Before = job.GetId(); job.GetId() > after {
				e := Event{Kind: Listed, Job: fmt.Sprint(job.GetId()), State: job.GetState(), Ended: job.GetEnded(), Message: job.GetReason() + job.GetWarning()}
				e.Endings = w.endings(ctx, job)
				w.note(e)
				unfinished[e.Job], w.auditedJob = e.Ended == 0, max(w.auditedJob, job.GetId())
			}
		}
		more = page.GetMore() && request.Before > after
	}
	c := w.client()
	defer c.Close()
	var round []Event
	round, w.auditedBytes = w.load(w.auditedBytes)
	for _, s := range stories(round) {
		if acks := s.events[Acknowledged]; len(acks) > 0 && !unfinished[acks[0].Job] {
			if outputs, err := result(ctx, c, client.JobID(acks[0].Job), *s.events[Asked][0].Work); ctx.Err() == nil {
				w.note(outcome(Reread, s.key, outputs, err))
			}
		}
	}
}

// endings counts the attempts that ended a job, or the most that ended one of its tasks.
func (w *world) endings(ctx context.Context, job *pb.Job) (n int) {
	if job.GetTasks() != nil && job.Task == nil {
		_, err := jobclient.Job{Masters: w.grid.Admin.Masters, ID: job.GetId()}.Tasks(ctx, false, func(end *pb.ShowResponse) error {
			n = max(n, w.endings(ctx, end.GetJob()))
			return nil
		}, nil)
		must(w.t, err)
	}
	for _, attempt := range job.GetAttempts() {
		if attempt.GetOutcome() == "succeeded" || attempt.GetOutcome() == "failed" {
			n++
		}
	}
	return n
}
