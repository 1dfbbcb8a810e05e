package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxText is some twenty times a year of half-hourly rows. It keeps a wrong file from filling the memory.
const maxText = 128 << 20

// line is a line that is not blank.
type line struct {
	number int
	text   string
}

// readLines unpacks a gzip, which it knows by its content, and undoes what editors do to text.
func readLines(file io.Reader) ([]line, *problem) {
	data, err := unpack(file)
	switch reached := bytes.Count(data, []byte("\n")) + 1; {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, atLine(reached, "the gzip is cut off here; download it again")
	case err != nil:
		return nil, atLine(reached, "cannot be read past here: %v; download it again", err)
	case len(data) > maxText:
		return nil, atLine(0, "has over %d MiB of text, so it is no buoy file; move it out of the folder", maxText>>20)
	}
	// Only a comment can be other than ASCII, so its code page does not matter. UTF-16 and UTF-32 have zeros.
	if !utf8.Valid(data) && !bytes.Contains(data, []byte{0}) {
		data = bytes.ToValidUTF8(data, []byte("\ufffd"))
	}
	whole := lineEnds.Replace(strings.TrimRight(string(toUTF8(data)), "\x1a")) // "copy" on Windows adds a Ctrl-Z
	var lines []line
	for i, text := range strings.Split(whole, "\n") {
		if strings.Contains(text, "\x00") {
			return nil, atLine(0, "line %d holds a zero byte, so this is not text; move it out of the folder", i+1)
		}
		// Files that were joined keep their byte-order marks.
		text = strings.TrimLeft(text, "\ufeff")
		if text = strings.TrimSpace(text); text != "" {
			lines = append(lines, line{i + 1, text})
		}
	}
	return lines, nil
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// toUTF8 knows UTF-16 and UTF-32 by the first letter, which is a byte-order mark or ASCII.
func toUTF8(data []byte) []byte {
	for _, wide := range []encoding.Encoding{
		utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		// These decoders replace what they cannot read, and never fail.
		start, _ := wide.NewDecoder().Bytes(data[:min(len(data), 4)])
		if first, _ := utf8.DecodeRune(start); first == '\ufeff' || first > 0 && first < utf8.RuneSelf {
			data, _ = wide.NewDecoder().Bytes(data)
			break
		}
	}
	return data
}

// unpack returns what it could read, even with an error.
func unpack(file io.Reader) ([]byte, error) {
	buffered := bufio.NewReader(file)
	file = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		file = unpacked
	}
	return io.ReadAll(io.LimitReader(file, maxText+1))
}
