package web

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func posted(body string) *exchange {
	request := httptest.NewRequest("POST", "/", strings.NewReader(body))
	request.Header.Set("Content-Type", "multipart/form-data; boundary=b")
	return newExchange(httptest.NewRecorder(), request)
}

// A body gives only known fields, each once, and an input that is JSON. Any other is the sender's fault.
func FuzzObject(f *testing.F) {
	f.Add(`{"service": "a", "input": {"b": [1, null]}, "cpus": 2, "key": null}`)
	f.Add("\xff\xfe{\x00}\x00")
	f.Fuzz(func(t *testing.T, body string) {
		var got fields
		var err error
		testenv.Frugal(t, len(body), func() { got, err = posted(body[:min(len(body), maxFields)]).readObject(callFields...) })
		if err != nil && statusOf(err) != http.StatusBadRequest {
			t.Fatal(err)
		}
		for name, values := range got {
			known := slices.ContainsFunc(callFields, func(field string) bool { return got.Spell(field) == name })
			if !known || len(values) != 1 || name == "input" && !json.Valid([]byte(values[0])) {
				t.Fatalf("%s is %q", name, values)
			}
		}
	})
}

// A form writes only within its own folder of the spool, and the master is never blamed for it.
func FuzzUpload(f *testing.F) {
	part := func(disposition, content string) string {
		return "--b\r\nContent-Disposition: form-data; " + disposition + "\r\n\r\n" + content + "\r\n"
	}
	script := part(`name=script; filename="a.sh"`, "\ufeffecho\r\n")
	f.Add(script + part(`name=input; filename="d/../e/f"`, "x") + part("name=array", "1-3") + part("name=env", "A=b") + "--b--\r\n")
	f.Add(script + part(`name=input; filename*=utf-8''..%2f..%2fx`, "x") + "--b--\r\n")
	f.Fuzz(func(t *testing.T, body string) {
		s, x := &Server{Host: &node.Node{}, spool: t.TempDir()}, posted(body[:min(len(body), maxFields)])
		request, _, err := s.readUpload(x)
		if err != nil && statusOf(err) >= http.StatusInternalServerError || err == nil && request.GetNeed().GetService() == "" {
			t.Fatalf("got %v, %v", request, err)
		}
		made, _ := filepath.Glob(filepath.Join(s.spool, "*", "*"))
		for _, name := range made {
			if base := filepath.Base(name); base != "work" && base != "inputs.tar" {
				t.Fatalf("it made %s", name)
			}
		}
		for _, cleanUp := range x.cleanUps {
			cleanUp()
		}
		if left, _ := os.ReadDir(s.spool); len(left) > 0 {
			t.Fatalf("%v is left", left)
		}
	})
}

// A range lies within the file, or is empty, which is refused.
func FuzzRange(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=-999999999999999999", "bytes=5-", "bytes=1-2,4-5"} {
		f.Add(seed, uint32(10))
	}
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		if start, end, partial := askedRange(header, int64(size)); start < 0 || end > int64(size) || !partial && end-start != int64(size) {
			t.Fatalf("got %d to %d, %v", start, end, partial)
		}
	})
}
