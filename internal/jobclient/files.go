package jobclient

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"
	"sync"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	pb "github.com/coppice-grid/coppice/proto"
)

// skipLimit is the longest part of a stream that is read and dropped, and not sought past.
const skipLimit = 4 << 20

// File is a file of a result. Its name is valid UTF-8, has slashes between folders, and stays within them.
type File struct {
	Name       string `json:"name"`
	Size       int64  `json:"size"`
	Executable bool   `json:"-"`
}

// Content is that of a file. Read is the quick way through all files, and ReadAt to a part of one.
type Content interface {
	io.Reader
	io.ReaderAt
}

// Value returns the value of a result without fetching its files, apart from a workflow's, which pass
// through dir. That of a command is a command.Result.
func (j Job) Value(ctx context.Context, end *pb.ShowResponse, dir string) (codec.Raw, error) {
	if j.OfWorkflow(end) {
		value, discard, err := j.FlowResult(ctx, end, dir)
		if err == nil {
			discard()
		}
		return value.Data, err
	}
	size := end.GetBulk().GetValueSize()
	if size <= 0 {
		return append(end.GetOutput(), end.GetBulk().GetInline()...), nil
	}
	if err := j.checkSize(size); err != nil {
		return nil, err
	}
	stream := &resultStream{ctx: ctx, job: j}
	defer stream.close()
	value := make([]byte, size)
	_, err := stream.ReadAt(value, 0)
	return value, err
}

func (j Job) checkSize(size int64) error {
	if j.Most > 0 && size > j.Most {
		return fault.New(fault.TooLarge, "the result of %s is over %d MiB, which is the most that is given here; get it with: coppice job wait %s", j, j.Most>>20, j.Arguments())
	}
	return nil
}

// Files passes each file of a result to each, which need not read it. Only a workflow's pass through
// dir. Of a command's outputs it leaves out links and empty folders. Those of an array are in a
// folder for each task.
func (j Job) Files(ctx context.Context, end *pb.ShowResponse, dir string, each func(File, Content) error) error {
	taken := make(map[string]bool)
	give := func(f File, content Content) error {
		name := path.Clean(strings.ToValidUTF8(strings.ReplaceAll(f.Name, `\`, "_"), "\ufffd"))
		if archive.CheckPath(name) != nil {
			return fault.New(fault.Damaged, "the result of %s has a file %.256q outside its folder; run it again", j, name)
		}
		f.Name = name
		for n := len(taken); taken[f.Name]; n++ {
			f.Name = fmt.Sprintf("%d/%s", n, name)
		}
		taken[f.Name] = true
		return each(f, content)
	}
	switch {
	case j.OfWorkflow(end):
		return j.flowFiles(ctx, end, dir, give)
	case end.GetJob().GetTasks() != nil:
		_, err := j.Tasks(ctx, false, func(end *pb.ShowResponse) error {
			return j.Of(end).Files(ctx, end, dir, func(f File, content Content) error {
				f.Name = fmt.Sprintf("task-%d/%s", end.GetJob().GetTask(), f.Name)
				return each(f, content)
			})
		}, nil)
		return err
	}
	stream := &resultStream{ctx: ctx, job: j}
	defer stream.close()
	offset := end.GetBulk().GetValueSize()
	for _, f := range end.GetBulk().GetFiles() {
		content := io.NewSectionReader(stream, offset, f.GetSize())
		if offset += f.GetSize(); end.GetJob().GetService() == command.Service {
			return unpack(content, give)
		}
		if err := give(File{payload.Name(f), f.GetSize(), f.GetExecutable()}, content); err != nil {
			return err
		}
	}
	return nil
}

func unpack(packed *io.SectionReader, each func(File, Content) error) error {
	outputs := tar.NewReader(packed)
	for {
		header, err := outputs.Next()
		if err == nil && header.Typeflag == tar.TypeReg {
			start, _ := packed.Seek(0, io.SeekCurrent) // cannot fail
			err = each(File{header.Name, header.Size, header.Mode&0o100 != 0}, struct {
				io.Reader
				io.ReaderAt
			}{outputs, io.NewSectionReader(packed, start, header.Size)})
		} else if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (j Job) flowFiles(ctx context.Context, end *pb.ShowResponse, dir string, each func(File, Content) error) error {
	value, discard, err := j.FlowResult(ctx, end, dir)
	if err != nil {
		return err
	}
	defer discard()
	for _, a := range value.Files {
		file, err := os.Open(a.Path)
		if err != nil {
			return err
		}
		if err := errors.Join(each(File{a.Name, a.Size, a.Executable}, file), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// resultStream reads the stream of a result. It is made for reads that follow each other, from one goroutine.
type resultStream struct {
	ctx context.Context
	job Job
	// open gives the stream from offset, and stop ends it. Both are nil before the first read.
	open   io.Reader
	offset int64
	stop   func()
}

func (s *resultStream) ReadAt(buffer []byte, offset int64) (int, error) {
	if s.open == nil || offset < s.offset || offset > s.offset+skipLimit {
		s.seek(offset)
	}
	n := 0
	_, err := io.CopyN(io.Discard, s.open, offset-s.offset)
	if err == nil {
		n, err = io.ReadFull(s.open, buffer)
	}
	if s.offset = offset + int64(n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fault.New(fault.Damaged, "the result of %s is shorter than its record says; run it again", s.job)
	}
	return n, err
}

func (s *resultStream) seek(offset int64) {
	s.close()
	ctx, cancel := context.WithCancel(s.ctx)
	reader, writer := io.Pipe()
	var fetcher sync.WaitGroup
	s.open, s.offset, s.stop = reader, offset, func() {
		cancel()
		_ = reader.Close()
		fetcher.Wait()
	}
	fetcher.Go(func() {
		writer.CloseWithError(s.job.fetch(ctx, func() int64 { return offset }, func(chunk []byte) error {
			n, err := writer.Write(chunk)
			offset += int64(n)
			return err
		}))
	})
}

func (s *resultStream) close() {
	if s.stop != nil {
		s.stop()
	}
}
