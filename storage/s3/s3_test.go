package s3_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/tests3"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/internal/rot"
	"github.com/coppice-grid/coppice/storage/s3"
	"github.com/coppice-grid/coppice/storage/storagetest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// edited returns a store URL after a change.
func edited(t *testing.T, raw string, edit func(*url.URL)) string {
	t.Helper()
	u, err := url.Parse(raw)
	check(t, err)
	edit(u)
	return u.String()
}

func open(t *testing.T, url string) storage.Store {
	t.Helper()
	store, err := s3.Open(url)
	check(t, err)
	return store
}

// wantFailure checks the error of every operation.
func wantFailure(t *testing.T, store storage.Store, kind fault.Kind, advice, secret string) {
	t.Helper()
	ctx := t.Context()
	errs := map[string]error{"Put": store.Put(ctx, "a", []byte("x")), "Delete": store.Delete(ctx, "a"), "List": nil}
	_, errs["Get"] = store.Get(ctx, "a")
	for _, err := range store.List(ctx, "") {
		errs["List"] = err
	}
	for op, err := range errs {
		if !errors.Is(err, kind) || errors.Is(err, storage.ErrNotFound) ||
			!strings.Contains(err.Error(), advice) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: got %v; want %q, with %q and without the secret", op, err, kind, advice)
		}
	}
}

func TestConforms(t *testing.T) {
	t.Parallel()
	server := tests3.Start(t)
	stores := 0
	storagetest.Run(t, func(t *testing.T) storagetest.Subject {
		stores++
		prefix := fmt.Sprintf("grid/%d", stores)
		store := open(t, edited(t, server.URL, func(u *url.URL) { u.Path = prefix }))
		return storagetest.Subject{Store: store, Damage: rot.In(t, filepath.Join(server.Dir, prefix))}
	})
}

func TestMistakesAreExplained(t *testing.T) {
	t.Parallel()
	server := tests3.Start(t)
	for name, c := range map[string]struct {
		edit   func(*url.URL)
		kind   fault.Kind
		advice string
	}{
		"bucket":    {func(u *url.URL) { u.Host = "missing" }, fault.Invalid, "create the bucket"},
		"secret":    {func(u *url.URL) { u.User = url.UserPassword(u.User.Username(), "hunter2") }, fault.Denied, "check the access key"},
		"key":       {func(u *url.URL) { u.User = url.UserPassword("nobody", "hunter2") }, fault.Denied, "check the access key"},
		"anonymous": {func(u *url.URL) { u.User = nil }, fault.Denied, "give credentials"},
		"region":    {func(u *url.URL) { u.RawQuery = strings.Replace(u.RawQuery, "us-east-1", "eu-west-3", 1) }, fault.Invalid, "correct the region"},
	} {
		t.Run(name, func(t *testing.T) {
			wantFailure(t, open(t, edited(t, server.URL, c.edit)), c.kind, c.advice, "hunter2")
		})
	}
}

func TestOutageAndReturn(t *testing.T) {
	t.Parallel()
	server := tests3.Start(t)
	store := open(t, server.URL)
	check(t, store.Put(t.Context(), "a", []byte("kept")))
	server.Stop()
	u, _ := url.Parse(server.URL)
	secret, _ := u.User.Password()
	wantFailure(t, store, fault.Unavailable, "is running", secret)

	server.Restart()
	if got, err := store.Get(t.Context(), "a"); err != nil || string(got) != "kept" {
		t.Errorf("Get = %q, %v", got, err)
	}
	check(t, os.WriteFile(filepath.Join(server.Dir, "Not a key"), nil, 0o600))
	for object, err := range store.List(t.Context(), "") {
		if err != nil || object.Key != "a" {
			t.Errorf("listed %q, %v", object.Key, err)
		}
	}
}

func TestEchoedSecretIsHidden(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "<Error><Code>InternalError</Code><Message>no room for hunter2</Message></Error>", http.StatusInsufficientStorage)
	}))
	defer server.Close()
	wantFailure(t, open(t, "s3://key:hunter2@bucket?endpoint="+server.URL), fault.Unavailable, "no room", "hunter2")
}

func TestAServerWithoutTLSIsNamed(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	wantFailure(t, open(t, "s3://key:hunter2@bucket?endpoint=https://"+server.Listener.Addr().String()), fault.Unavailable, "with http://", "hunter2")
}

func TestAFolderThatVanishesUnderAPutIsNoMistake(t *testing.T) {
	var puts atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && puts.Add(1) == 1 {
			http.Error(w, "<Error><Code>ExistingObjectIsDirectory</Code></Error>", http.StatusConflict)
		}
	}))
	defer server.Close()
	check(t, open(t, "s3://key:hunter2@bucket?endpoint="+server.URL).Put(t.Context(), "a/b", nil))
}

func TestBadURLs(t *testing.T) {
	const endpoint = "?endpoint=http://127.0.0.1:9000"
	for _, raw := range []string{
		"",
		"http://key:hunter2@bucket" + endpoint,
		"s3://key:hunter2@bucket",
		"s3://key:hunter2@" + endpoint,
		"s3://key:hunter2@Bucket" + endpoint,
		"s3://key:hunter2@bucket:9000" + endpoint,
		"s3://key:hunter2@bucket/../up" + endpoint,
		"s3://key:hunter2@bucket/Capital" + endpoint,
		"s3://hunter2@bucket" + endpoint,
		"s3://:hunter2@bucket" + endpoint,
		"s3://key:hunter2/x@bucket" + endpoint,
		"s3://key:12/hunter2@bucket" + endpoint,
		"s3://key:x@yyy/hunter2@bucket" + endpoint,
		"s3://key:hunter2%zz@bucket" + endpoint,
		"s3://key:x#hunter2@bucket" + endpoint,
		"s3://bucket" + endpoint + "&secret=hunter2",
		"s3://bucket" + endpoint + "&region=a&region=b",
		"s3://bucket" + endpoint + "&region=a/b",
		"s3://bucket" + endpoint + "/path",
		"s3://bucket?endpoint=127.0.0.1:9000",
		"s3://bucket?endpoint=http://key:hunter2%40127.0.0.1",
	} {
		if _, err := s3.Open(raw); !errors.Is(err, fault.Invalid) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%q) = %v; want it refused without the secret", raw, err)
		}
	}
}
