package s3

import (
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/storage/internal/object"
)

// A URL that is taken leaves room for every key, and one that is refused is not quoted.
func FuzzURL(f *testing.F) {
	for _, seed := range []string{"@bucket/a/b?endpoint=http://127.0.0.1:9&region=r", "%2F@bucket", "/x@bucket/../?region=%"} {
		f.Add(seed)
	}
	const secret = "hunter2"
	f.Fuzz(func(t *testing.T, text string) {
		loc, err := parseURL("s3://key:" + secret + text)
		switch {
		case err != nil && !strings.Contains(text, secret) && strings.Contains(err.Error(), secret):
			t.Fatalf("the secret is in: %v", err)
		case err == nil && (loc.bucket == "" || len(loc.prefix)+object.MaxKey > 1024 || !object.ValidKey(loc.prefix+"k")):
			t.Fatalf("got %+v", loc)
		}
	})
}
