package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/supervisor"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// inlineResult is the size of the largest result that stays in the records, which outlast jobs by far.
	inlineResult = 4 << 10
	// maxBulk bounds the description of a value, which must fit in an entry of the log.
	maxBulk = 256 << 10
	// maxReason is how much of an error is recorded.
	maxReason = 8 << 10
	// maxCommandResult fits a command's whole log, and the parts of a workflow's task. At most
	// maxReading of them are in memory at once.
	maxCommandResult = 4*command.Kept + 32<<20
	maxReading       = 4
)

// A program's name, and so a failure, need not be UTF-8.
var lenient, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid, ByteStringToString: cbor.ByteStringToStringAllowed, MaxNestedLevels: 2 * mostTiny}.DecMode() // the options are valid

func bulkOf(v records.Value) *pb.Bulk {
	if v.Blob == "" && len(v.Bulk) == 0 {
		return nil
	}
	bulk := &pb.Bulk{}
	_ = proto.Unmarshal(v.Bulk, bulk) // streamed wrote it
	return bulk
}

// streamed drops the name under which the sender would have the value shared.
func streamed(what, blob string, bulk *pb.Bulk) (records.Value, error) {
	wire, err := proto.MarshalOptions{Deterministic: true}.Marshal(&pb.Bulk{Inline: bulk.GetInline(), ValueSize: bulk.GetValueSize(), Files: bulk.GetFiles()})
	if len(wire) > maxBulk {
		err = fault.New(fault.TooLarge, "%s lists %d files, and a job's list may take %d KiB; put them into an archive", what, len(bulk.GetFiles()), maxBulk>>10)
	}
	return records.Value{Blob: blob, Bulk: wire, Length: payload.Size(bulk)}, err
}

// inline reports whether a result's value may stay in the records.
func (j *job) inline(value []byte) bool {
	return len(value) <= inlineResult && j.array.afford(len(value))
}

// resultSink stores a stream of a known size.
type resultSink struct {
	*blobWriter
	// bulk describes the blob. Its first head bytes are a value that the SeD sent inline.
	bulk       *pb.Bulk
	head, size int64
}

func (j *job) Output(bulk *pb.Bulk) supervisor.Sink {
	sink := &resultSink{blobWriter: j.r.blobs.writer(j.ctx, j.user, j.storeDown), bulk: bulk, size: payload.Size(bulk)}
	if value := bulk.GetInline(); len(value) <= payload.InlineLimit && !j.inline(value) {
		n, _ := sink.blobWriter.Write(value) // less than a piece is only buffered
		sink.head, sink.bulk = int64(n), &pb.Bulk{ValueSize: int64(n), Files: bulk.GetFiles()}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.output = sink
	return sink
}

func (s *resultSink) Write(p []byte) (int, error) {
	if int64(len(p)) > s.size-s.Offset() {
		return 0, fault.New(fault.Damaged, "the result is longer than its SeD said")
	}
	return s.blobWriter.Write(p)
}

func (s *resultSink) Offset() int64    { return s.offset - s.head }
func (s *resultSink) Done() bool       { return s.Offset() == s.size }
func (*resultSink) Value() codec.Value { return codec.Value{} }

// Discard leaves the pieces to the sweep.
func (*resultSink) Discard() {}

// close stores the last piece.
func (s *resultSink) close() (records.Value, error) {
	if err := s.flush(); err != nil {
		return records.Value{}, err
	}
	if s.offset == 0 {
		return streamed("the result", "", s.bulk)
	}
	return streamed("the result", s.folder, s.bulk)
}

// storeValue makes a blob of a value that has no files.
func storeValue(blob *blobWriter, value []byte) (records.Value, error) {
	sink := &resultSink{blobWriter: blob, bulk: &pb.Bulk{ValueSize: int64(len(value))}, size: int64(len(value))}
	if _, err := sink.Write(value); err != nil {
		return records.Value{}, err
	}
	return sink.close()
}

// storeDown keeps a job waiting for as long as the store is, and says so.
func (j *job) storeDown(err error) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.outage = outageWarning(err)
	return true
}

func (j *job) End() {
	if j.ctx.Err() != nil {
		return
	}
	value, err := j.call.Result()
	j.mu.Lock()
	sink := j.output
	j.hearUsage()
	j.mu.Unlock()
	switch {
	case err != nil:
		j.end(records.Value{}, err)
	case value.Data == nil && sink == nil:
		j.end(records.Value{}, fault.New(fault.Damaged, "the SeD sent an empty result"))
	case value.Data == nil:
		j.r.uploads.Go(func() { j.end(sink.close()) })
	case j.inline(value.Data):
		j.end(records.Value{Inline: value.Data}, nil)
	default:
		j.r.uploads.Go(func() { j.end(storeValue(j.r.blobs.writer(j.ctx, j.user, j.storeDown), value.Data)) })
	}
}

// end blocks only if the output is in the store.
func (j *job) end(output records.Value, err error) {
	end, attempt := records.End{State: records.Succeeded}, j.call.Attempt
	if err == nil {
		if end.Output = output; j.array != nil && j.array.flow != nil {
			err = j.readReceipt(&end)
		} else if j.isCommand() {
			end.ExitCode, err = j.exit(output)
		}
	}
	if j.ctx.Err() != nil {
		return
	}
	if err != nil {
		wire := transport.ToWire(err)
		end.State, end.Kind, end.Message = records.Failed, wire.GetKind(), wording.Clip(wire.GetMessage(), maxReason)
		if errors.Is(err, fault.Lost) || errors.Is(err, fault.Crashed) {
			attempt = 0
		}
	}
	j.r.journal.post(j.ending(attempt, end))
}

// outcome is the part of a command.Result that says how it ended.
type outcome struct {
	ExitCode int32  `cbor:"exit_code"`
	Failure  string `cbor:"failure"`
}

func (o outcome) failure() error {
	if o.ExitCode == 0 {
		return nil
	}
	return fault.New(fault.Failed, "%s", cmp.Or(o.Failure, fmt.Sprintf("the program exited with code %d", o.ExitCode)))
}

// exit reads a command's exit code from its result, and its failure if it had one.
func (j *job) exit(output records.Value) (*int32, error) {
	var result outcome
	if err := j.r.readCommand(j.ctx, output, j.storeDown, &result); err != nil {
		return nil, err
	}
	return &result.ExitCode, result.failure()
}

// readCommand decodes some of the fields of a command.Result.
func (r *Runner) readCommand(ctx context.Context, output records.Value, p patience, into any) error {
	switch size := bulkOf(output).GetValueSize(); {
	case size > maxCommandResult:
		return fault.New(fault.TooLarge, "the command's result takes %d bytes, which is more than any log; check the version of its SeD", size)
	case size > 0:
		select {
		case r.reading <- struct{}{}:
			defer func() { <-r.reading }()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	value, err := r.blobs.value(ctx, output, p)
	if err != nil {
		return err
	}
	if err := lenient.Unmarshal(value, into); err != nil {
		return fault.New(fault.Damaged, "the result is not that of a command (%w); check the version of its SeD", err)
	}
	return nil
}
