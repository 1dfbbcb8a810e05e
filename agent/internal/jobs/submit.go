package jobs

import (
	"cmp"
	"context"
	"hash/fnv"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// defaultBacklog is the memory of about a million small jobs.
	defaultBacklog = 1 << 30
	maxNeed        = 4 << 10
	maxTitle       = 200
)

// Stage stores the stream of an input.
func (s service) Stage(stream pb.JobService_StageServer) error {
	r, err := s.runner()
	if err != nil {
		return err
	}
	user := transport.CallerOf(stream.Context()).Name
	blob := r.blobs.writer(stream.Context(), user, nil)
	err = transport.Each(stream, func(chunk *pb.StageRequest) error {
		if err := r.checkStored(user, blob.offset+int64(len(chunk.GetData()))); err != nil {
			return err
		}
		_, err := blob.Write(chunk.GetData())
		return err
	})
	if err == nil {
		err = blob.flush()
	}
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.StageResponse{Blob: path.Base(blob.folder)})
}

// Newest gives the last id that was given out.
func (s service) Newest(context.Context, *pb.NewestRequest) (*pb.NewestResponse, error) {
	r, err := s.runner()
	if err != nil {
		return nil, err
	}
	response := &pb.NewestResponse{}
	r.Replica.View(func(all *records.Records) { response.Id = all.Jobs.Last })
	return response, nil
}

func checkNeed(need *pb.Need) error {
	plain := !slices.Contains(need.GetTraits(), "") && !strings.Contains(strings.Join(need.GetTraits(), ""), "\x00")
	for key, value := range need.GetLabels() {
		plain = plain && !strings.Contains(key+value, "\x00")
	}
	for name, count := range need.GetResources() {
		if err := config.CheckResource(name, int(min(count, math.MaxInt32))); err != nil {
			return err
		}
	}
	switch {
	case !plain || proto.Size(need) > maxNeed:
		return fault.New(fault.Invalid, "a job's labels and traits must be plain text of at most %d bytes in all", maxNeed)
	case len(need.GetShun()) > 0 || need.GetSpeed() != 0:
		return fault.New(fault.Invalid, "a job cannot ask for a SeD by its speed; choose SeDs with labels")
	}
	return config.CheckService(need.GetService())
}

func checkSubmission(request *pb.SubmitRequest) error {
	switch {
	case len(request.GetInput()) > payload.InlineLimit:
		return fault.New(fault.TooLarge, "an input of over %d bytes must be staged", payload.InlineLimit)
	case request.GetCrashLimit() == 0 || request.GetTimeout() < 0:
		return fault.New(fault.Invalid, "a job needs a crash limit, and a timeout that is not negative")
	case request.GetBulk() != nil && config.CheckName("the blob", request.GetStaged()) != nil:
		return fault.New(fault.Invalid, "the input's stream was not staged")
	}
	return checkNeed(request.GetNeed())
}

func newRecord(user string, request *pb.SubmitRequest) (*records.Job, error) {
	if err := checkSubmission(request); err != nil {
		return nil, err
	}
	if err := checkData(user, request); err != nil {
		return nil, err
	}
	need, input := request.GetNeed(), records.Value{Inline: request.GetInput()}
	if request.GetBulk() != nil {
		var err error
		if input, err = streamed("the input", blobFolder(user, request.GetStaged()), request.GetBulk()); err != nil {
			return nil, err
		}
	}
	record := &records.Job{
		Service: need.GetService(), Digest: request.GetDigest(), Title: wording.Clip(request.GetTitle(), maxTitle),
		Order: &records.Order{
			Input: input, Cores: need.GetCores(), Memory: need.GetMemory(), Labels: need.GetLabels(), Priority: need.GetPriority(),
			Retries: min(request.GetRetries(), math.MaxInt32), CrashLimit: min(request.GetCrashLimit(), math.MaxInt32),
			AtMostOnce: request.GetAtMostOnce(), CheckpointEvery: request.GetCheckpointEvery(), Timeout: request.GetTimeout(),
			Traits: slices.Compact(slices.Sorted(slices.Values(need.GetTraits()))), Stay: request.GetStay(), Resources: need.GetResources(), Node: need.GetNode(),
			Data: request.GetData(), Replicate: request.GetKeep() == data.Replicated,
		},
	}
	if request.GetArray() != "" {
		tasks, err := taskset.Parse(request.GetArray())
		if err != nil {
			return nil, err
		}
		sum := fnv.New64a()
		_, _ = sum.Write([]byte(tasks.String())) // a hash takes anything
		record.Array, record.Digest = &records.Array{Tasks: tasks}, record.Digest^sum.Sum64()
	}
	return record, nil
}

// earlier returns an array of the caller's own that has ended.
func (r *Runner) earlier(ctx context.Context, id uint64) (*records.Job, error) {
	old, err := r.own(ctx, id, nil)
	switch {
	case err != nil:
		return nil, err
	case old.User != transport.CallerOf(ctx).Name:
		return nil, fault.New(fault.Denied, "job %d belongs to %s, and only they may run it again", id, old.User)
	case old.Array == nil:
		return nil, fault.New(fault.Invalid, "job %d is no array or workflow, and only their tasks can be run again; submit it anew", id)
	case old.End == nil:
		return nil, fault.New(fault.Invalid, "job %d has not ended; wait for it, or cancel it first", id)
	}
	return old.Job, nil
}

// rerunRecord makes a job of the tasks of an array that did not succeed.
func (r *Runner) rerunRecord(ctx context.Context, id uint64) (*records.Job, error) {
	old, err := r.earlier(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case old.Array.Rerun == nil:
		return nil, fault.New(fault.Invalid, "all tasks of job %d succeeded, so there is none to run again", id)
	}
	tasks := &records.Array{Tasks: old.Array.Unsuccessful()}
	if flow := old.Array.Flow; flow != nil {
		tasks = &records.Array{Tasks: old.Array.Tasks, Flow: &records.Workflow{Plan: flow.Plan, Bytes: flow.Bytes, From: id}}
	}
	return &records.Job{Service: old.Service, Digest: id, Title: old.Title, Order: old.Array.Rerun, Array: tasks}, nil
}

// wanted returns the job that a request asks for. It has an id only if it is recorded already.
func (r *Runner) wanted(ctx context.Context, request *pb.SubmitRequest) (record *records.Job, err error) {
	user, key := transport.CallerOf(ctx).Name, request.GetKey()
	if err := jobclient.CheckKey(key); err != nil {
		return nil, err
	}
	switch {
	case request.GetWorkflow():
		record, err = r.workflowRecord(ctx, user, request)
	case request.GetRerun() == 0:
		record, err = newRecord(user, request)
	default:
		// A repeat must find its job even if the first array is forgotten by now.
		r.Replica.View(func(all *records.Records) { record = all.Jobs.ByKey(user, key) })
		if record != nil && record.Digest == request.GetRerun() {
			return record, nil
		}
		record, err = r.rerunRecord(ctx, request.GetRerun())
	}
	if err == nil {
		record.User, record.Key, record.Submitted = user, key, time.Now().UnixNano()
	}
	return record, err
}

// Submit records a job, unless its key has one.
func (s service) Submit(ctx context.Context, request *pb.SubmitRequest) (*pb.SubmitResponse, error) {
	r, ctx, release, err := s.within(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	wanted, err := r.wanted(ctx, request)
	if err != nil {
		return nil, err
	}
	if wanted.ID != 0 {
		return &pb.SubmitResponse{Id: wanted.ID}, nil
	}
	var record *records.Job
	var last, forgotten uint64
	look := func() {
		r.Replica.View(func(all *records.Records) {
			record, last, forgotten = all.Jobs.ByKey(wanted.User, wanted.Key), all.Jobs.Last, all.Jobs.Forgotten
		})
	}
	if look(); record == nil && request.GetAfter() >= forgotten {
		if err := r.checkBacklog(); err != nil {
			return nil, err
		}
		entered, err := r.admit(wanted, request.GetRerun() != 0 && !request.GetWorkflow())
		if err != nil {
			return nil, err
		}
		defer entered()
		if err := r.blobs.claim(ctx, wanted.Order.Input.Blob, payload.Size(bulkOf(wanted.Order.Input))); err != nil {
			return nil, err
		}
		size := wanted.Order.Input.Size() + len(wanted.Key) + len(wanted.Title) + proto.Size(request.GetNeed()) + dataBytes*len(wanted.Order.Data)
		if wanted.Array != nil {
			// Its list of tasks may be long.
			size = batchBytes
		}
		err = r.journal.commit(ctx, entry{
			change: &records.JobChange{Submit: wanted, After: request.GetAfter()},
			size:   size,
			then: func() {
				if look(); record != nil && record.End == nil {
					r.take(record.User, record)
				}
				entered()
			},
		})
		if err != nil {
			return nil, err
		}
	}
	switch {
	case record == nil:
		return &pb.SubmitResponse{Id: last, TooOld: true}, nil
	case record.Digest != wanted.Digest:
		return nil, fault.New(fault.Conflict, "the key %q belongs to job %d, which has another service, input or list of tasks; choose another key", wanted.Key, record.ID)
	}
	return &pb.SubmitResponse{Id: record.ID}, nil
}

func (r *Runner) checkBacklog() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if uint64(r.backlog) > cmp.Or(r.Settings.JobBacklog, defaultBacklog) {
		return fault.New(fault.TooLarge, "the grid's queue is full, with %d jobs that have not ended; wait for some, cancel them, or have an admin raise job-backlog", len(r.live))
	}
	return nil
}
