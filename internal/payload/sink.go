package payload

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	coppicepb "github.com/coppice-grid/coppice/proto"
)

// A Sink rebuilds a value from its stream. It is safe for concurrent use.
type Sink struct {
	dir             string
	valueSize, size int64

	mu     sync.Mutex
	value  codec.Value
	offset int64
	// next is the first file that is not complete. open is that file, and left is what it lacks.
	next int
	open *os.File
	left int64
	// made lists the files and folders that Discard removes, each after the folder that holds it.
	made []string
	// err ends the transfer for good: a failure of the disk, or Discard.
	err error
}

// NewSink returns a Sink for the stream that b describes. Files go into dir under their own names,
// or into a new subfolder of it where a name is taken. dir is made only if there are files.
func NewSink(b *coppicepb.Bulk, dir string) (*Sink, error) {
	if err := Validate(b); err != nil {
		return nil, err
	}
	s := &Sink{dir: dir, valueSize: b.ValueSize, size: Size(b), value: codec.Value{Data: b.Inline}}
	for _, f := range b.Files {
		s.value.Files = append(s.value.Files, codec.Attachment{ID: f.GetId(), Name: Name(f), Size: f.GetSize(), Executable: f.GetExecutable()})
	}
	if err := s.advance(); err != nil {
		s.Discard()
		return nil, s.diskError(err)
	}
	return s, nil
}

// Name returns a file's name, made safe for this system.
func Name(f *coppicepb.File) string { return safeName(string(f.GetName()), runtime.GOOS) }

// Write takes the next bytes of the stream. If p runs past its end, none of p is taken.
func (s *Sink) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	if int64(len(p)) > s.size-s.offset {
		return 0, fault.New(fault.Invalid, "a stream runs past the %d bytes that were announced; check the program that sent it", s.size)
	}
	taken := 0
	for taken < len(p) {
		n, err := s.take(p[taken:])
		taken += n
		s.offset += int64(n)
		if err == nil {
			err = s.advance()
		}
		if err != nil {
			s.err = s.diskError(err)
			return taken, s.err
		}
	}
	return taken, nil
}

// take stores as much of p as belongs to the part now being received.
func (s *Sink) take(p []byte) (int, error) {
	if s.open != nil {
		n, err := s.open.Write(p[:min(int64(len(p)), s.left)])
		s.left -= int64(n)
		return n, err
	}
	p = p[:min(int64(len(p)), s.valueSize-s.offset)]
	data := s.value.Data
	// Doubling copies a large value less often than append would.
	if need := int64(len(data) + len(p)); need > int64(cap(data)) {
		data = append(make([]byte, 0, min(2*need, s.valueSize)), data...)
	}
	s.value.Data = append(data, p...)
	return len(p), nil
}

// advance closes and creates files until the open one lacks bytes, or none is left.
func (s *Sink) advance() error {
	for s.offset >= s.valueSize && s.left == 0 && s.next < len(s.value.Files) {
		if s.open == nil {
			if err := s.create(&s.value.Files[s.next]); err != nil {
				return err
			}
			continue
		}
		err := s.open.Close()
		s.open = nil
		if err != nil {
			return err
		}
		s.next++
	}
	return nil
}

func (s *Sink) create(a *codec.Attachment) error {
	dir, err := filepath.Abs(s.dir)
	if err != nil {
		return err
	}
	if _, err := os.Stat(dir); err != nil {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		s.made = append(s.made, dir)
	}
	perm := fs.FileMode(0o600)
	if a.Executable {
		perm = 0o700
	}
	// O_EXCL follows no link, and leaves it to the file system to say which names are the same.
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	f, err := os.OpenFile(filepath.Join(dir, a.Name), flags, perm)
	if err != nil {
		if dir, err = os.MkdirTemp(dir, ""); err != nil {
			return err
		}
		s.made = append(s.made, dir)
		if f, err = os.OpenFile(filepath.Join(dir, a.Name), flags, perm); err != nil {
			return err
		}
	}
	a.Path = f.Name()
	s.made = append(s.made, a.Path)
	s.open, s.left = f, a.Size
	return nil
}

func (s *Sink) diskError(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return fault.New(fault.Unavailable, "cannot store a received file in %s: %w; check the folder's permissions and free space", s.dir, err)
}

// Offset returns how much of the stream has been taken, which is where a broken transfer resumes.
func (s *Sink) Offset() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.offset
}

// Done reports whether the value and all its files are complete, and not discarded.
func (s *Sink) Done() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.done()
}

func (s *Sink) done() bool { return s.err == nil && s.offset == s.size }

// Value returns the value once the Sink is Done, and the zero Value until then.
func (s *Sink) Value() codec.Value {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.done() {
		return codec.Value{}
	}
	return s.value
}

// Discard ends the transfer and removes the files that it wrote, and the folders that it made if
// nothing else is in them. It may be called more than once.
func (s *Sink) Discard() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open != nil {
		_ = s.open.Close()
	}
	for _, path := range slices.Backward(s.made) {
		_ = os.Remove(path)
	}
	s.open, s.made, s.value = nil, nil, codec.Value{}
	s.err = fault.New(fault.Cancelled, "the transfer was given up")
}
