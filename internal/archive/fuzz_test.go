package archive

import (
	"archive/tar"
	"bytes"
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// wantContained unpacks beside a file and a link that leads to it. A refused archive must change
// nothing, and no other anything outside.
func wantContained(t *testing.T, packed []byte) {
	top, err := filepath.EvalSymlinks(build(t, "in/out -> ..", "in/b", "a"))
	must(t, err)
	before := snapshot(t, top)
	testenv.Frugal(t, len(packed), func() { err = Unpack(bytes.NewReader(packed), top+"/in") })
	after := snapshot(t, top)
	if errors.Is(err, fault.Invalid) && !maps.Equal(before, after) || before["a"] != after["a"] {
		t.Fatalf("with %v, %q became %q", err, before, after)
	}
	for name, what := range after {
		if end, err := filepath.EvalSymlinks(top + "/" + name); what != before[name] && err == nil && !strings.HasPrefix(end+"/", top+"/in/") {
			t.Fatalf("%s leads to %s", name, end)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(craft(f, tar.Header{Name: "é/" + strings.Repeat("n", 200), Mode: 0o644}, tar.Header{Typeflag: tar.TypeSymlink, Name: "l", Linkname: "b"}).Bytes())
	var liar bytes.Buffer
	must(f, tar.NewWriter(&liar).WriteHeader(&tar.Header{Name: "big", Size: 1 << 40}))
	f.Add(liar.Bytes())
	f.Fuzz(wantContained)
}

// A tar's checksums stop most changes to its bytes, so this makes one from lines of TYPE NAME TARGET.
func FuzzEntries(f *testing.F) {
	f.Add("5 d \n2 d/l ..\n0 d/l/f \n1 h f")
	f.Add("2 l .\n2 m l/..\n0 out/a ")
	f.Fuzz(func(t *testing.T, lines string) {
		var packed bytes.Buffer
		out := tar.NewWriter(&packed)
		for line := range strings.SplitSeq(lines, "\n") {
			if words := strings.SplitN(line, " ", 3); len(words) == 3 && words[0] != "" {
				_ = out.WriteHeader(&tar.Header{Typeflag: words[0][0], Name: words[1], Linkname: words[2], Mode: 0o644}) // some have no form
			}
		}
		_ = out.Close()
		wantContained(t, packed.Bytes())
	})
}
