package jobs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxSpans is how far into the spans a page may begin. Each costs as much as if it were shown.
const maxSpans = 20_000

// ListJobs gives a page.
func (s service) ListJobs(ctx context.Context, request *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	r, err := s.runner()
	if err != nil {
		return nil, err
	}
	caller, limit := transport.CallerOf(ctx), pageLimit(request.GetLimit())
	query := records.Query{User: caller.Name, State: request.GetState(), Search: request.GetSearch(), Before: request.GetBefore(), Limit: limit + 1}
	if request.GetEveryone() {
		if query.User = records.Everyone; caller.Role != identity.Admin {
			return nil, fault.New(fault.Denied, "only an admin may list the jobs of all users; list your own, or ask an admin")
		}
	}
	if states := []string{records.Queued, records.Running, records.Succeeded, records.Failed, records.Cancelled}; query.State != "" && !slices.Contains(states, query.State) {
		return nil, fault.New(fault.Invalid, "%.32q is not a state of a job; choose one of %v", query.State, states)
	}
	if err := records.CheckSearch(query.Search); err != nil {
		return nil, err
	}
	page, size := &pb.ListJobsResponse{}, 0
	for i, record := range query.Find(r.Replica.View) {
		if page.More = i == limit || size > pageBytes; page.More {
			break
		}
		page.Jobs = append(page.Jobs, r.show(whole(record)))
		size += proto.Size(page.Jobs[i])
	}
	return page, r.Verify(ctx)
}

func pageLimit(asked uint32) int { return int(min(cmp.Or(asked, defaultPage), maxPage)) }

// ListSpans gives a page.
func (s service) ListSpans(ctx context.Context, request *pb.ListSpansRequest) (*pb.ListSpansResponse, error) {
	r, err := s.runner()
	switch {
	case err != nil:
		return nil, err
	case request.GetWindow() < 0:
		return nil, fault.New(fault.Invalid, "the window of %s is negative; give how far back to look, such as 15m", time.Duration(request.GetWindow()))
	case request.GetSkip() > maxSpans:
		return nil, fault.New(fault.Invalid, "only the latest %d attempts can be listed; find earlier ones by their jobs: coppice job list", maxSpans)
	}
	user := records.Everyone
	if caller := transport.CallerOf(ctx); caller.Role != identity.Admin {
		user = caller.Name
	}
	skip, limit := int(request.GetSkip()), pageLimit(request.GetLimit())
	page := &pb.ListSpansResponse{Now: time.Now().UnixNano()}
	spans := records.Spans(r.Replica.View, user, page.Now-request.GetWindow(), skip+limit+1)
	for i, span := range spans[min(skip, len(spans)):] {
		if i == limit {
			page.More = skip+limit <= maxSpans
			break
		}
		page.Spans = append(page.Spans, showSpan(span))
	}
	return page, r.Verify(ctx)
}

func showSpan(span records.Span) *pb.Span {
	job := span.Job
	shown := &pb.Span{Job: job.ID, User: job.User, Service: job.Service, Title: job.Title, Attempt: showAttempt(span.Attempt)}
	if span.Place >= 0 {
		if shown.Task = job.Array.TaskName(span.Place); job.IsWorkflow() {
			shown.Service = job.Step(span.Place).Service
		}
	}
	return shown
}
