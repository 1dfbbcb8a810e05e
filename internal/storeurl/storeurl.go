// Package storeurl turns the store URL that an admin gives into a store.
package storeurl

import (
	"cmp"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/s3"
)

const (
	keyVariable    = "AWS_ACCESS_KEY_ID"
	secretVariable = "AWS_SECRET_ACCESS_KEY"
	forms          = "use a directory, file:///DIRECTORY, or s3://[KEY:SECRET@]BUCKET[/PREFIX]?endpoint=https://HOST[:PORT][&region=REGION]"
)

// schemePattern needs two characters, so that a Windows drive letter starts a path.
var schemePattern = regexp.MustCompile(`^\s*([A-Za-z][A-Za-z0-9+.-]+):`)

// Resolve validates a store URL and returns one that means the same on every machine: an S3 URL
// with its credentials, or a file URL with an absolute path. It touches neither the network nor
// the store. The result may hold a secret, so show it only through Redact.
func Resolve(raw string) (string, error) {
	if scheme(raw) == "s3" {
		return withCredentials(raw)
	}
	dir, err := directory(raw)
	if err != nil {
		return "", err
	}
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(dir), "/")}).String(), nil
}

// Reopen is Open for a store that has been in use. It creates no directory, since a file system that
// is not mounted must not pass for a store that is empty.
func Reopen(raw string, opts ...s3.Option) (storage.Store, error) {
	if dir, err := directory(raw); err == nil {
		mark := filepath.Join(dir, ".tmp")
		if _, err := os.Stat(mark); err != nil {
			return nil, fault.New(fault.Unavailable, "the store in %s is not there; mount it, or to start an empty copy make the folder %s", dir, mark)
		}
	}
	return Open(raw, opts...)
}

// Open returns the store at any URL that Resolve accepts.
func Open(raw string, opts ...s3.Option) (storage.Store, error) {
	if scheme(raw) == "s3" {
		resolved, err := withCredentials(raw)
		if err != nil {
			return nil, err
		}
		return s3.Open(resolved, opts...)
	}
	dir, err := directory(raw)
	if err != nil {
		return nil, err
	}
	return storage.OpenDir(dir)
}

// Redact returns a store URL without its secret. Of a URL that is not valid it keeps only the
// scheme, since the secret could be anywhere.
func Redact(raw string) string {
	if _, err := directory(raw); err == nil || raw == "" {
		return raw
	}
	if u, err := parseS3(raw); err == nil {
		return u.Redacted()
	}
	return scheme(raw) + "://xxxxx"
}

// Endpoints returns the HOST:PORT of each S3 server that the URLs name.
func Endpoints(urls []string) (addresses []string) {
	for _, raw := range urls {
		if u, err := parseS3(raw); err == nil {
			endpoint, _ := url.Parse(u.Query().Get("endpoint")) // parseS3 has checked it
			port := cmp.Or(endpoint.Port(), map[string]string{"http": "80", "https": "443"}[endpoint.Scheme])
			addresses = append(addresses, net.JoinHostPort(endpoint.Hostname(), port))
		}
	}
	return addresses
}

// Overlap reports whether two resolved URLs name the same store, or one that is inside the other.
func Overlap(a, b string) bool {
	a, b = place(a), place(b)
	return strings.HasPrefix(a, b) || strings.HasPrefix(b, a)
}

// SameBucket reports whether two URLs name the same bucket and prefix of one S3 server, each with credentials.
func SameBucket(a, b string) bool {
	first, firstErr := parseS3(a)
	second, secondErr := parseS3(b)
	return firstErr == nil && secondErr == nil && first.User != nil && second.User != nil && place(a) == place(b)
}

// place leaves out what does not change where objects go, and ends in a slash.
func place(resolved string) string {
	u, err := url.Parse(resolved)
	if err != nil {
		return resolved
	}
	endpoint := strings.ToLower(strings.TrimSuffix(u.Query().Get("endpoint"), "/"))
	return endpoint + " " + strings.TrimSuffix(u.Host+u.Path, "/") + "/"
}

// scheme is empty for a plain path.
func scheme(raw string) string {
	if match := schemePattern.FindStringSubmatch(raw); match != nil {
		return strings.ToLower(match[1])
	}
	return ""
}

func parseS3(raw string) (*url.URL, error) {
	if _, err := s3.Open(raw); err != nil {
		return nil, err
	}
	return url.Parse(raw)
}

func withCredentials(raw string) (string, error) {
	u, err := parseS3(raw)
	if err != nil {
		return "", err
	}
	if u.User == nil {
		key, secret := os.Getenv(keyVariable), os.Getenv(secretVariable)
		if key == "" || secret == "" {
			return "", fault.New(fault.Invalid, "the store %s has no credentials; set %s and %s, or put KEY:SECRET@ before the bucket",
				u, keyVariable, secretVariable)
		}
		u.User = url.UserPassword(key, secret)
	}
	return u.String(), nil
}

// directory returns the absolute path that a file URL or a plain path names.
func directory(raw string) (string, error) {
	path := raw
	switch s := scheme(raw); {
	case raw == "":
		return "", fault.New(fault.Invalid, "the store URL is empty; %s", forms)
	case s == "file":
		u, err := url.Parse(raw)
		if err != nil || u.Host != "" || u.User != nil || u.Path == "" || strings.ContainsAny(raw, "?#") {
			return "", fault.New(fault.Invalid, "the store's file URL is not three slashes and a path; write file:///DIRECTORY, or the plain path")
		}
		if path = filepath.FromSlash(u.Path); filepath.VolumeName(path[1:]) != "" {
			path = path[1:]
		}
	case s != "" || strings.Contains(raw, "://"):
		return "", fault.New(fault.Invalid, "the store URL is of an unknown kind; %s", forms)
	}
	dir, err := filepath.Abs(path)
	if err != nil {
		return "", fault.New(fault.Invalid, "cannot locate the store directory %s: %w; give an absolute path", path, err)
	}
	return dir, nil
}
