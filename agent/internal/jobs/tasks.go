package jobs

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	pb "github.com/coppice-grid/coppice/proto"
)

// pageWait is how long ListTasks waits for a task to end.
const pageWait = time.Second

// ListTasks gives a page.
func (s service) ListTasks(ctx context.Context, request *pb.ListTasksRequest) (*pb.ListTasksResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	for began := time.Now(); ; {
		found, err := r.look(ctx, request.GetId(), nil, request.GetWait())
		if err != nil {
			return nil, err
		}
		if found.Array == nil {
			return nil, noArray(found.ID)
		}
		limit := int(min(cmp.Or(request.GetLimit(), maxPage), maxPage))
		if request.GetRunning() {
			tasks := r.runningTasks(found.ID, request.GetSkip(), limit+1)
			return r.page(found.Job, len(tasks), limit, func(i int) *records.Job { return tasks[i] }), nil
		}
		rest := found.Array.Ended[min(uint64(request.GetSkip()), uint64(len(found.Array.Ended))):]
		if len(rest) > 0 || found.End != nil || !request.GetWait() || time.Since(began) >= pageWait {
			return r.page(found.Job, len(rest), limit, func(i int) *records.Job { return found.Unpack(rest[i]) }), nil
		}
		if err := r.pause(ctx, found.ID, true); err != nil {
			return nil, err
		}
	}
}

// runningTasks returns at most n of an array's, in the order of their places.
func (r *Runner) runningTasks(id uint64, skip uint32, n int) (tasks []*records.Job) {
	r.Replica.View(func(all *records.Records) {
		for task := range all.Jobs.Begun(id) {
			switch {
			case len(tasks) == n:
				return
			case task.State() != records.Running:
			case skip > 0:
				skip--
			default:
				tasks = append(tasks, task)
			}
		}
	})
	return tasks
}

// page shows the first of n tasks.
func (r *Runner) page(array *records.Job, n, limit int, taskAt func(int) *records.Job) *pb.ListTasksResponse {
	page, size := &pb.ListTasksResponse{Job: r.show(whole(array))}, 0
	for i := range n {
		if page.More = i == limit || size > pageBytes; page.More {
			break
		}
		task := r.showWithResult(subject{taskAt(i), array})
		page.Tasks, size = append(page.Tasks, task), size+proto.Size(task)
	}
	return page
}
