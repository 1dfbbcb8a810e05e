package jobs

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// workflowService is what lists show as a workflow's service.
	workflowService = "workflow"
	// constantOrigin stands in a constant's id where other data names the SeD that made it.
	constantOrigin = "store"
	beingFurnished = "its files are being copied within the store"
)

// workflowRecord makes a job of a request that holds a plan.
func (r *Runner) workflowRecord(ctx context.Context, user string, request *pb.SubmitRequest) (*records.Job, error) {
	if request.GetArray() != "" || request.GetKeep() != pb.Keep_KEEP_UNSPECIFIED || request.GetNeed() == nil {
		return nil, fault.New(fault.Invalid, "a workflow cannot be an array, or leave its result as data; submit it without those options")
	}
	request.Need.Service = workflowService
	record, err := newRecord(user, request)
	if err != nil {
		return nil, err
	}
	if from := request.GetResume(); from != 0 {
		if old, err := r.earlier(ctx, from); err != nil {
			return nil, err
		} else if !old.IsWorkflow() {
			return nil, fault.New(fault.Invalid, "job %d is no workflow, so it has no tasks to reuse; see yours with: coppice job list", from)
		}
	}
	input := &record.Order.Input
	if err := flowtask.CheckPlanSize(bulkOf(*input).GetValueSize()); err != nil {
		return nil, err
	}
	encoded, err := r.blobs.value(ctx, *input, nil)
	if err != nil {
		return nil, err
	}
	plan, err := flowtask.DecodePlan(encoded)
	if err == nil {
		err = checkPlan(plan, request)
	}
	if err != nil {
		return nil, err
	}
	if len(plan.Constants) == 0 {
		*input = records.Value{}
	}
	tasks, err := taskset.Parse(fmt.Sprint("1-", len(plan.Steps)))
	record.Array = &records.Array{Tasks: tasks, Flow: &records.Workflow{Plan: plan, Bytes: len(encoded), From: request.GetResume()}}
	return record, err
}

func checkPlan(plan *flowtask.Plan, request *pb.SubmitRequest) error {
	for i := range plan.Steps {
		if err := checkStep(&plan.Steps[i]); err != nil {
			return fmt.Errorf("the task %q: %w", plan.Steps[i].Name, err)
		}
	}
	rest := payload.Size(request.GetBulk()) - request.GetBulk().GetValueSize()
	for _, c := range plan.Constants {
		datum := &pb.Datum{}
		err := errors.Join(proto.Unmarshal(c.Datum, datum), payload.Validate(datum.GetBulk()))
		size := payload.Size(datum.GetBulk())
		if rest -= size; err != nil || size == 0 || rest < 0 || len(datum.GetSha256()) < 16 {
			return fault.New(fault.Invalid, "the workflow's files are not as its plan describes them; check the program that sent it")
		}
	}
	return nil
}

func checkStep(s *flowtask.Step) error {
	var order flowtask.Order
	err := codec.Decode(codec.Value{Data: s.Order}, &order)
	for _, value := range s.Given {
		err = errors.Join(err, codec.Decode(codec.Value{Data: value}, new(codec.Raw)))
	}
	switch {
	case order.Version > flowtask.Version:
		return fault.NewerFormat("its order", order.Version, flowtask.Version)
	case err != nil || len(order.Parts) > len(s.Next):
		return fault.New(fault.Invalid, "its order is malformed; check the program that sent it")
	}
	return checkNeed(&pb.Need{Service: s.Service, Labels: s.Labels, Traits: s.Traits})
}

// constant is one of a workflow's, as a datum of the job.
type constant struct {
	handle data.Handle
	datum  *pb.Datum
	// offset is where its stream starts in that of the job's input.
	offset int64
}

// constantsOf gives the same ids under every leader.
func constantsOf(record *records.Job) (constants []constant) {
	offset := bulkOf(record.Order.Input).GetValueSize()
	for _, c := range record.Array.Flow.Plan.Constants {
		datum := &pb.Datum{}
		_ = proto.Unmarshal(c.Datum, datum) // checkPlan has
		h := data.Handle{Mode: data.Replicated, Size: payload.Size(datum.GetBulk()), Origin: constantOrigin, Job: record.ID}
		constants = append(constants, constant{h.Named(record.User, hex.EncodeToString(datum.GetSha256())), datum, offset})
		offset += h.Size
	}
	return constants
}

// furnish makes data of a workflow's constants, so that each travels to a SeD once, and then lets its tasks start.
func (r *Runner) furnish(a *array, constants []constant) {
	record := a.record
	input := &blobAt{reader: blobReader{ctx: a.ctx, store: r.Store, folder: record.Order.Input.Blob, size: payload.Size(bulkOf(record.Order.Input))}}
	wait := patience(func(err error) bool {
		a.hear("", outageWarning(err))
		return true
	})
	for _, c := range constants {
		stored := data.Stored{Store: r.Store, Name: data.Name{User: record.User, ID: c.handle.ID}}
		err := wait.try(a.ctx, func() error {
			if _, err := stored.Describe(a.ctx); err == nil {
				return nil
			}
			return stored.Seal(a.ctx, c.datum, io.NewSectionReader(input, c.offset, c.handle.Size), c.handle.Size)
		})
		if a.ctx.Err() != nil {
			return
		} else if err != nil {
			wire := transport.ToWire(err)
			r.journal.post(r.ending(record.ID, 0, records.End{State: records.Failed, Kind: wire.GetKind(), Message: wording.Clip(wire.GetMessage(), maxReason)}))
			return
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	a.flow.furnished = true
	r.refill(a)
}

// blobAt reads a blob at any offset. Reads that follow each other share its pieces.
type blobAt struct {
	mu     sync.Mutex
	reader blobReader
}

func (b *blobAt) ReadAt(p []byte, offset int64) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if offset != b.reader.offset {
		b.reader.offset, b.reader.rest = offset, nil
	}
	return io.ReadFull(&b.reader, p)
}
