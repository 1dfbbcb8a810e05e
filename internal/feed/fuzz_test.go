package feed

import (
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// The items are single lines, and do not depend on the pieces in which the text arrives.
func FuzzLines(f *testing.F) {
	for _, seed := range []string{"a\r\n \nb", "\xff\xfea\x00\n\x00b\x00", "\ufeffé\n\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		whole := slices.Collect(Lines(strings.NewReader(text), func(error) {}))
		if bytewise := slices.Collect(Lines(iotest.OneByteReader(strings.NewReader(text)), func(error) {})); !slices.Equal(whole, bytewise) {
			t.Fatalf("got %q at once, and %q byte by byte", whole, bytewise)
		}
		for _, item := range whole {
			if line := item.(string); strings.TrimSpace(line) == "" || strings.ContainsAny(line, "\r\n\x00") {
				t.Fatalf("got the item %q", line)
			}
		}
	})
}
