package data

import (
	"path/filepath"
	"strings"
	"testing"
)

// An id has one spelling, and names files and objects, so it must be a single element of a path.
func FuzzParse(f *testing.F) {
	f.Add(Handle{Mode: Movable, Size: 1, Origin: "s1"}.Named("ann", "abcdefghijklmnop").ID)
	f.Add(Handle{Mode: Replicated, Size: 1 << 40, Origin: "a-1.b", Job: 7}.Named("ann", "0123456789abcdef").ID)
	f.Fuzz(func(t *testing.T, id string) {
		h, err := Parse(id)
		if err != nil {
			return
		}
		if !Meant(id) || h.Size < 1 || !filepath.IsLocal(id) || filepath.Base(id) != id || len(id) > 200 {
			t.Fatalf("got %+v", h)
		}
		again := h.Named("ann", h.key)
		if _, err := (Name{"ann", again.ID}).Handle(); err != nil || strings.Replace(again.ID, "-"+again.key, "-"+h.key, 1) != id {
			t.Fatalf("%+v is written as %s: %v", h, again.ID, err)
		}
	})
}
