package jobclient

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// parallelGets is how many of a workflow's outputs are fetched at once.
const parallelGets = 8

// Results returns the map from the name of each of a workflow's last tasks that has succeeded to its
// output. The files go into dir, and discard removes them.
func (j Job) Results(ctx context.Context, dir string) (result codec.Value, discard func(), err error) {
	outputs := make(map[string]codec.Value)
	job, err := j.Tasks(ctx, false, func(end *pb.ShowResponse) error {
		if end.GetLast() {
			outputs[end.GetJob().GetTaskName()] = codec.Value{Data: end.GetTaskOutput()}
		}
		return nil
	}, nil)
	if err != nil {
		return codec.Value{}, nil, err
	}
	return j.resolve(ctx, job.GetUser(), codec.Object(outputs), dir)
}

// OfWorkflow reports whether it is a workflow or a task of one.
func (j Job) OfWorkflow(end *pb.ShowResponse) bool {
	return end.GetJob().GetWorkflow() || j.TaskName != ""
}

// FlowResult is Results for a workflow or for one of its tasks, whose output is null unless it succeeded.
func (j Job) FlowResult(ctx context.Context, end *pb.ShowResponse, dir string) (result codec.Value, discard func(), err error) {
	switch {
	case j.Task == nil:
		return j.Results(ctx, dir)
	case end.GetError() != nil:
		return codec.Null(), func() {}, nil
	}
	return j.resolve(ctx, end.GetJob().GetUser(), codec.Value{Data: end.GetTaskOutput()}, dir)
}

// resolve puts the value of each of a user's data in the place of its handle.
func (j Job) resolve(ctx context.Context, user string, outputs codec.Value, dir string) (result codec.Value, discard func(), err error) {
	ids := codec.Handles(outputs.Data)
	if len(ids) > 0 && user != j.Data.User {
		return codec.Value{}, nil, fault.New(fault.Denied, "the output of %s is data of %s, which only they can read; ask them for it", j, user)
	}
	if handles, err := data.Handles(user, ids); err == nil {
		var size int64
		for _, h := range handles {
			size += h.Size
		}
		if err := j.checkSize(size); err != nil {
			return codec.Value{}, nil, err
		}
	}
	var mu sync.Mutex
	var discards []func()
	discard = func() {
		for _, one := range slices.Backward(discards) {
			one()
		}
	}
	values := make(map[string]codec.Value, len(ids))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelGets)
	for _, id := range ids {
		group.Go(func() error {
			value, discardOne, err := j.Data.Get(ctx, id, dir, nil)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				values[id], discards = value, append(discards, discardOne)
			}
			return err
		})
	}
	if err = group.Wait(); err == nil {
		result, err = codec.Splice(outputs, values)
	}
	if err != nil {
		discard()
		return codec.Value{}, nil, fmt.Errorf("the output of %s: %w", j, err)
	}
	return result, discard, nil
}
