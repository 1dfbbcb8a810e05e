package textfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// The text is clean, and the same again if it is saved as Windows would.
func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\r\nb\r\x1a", "\xff\xfea\x00\n\x00", "\x00\x00\xfe\xff\x00\x00\x00a", "\ufeff\ufeffé"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data)
		if err != nil {
			return
		}
		if !utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00") || len(text) > 2*len(data) {
			t.Fatalf("got %q", text)
		}
		saved := []byte("\xff\xfe")
		for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(string(text), "\n", "\r\n"))) {
			saved = binary.LittleEndian.AppendUint16(saved, unit)
		}
		if back, err := Decode(saved); err != nil || !bytes.Equal(back, text) {
			t.Fatalf("%q is read back as %q, %v", text, back, err)
		}
	})
}
