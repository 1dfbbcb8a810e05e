package client

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// JobID names a job: a call that the masters supervise, so that it outlives its submitter.
type JobID string

// Submit returns once the job is durable: it is never lost while a majority of the masters keep
// their disks. Its input, files included, has been copied by then. Data that it names has not, so
// only Replicated data is as safe as the job.
//
// ctx bounds only the submission, which waits through any outage of the masters or the store.
// A job that no SeD can run waits for one. OnEvent, FilesTo and Window do not apply. After an error
// the job may exist all the same: see Key.
func (c *Client) Submit(ctx context.Context, service string, in any, opts ...CallOption) (JobID, error) {
	if err := c.ownUser("submit a job"); err != nil {
		return "", err
	}
	p := newPlan(service, opts)
	input, err := p.encode(ctx, in)
	if err != nil {
		return "", err
	}
	// The leader steers the job, from what it knows when that starts. This only finds the mistakes.
	handles, err := c.placeByData(new(p.policy.Need), input)
	if err != nil {
		return "", err
	}
	id, err := c.submitter.Submit(ctx, c.grid.Masters, p.request(jobclient.Decisive(handles)), input)
	if err != nil {
		return "", err
	}
	return JobID(strconv.FormatUint(id, 10)), nil
}

// request asks for a job that is to be near some data.
func (p *plan) request(data []string) *pb.SubmitRequest {
	request := p.policy.Request()
	request.Key, request.Timeout, request.Data = p.key, int64(p.timeout), data
	return request
}

// Result waits for a job to end, through any outage of the masters, and returns its result or its
// error. Any client of the same user may ask, as often as it likes. If ctx ends first, the job goes
// on. The result's files go to a new folder in the temporary directory.
func Result[Out any](ctx context.Context, c *Client, id JobID) (Out, error) {
	var out, zero Out
	number, err := jobclient.ParseID(string(id))
	if err = cmp.Or(c.ownUser("wait for a job"), err); err != nil {
		return zero, err
	}
	value, discard, err := jobclient.Wait(ctx, c.data, number, payload.TempDir())
	if err != nil {
		return zero, err
	}
	if err := codec.Decode(value, &out); err != nil {
		discard()
		return zero, fmt.Errorf("the result of job %s: %w", id, err)
	}
	return out, nil
}

// CancelJob ends a job, unless it has ended. Result then gives an error that matches context.Canceled.
func (c *Client) CancelJob(ctx context.Context, id JobID) error {
	number, err := jobclient.ParseID(string(id))
	if err = cmp.Or(c.ownUser("cancel a job"), err); err == nil {
		_, err = transport.Ask(ctx, c.grid.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Cancel, &pb.CancelRequest{Id: number})
	}
	return err
}
