package jobclient

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// Streams is where a command's output goes.
type Streams struct{ Stdout, Stderr io.Writer }

func (s Streams) write(piece *pb.LogPiece) (err error) {
	if len(piece.GetStdout()) > 0 {
		_, err = s.Stdout.Write(piece.GetStdout())
	}
	if len(piece.GetStderr()) > 0 && err == nil {
		_, err = s.Stderr.Write(piece.GetStderr())
	}
	return err
}

// CheckLog returns an error unless it can have a log, or has tasks that can.
func (j Job) CheckLog(shown *pb.Job) error {
	if shown.GetService() != command.Service && !shown.GetWorkflow() {
		return fault.New(fault.Invalid, "%s calls the service %q, and only a command has a log; see it with: coppice job show %s", j, shown.GetService(), j.Arguments())
	}
	return nil
}

// Logs writes what a command has printed, and with follow what it prints until it ends.
func (j Job) Logs(ctx context.Context, follow bool, to Streams) error {
	var cursor *pb.LogCursor
	var stdout, stderr command.Echo
	return receive(ctx, j.Masters, func(ctx context.Context, jobs pb.JobServiceClient) (pb.JobService_LogsClient, error) {
		return jobs.Logs(ctx, &pb.LogsRequest{Id: j.ID, Task: j.Task, From: cursor, Follow: follow})
	}, func(response *pb.LogsResponse) error {
		if next := response.GetPiece().GetNext(); next != nil {
			cursor = next
		}
		piece := response.GetPiece()
		return to.write(&pb.LogPiece{Stdout: stdout.Fresh(piece.GetStdout(), cursor.GetStdout()), Stderr: stderr.Fresh(piece.GetStderr(), cursor.GetStderr())})
	})
}

// FinalLogs is Logs for a command that has ended. It asks for nothing that end holds.
func (j Job) FinalLogs(ctx context.Context, end *pb.ShowResponse, to Streams) error {
	if end.GetBulk() != nil {
		return j.Logs(ctx, false, to)
	}
	if len(end.GetOutput()) == 0 {
		return nil
	}
	result, err := j.decode(codec.Value{Data: end.GetOutput()})
	if err == nil {
		_, err = result.Log.Send(nil, to.write)
	}
	return err
}

func (j Job) decode(value codec.Value) (result command.Result, err error) {
	if err = codec.Decode(value, &result); err != nil {
		err = fmt.Errorf("the result of %s: %w", j, err)
	} else if result.Version > command.Version {
		err = fault.NewerFormat("the result of "+j.String(), result.Version, command.Version)
	}
	return result, err
}

// HasFiles reports whether a result comes with files.
func HasFiles(end *pb.ShowResponse) bool { return len(end.GetBulk().GetFiles()) > 0 }

// Outputs puts the outputs of a command that has ended, if it has any, into dir.
func (j Job) Outputs(ctx context.Context, end *pb.ShowResponse, dir string) error {
	if !HasFiles(end) {
		return nil
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return fault.New(fault.Unavailable, "cannot make a folder for the outputs: %w; check its path and permissions", err)
	}
	// The archive waits beside its content, since the temporary directory is often small.
	value, discard, err := j.Result(ctx, end, filepath.Join(dir, ".coppice-"+rand.Text()))
	if err != nil {
		return err
	}
	defer discard()
	result, err := j.decode(value)
	if err != nil {
		return err
	}
	file, err := os.Open(result.Outputs.Path())
	if err != nil {
		return fault.New(fault.Damaged, "the result of %s lacks its outputs: %w; run it again", j, err)
	}
	defer file.Close()
	return archive.Unpack(file, dir)
}
