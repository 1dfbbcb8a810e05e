package jobs

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestACommandsResultIsReadWhereverItsValueIs(t *testing.T) {
	store, err := storage.OpenDir(t.TempDir())
	must(t, err)
	r := &Runner{blobs: newBlobs(store, new(Strays), nil), reading: make(chan struct{}, 1)}
	for name, c := range map[string]struct {
		printed, archive int
		stored           bool
	}{
		"nothing to stream":    {10, 0, false},
		"inline beside a file": {10, 100, true},
		"too much for inline":  {2 * inlineResult, 100, true},
		"that without a file":  {2 * inlineResult, 0, true},
		"head of the stream":   {3 * command.Kept, 100, true},
	} {
		t.Run(name, func(t *testing.T) {
			path, archive := filepath.Join(t.TempDir(), "out"), bytes.Repeat([]byte("a"), c.archive)
			must(t, os.WriteFile(path, archive, 0o600))
			result := command.Result{ExitCode: 3, Failure: "caf\xe9 failed", Outputs: codec.NewFile(path)}
			result.Log.Stdout.Append(make([]byte, c.printed))
			value, err := codec.Encode(result)
			must(t, err)
			source, err := payload.Open(value, 0)
			must(t, err)
			defer source.Close()
			j := &job{r: r, ctx: t.Context(), user: "ann"}
			sink := j.Output(payload.Describe(value))
			_, err = io.Copy(sink, source)
			must(t, err)
			output, err := j.output.close()
			if err != nil || !sink.Done() || (output.Blob != "") != c.stored || output.Size() > inlineResult {
				t.Fatalf("the output has the blob %q and %d bytes: %v", output.Blob, output.Size(), err)
			}
			if code, err := j.exit(output); code == nil || *code != 3 || !errors.Is(err, fault.Failed) || err.Error() != result.Failure {
				t.Errorf("the exit is %v, %v", code, err)
			}
			bulk := bulkOf(output)
			stream, err := io.ReadAll(r.blobs.reader(t.Context(), output.Blob, 0, payload.Size(bulk), nil))
			if err != nil || !bytes.Equal(append(bulk.GetInline(), stream...), append(value.Data, archive...)) {
				t.Errorf("%d bytes come back: %v", len(stream), err)
			}
		})
	}
}

func TestACopyOfALogKeepsItsOffsets(t *testing.T) {
	var original, copied command.Log
	original.Stdout.Append(bytes.Repeat([]byte("0123456"), command.Kept/2))
	original.Stderr.Append([]byte("short"))
	_, err := original.Send(nil, func(piece *pb.LogPiece) error {
		extend(&copied.Stdout, piece.GetStdout(), piece.GetNext().GetStdout())
		extend(&copied.Stderr, piece.GetStderr(), piece.GetNext().GetStderr())
		return nil
	})
	if err != nil || !reflect.DeepEqual(copied, original) {
		t.Errorf("the copy has %d of %d bytes: %v", copied.Stdout.Size, original.Stdout.Size, err)
	}
}

func TestASubmitterCannotNameASharedInput(t *testing.T) {
	record, err := newRecord("ann", &pb.SubmitRequest{Need: &pb.Need{Service: "f"}, CrashLimit: 1, Staged: "x", Bulk: &pb.Bulk{ValueSize: 1, Shared: "other"}})
	must(t, err)
	if bulk := bulkOf(record.Order.Input); bulk.GetShared() != "" || bulk.GetValueSize() != 1 {
		t.Errorf("the input is %v", bulk)
	}
}
