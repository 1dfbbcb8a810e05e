// Package feed reads the items of a stream from a folder, or from lines of text.
package feed

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
)

const maxLine = 64 << 20

// Folder returns the paths of a folder's files in the order of their names, without those that start with a dot.
func Folder(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fault.New(fault.Invalid, "cannot read the source's folder %s: %w; check the path", dir, e.Err)
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		// A broken link stays, so that its item fails and says why.
		if info, err := os.Stat(path); !strings.HasPrefix(entry.Name(), ".") && (err != nil || info.Mode().IsRegular()) {
			paths = append(paths, path)
		}
	}
	if len(paths) == 0 {
		return nil, fault.New(fault.Invalid, "the source's folder %s holds no files; those in its subfolders do not count", dir)
	}
	return paths, nil
}

// Files gives each path as a file.
func Files(paths []string) iter.Seq[any] {
	return func(yield func(any) bool) {
		for _, path := range paths {
			if !yield(codec.NewFile(path)) {
				return
			}
		}
	}
}

// Lines gives each line that is not blank as soon as it has come, without its end. The text is UTF-8,
// or UTF-16 with a byte-order mark. fail gets the error that ends it early, if any.
func Lines(r io.Reader, fail func(error)) iter.Seq[any] {
	return func(yield func(any) bool) {
		buffered := bufio.NewReader(r)
		text := io.Reader(buffered)
		// The search for a mark waits for three bytes, which a first line may not have.
		if first, _ := buffered.Peek(1); len(first) > 0 && first[0] >= 0xef {
			text = transform.NewReader(buffered, unicode.BOMOverride(encoding.Nop.NewDecoder()))
		}
		lines := bufio.NewScanner(text)
		lines.Buffer(nil, maxLine)
		lines.Split(splitLine)
		for lines.Scan() {
			if strings.ContainsRune(lines.Text(), 0) {
				fail(fault.New(fault.Invalid, "the input holds a NUL byte, so it is no text; save it as UTF-8, or give a folder of files"))
				return
			}
			if strings.TrimSpace(lines.Text()) != "" && !yield(lines.Text()) {
				return
			}
		}
		if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			fail(fault.New(fault.TooLarge, "a line of the items is over the limit of %d MiB; give such items as a folder of files", maxLine>>20))
		} else if err != nil {
			fail(fault.New(fault.Invalid, "cannot read the items: %w; check what gives them", err))
		}
	}
}

// splitLine ends a line at a CR or an LF. The two together only add a blank one.
func splitLine(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	for i, b := range data {
		if b == '\n' || b == '\r' {
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}
