package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	// timeGrain covers the coarsest file times. A file that changed this shortly before it was
	// copied can change again and keep its times.
	timeGrain = 2 * time.Second
	// maxDepth bounds the folders that a Sync holds open.
	maxDepth = 256
)

// errReplaced is for a name that came to mean another file between two looks at it.
var errReplaced = errors.New("the file was replaced")

// Mirror keeps a copy of a tree that an untrusted task writes. It follows no link in that tree and
// reads nothing outside it. It is for one goroutine at a time.
type Mirror struct {
	from, to string
	grain    time.Duration
	// copied holds the files whose copy is right for as long as their stamp stays the same.
	copied map[string]stamp
}

// NewMirror returns a Mirror of the folder from. Nothing else may write to the folder to, which
// must be outside from.
func NewMirror(from, to string) *Mirror {
	return &Mirror{from: from, to: to, grain: timeGrain, copied: map[string]stamp{}}
}

// Sync makes the copy equal to the tree, copying only the files that changed since the last Sync.
// It keeps permission bits, holes, links of both kinds, named pipes and the times of all but links.
// It leaves out sockets and devices, and keeps each folder open to its owner. If the tree changes
// meanwhile, that is no error, and the next Sync puts the copy right.
//
// Always names, relative to the tree, the files that the task has mapped shared and writable, whose
// times need not move. They are copied by this Sync and by the next, by when they may be unmapped.
func (m *Mirror) Sync(ctx context.Context, always ...string) error {
	p := pass{Mirror: m, before: m.copied, always: map[string]bool{}, aliases: new(aliases)}
	for _, name := range always {
		p.always[filepath.Clean(name)] = true
	}
	m.copied = make(map[string]stamp, len(p.before))
	root, err := os.OpenRoot(m.from)
	if err == nil {
		defer root.Close()
		err = p.folder(ctx, root, ".")
	}
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	return fault.New(fault.Internal, "the task's files cannot be copied for a checkpoint: %w; check that they are readable, and that the SeD's disk is not full", err)
}

// pass is one Sync. Its names are relative to the top of the tree.
type pass struct {
	*Mirror
	before  map[string]stamp
	always  map[string]bool
	aliases *aliases
}

// folder copies dir, whose copy is a folder or absent.
func (p pass) folder(ctx context.Context, dir *os.Root, name string) error {
	info, err := dir.Stat(".")
	if err != nil {
		return err
	}
	children, err := childNames(dir)
	if err != nil {
		return err
	}
	target := filepath.Join(p.to, name)
	if err := os.MkdirAll(target, 0o700); err != nil {
		return err
	}
	kept := make(map[string]bool, len(children))
	for _, child := range children {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := p.child(ctx, dir, filepath.Join(name, child))
		if err != nil && !vanished(err) {
			return err
		}
		kept[child] = err == nil
	}
	copies, err := os.ReadDir(target)
	for _, c := range copies {
		if err == nil && !kept[c.Name()] {
			err = os.RemoveAll(filepath.Join(target, c.Name()))
		}
	}
	if err != nil || name == "." {
		// The top keeps its own mode, which may be all that hides the copy from other accounts.
		return err
	}
	return errors.Join(os.Chmod(target, folderMode(info.Mode())), setModified(target, info))
}

func childNames(dir *os.Root) ([]string, error) {
	f, err := dir.Open(".")
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Readdirnames(0)
}

func vanished(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, errReplaced)
}

// child copies one entry of dir.
func (p pass) child(ctx context.Context, dir *os.Root, name string) error {
	base, target := filepath.Base(name), filepath.Join(p.to, name)
	info, err := dir.Lstat(base)
	if err != nil {
		return err
	}
	if first := p.aliases.first(info, name); first != "" {
		return cmp.Or(os.RemoveAll(target), os.Link(filepath.Join(p.to, first), target))
	}
	if s, _ := stampOf(info); s.links > 1 && len(p.always) > 0 {
		p.always[name] = true // it may be mapped under another name
	}
	old, err := os.Lstat(target)
	if err == nil {
		if now, ok := stampOf(info); ok && now == p.before[name] && !p.always[name] {
			p.copied[name] = now
			return nil
		}
		if !old.IsDir() || !info.IsDir() {
			if err := os.RemoveAll(target); err != nil {
				return err
			}
		}
	}
	switch info.Mode().Type() {
	case fs.ModeDir:
		return p.subfolder(ctx, dir, name, info)
	case fs.ModeSymlink:
		link, err := dir.Readlink(base)
		if errors.Is(err, syscall.EINVAL) {
			return errReplaced
		}
		if err != nil {
			return err
		}
		return os.Symlink(link, target)
	case fs.ModeNamedPipe:
		err = makePipe(target)
	case 0:
		err = p.file(ctx, dir, name, info)
	default:
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(os.Chmod(target, info.Mode().Perm()), setModified(target, info))
}

func (p pass) subfolder(ctx context.Context, dir *os.Root, name string, info fs.FileInfo) error {
	if strings.Count(name, string(filepath.Separator)) >= maxDepth {
		return &fs.PathError{Op: "open", Path: name, Err: errors.New("folders are nested too deeply")}
	}
	// With the dot, a pipe that has taken the folder's place is not opened.
	sub, err := dir.OpenRoot(filepath.Base(name) + "/.")
	if err != nil {
		return openFailure(dir, name, info, err)
	}
	defer sub.Close()
	if opened, err := sub.Stat("."); err != nil || !os.SameFile(info, opened) {
		return errReplaced
	}
	return p.folder(ctx, sub, name)
}

// openFailure tells a file that cannot be opened from one that has given way to another.
func openFailure(dir *os.Root, name string, info fs.FileInfo, cause error) error {
	if now, err := dir.Lstat(filepath.Base(name)); err != nil || !same(info, now) {
		return errReplaced
	}
	return &fs.PathError{Op: "open", Path: name, Err: errors.Unwrap(cause)}
}

// same also compares types, since a new file can take the number of one just removed.
func same(a, b fs.FileInfo) bool { return os.SameFile(a, b) && a.Mode().Type() == b.Mode().Type() }

func (p pass) file(ctx context.Context, dir *os.Root, name string, info fs.FileInfo) error {
	began := time.Now()
	in, err := dir.OpenFile(filepath.Base(name), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return openFailure(dir, name, info, err)
	}
	defer in.Close()
	if opened, err := in.Stat(); err != nil || !same(info, opened) {
		return errReplaced
	}
	out, err := os.OpenFile(filepath.Join(p.to, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(copySparse(ctx, out, in, info.Size()), out.Close()); err != nil {
		return err
	}
	if s, ok := stampOf(info); ok && !p.always[name] && began.Sub(time.Unix(0, s.changed)) > p.grain {
		p.copied[name] = s
	}
	return nil
}

// copySparse copies size bytes, however the file grows or shrinks meanwhile.
func copySparse(ctx context.Context, out, in *os.File, size int64) error {
	for at := nextData(in, 0, size); at < size; at = nextData(in, at, size) {
		end := nextHole(in, at, size)
		_, errIn := in.Seek(at, io.SeekStart)
		_, errOut := out.Seek(at, io.SeekStart)
		if err := errors.Join(errIn, errOut); err != nil {
			return err
		}
		for at < end {
			n, err := io.CopyN(out, in, min(end-at, chunkSize))
			if errors.Is(err, io.EOF) {
				return nil
			}
			if err := errors.Join(err, ctx.Err()); err != nil {
				return err
			}
			at += n
		}
	}
	return out.Truncate(size)
}

func setModified(file string, like fs.FileInfo) error {
	return os.Chtimes(file, time.Time{}, like.ModTime())
}
