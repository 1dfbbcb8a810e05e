// Package textfile reads text however an ordinary editor saved it, and writes files atomically.
package textfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/coppice-grid/coppice/internal/fault"
)

// The limits stop a data file or a device, named by mistake, from filling the memory.
const (
	maxSize = 64 << 20
	// MaxData is for text that is a user's data, and not a description of something.
	MaxData = 256 << 20
)

// Read returns the text of a file as Decode does. The error for a missing file matches both
// fault.NotFound and fs.ErrNotExist.
func Read(path string) ([]byte, error) { return ReadUpTo(path, maxSize, "check the path") }

// ReadUpTo is Read with another limit, in whole MiB, and with advice for a file that is over it.
func ReadUpTo(path string, limit int, advice string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, readError(path, err)
	}
	defer f.Close()
	return ReadFrom(f, path, limit, advice)
}

// ReadFrom is ReadUpTo for a reader, which name stands for in errors.
func ReadFrom(r io.Reader, name string, limit int, advice string) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, readError(name, err)
	}
	if len(data) > limit {
		return nil, fault.New(fault.TooLarge, "%s is over the %d MiB limit for its text; %s", name, limit>>20, advice)
	}
	text, err := Decode(data)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%s: %w", name, err)
	}
	return text, nil
}

func readError(path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fault.New(fault.NotFound, "cannot read %s: %w; check the path", path, err)
	}
	return fault.New(fault.Invalid, "cannot read %s: %w; check the path and its permissions", path, err)
}

// Decode turns UTF-8, UTF-16 or UTF-32 with any line ends into UTF-8 with LF and no byte-order
// mark. Text in a legacy code page is refused, since nothing in it says which page that is.
func Decode(data []byte) ([]byte, error) {
	if wide, unit := wideEncoding(data); wide != nil {
		decoded, err := wide.NewDecoder().Bytes(data)
		if err != nil || len(data)%unit != 0 {
			return nil, fault.New(fault.Invalid, "the text looks like UTF-%d but ends within a character; save it again as UTF-8", unit*8)
		}
		data = decoded
	}
	// A tool that does not know the mark keeps it as text and may add one more.
	data = bytes.TrimLeft(data, "\ufeff")
	// "copy" on Windows ends a file with Ctrl-Z.
	data = bytes.TrimRight(data, "\x1a")
	// CR CR LF is a CRLF that went through a text-mode write a second time.
	for _, end := range []string{"\r\r\n", "\r\n", "\r"} {
		if bytes.Contains(data, []byte(end)) { // or else it would be copied for nothing
			data = bytes.ReplaceAll(data, []byte(end), []byte("\n"))
		}
	}
	number := 0
	for line := range bytes.Lines(data) {
		number++
		if bytes.IndexByte(line, 0) >= 0 {
			return nil, fault.New(fault.Invalid, "line %d holds a zero byte, so this is not text; check the path, or save it as UTF-8", number)
		}
		if !utf8.Valid(line) {
			return nil, fault.New(fault.Invalid, "line %d is not UTF-8, perhaps a legacy code page; save it as UTF-8", number)
		}
	}
	return data, nil
}

// wideEncoding returns the encoding of data and the bytes in its code unit, or nil for UTF-8.
func wideEncoding(data []byte) (encoding.Encoding, int) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	// Without a mark, UTF-16 shows in the zero half of each ASCII character.
	var zeros [2]int
	sample := data[:min(len(data), 4096)]
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(side int) bool { return zeros[side] > len(sample)/8 && zeros[side] > 4*zeros[1-side] }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), !starts("\xfe\xff") && mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}
