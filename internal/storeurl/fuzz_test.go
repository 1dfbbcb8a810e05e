package storeurl

import (
	"fmt"
	"strings"
	"testing"
)

// Resolving twice changes nothing, and what is shown of a URL never holds its secret.
func FuzzResolve(f *testing.F) {
	for _, seed := range []string{"/a/b c", "file:///a%20b/../c", "s3://k:s@bucket/p?endpoint=http://127.0.0.1:9&region=r", "a/b@c?d#e"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if resolved, err := Resolve(text); err == nil {
			if again, err := Resolve(resolved); err != nil || again != resolved || !Overlap(resolved, again) {
				t.Fatalf("%q resolves to %q, %v", resolved, again, err)
			}
		}
		const secret = "hunter2"
		if strings.Contains(text, secret) {
			return
		}
		raw := "s3://key:" + secret + text + "@bucket?endpoint=http://127.0.0.1:9"
		if _, err := Resolve(raw); strings.Contains(fmt.Sprint(Redact(raw), err), secret) {
			t.Fatalf("%q is shown as %q, %v", raw, Redact(raw), err)
		}
	})
}
