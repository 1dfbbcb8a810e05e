// Package s3 keeps a grid's objects in a bucket of any server that speaks the S3 protocol.
package s3

import (
	"context"
	"iter"
	"net"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/storage"
	"github.com/coppice-grid/coppice/storage/internal/object"
)

const (
	stallTimeout = 20 * time.Second
	// tries rides out a broken connection or a busy server. A longer outage is the caller's to wait for.
	tries      = 3
	firstPause = 100 * time.Millisecond
)

type store struct {
	location
	client *minio.Core
}

// Option changes how Open connects.
type Option func(*options)

type options struct {
	stall time.Duration
	dial  dialFunc
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// Dialer replaces [net.Dialer.DialContext] as the way to connect to the endpoint, unless dial is nil.
// The TLS of an https endpoint runs over the connections that it returns.
func Dialer(dial func(ctx context.Context, network, address string) (net.Conn, error)) Option {
	return func(o *options) { o.dial = dial }
}

// Open returns the store at a URL of the form
//
//	s3://[KEY:SECRET@]BUCKET[/PREFIX]?endpoint=http(s)://HOST[:PORT][&region=REGION]
//
// The bucket must exist, and the region defaults to us-east-1. Credentials come from the URL
// alone; without them requests are anonymous. Open does no network I/O, so a wrong bucket or
// secret shows at the first operation. No error holds the secret.
//
// A transfer fails once nothing has moved for 20 seconds, and never merely for being slow. An
// operation is tried three times.
func Open(url string, opts ...Option) (storage.Store, error) {
	o := options{stall: stallTimeout}
	for _, opt := range opts {
		opt(&o)
	}
	loc, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	client, err := minio.NewCore(loc.endpoint.Host, &minio.Options{
		Creds:     credentials.NewStaticV4(loc.key, loc.secret, ""),
		Secure:    loc.endpoint.Scheme == "https",
		Region:    loc.region,
		Transport: newTransport(o.stall, o.dial),
		// The library's own retries do not cover a response body, so retry does them all.
		MaxRetries: 1,
	})
	if err != nil {
		return nil, badURL("has an endpoint that is not a host name or an address")
	}
	return &store{loc, client}, nil
}

func (s *store) Put(ctx context.Context, key string, data []byte) error {
	header, err := object.Header(key, data)
	if err != nil {
		return err
	}
	envelope := &body{header: header, data: data}
	defer envelope.end()
	try := 0
	return retry(ctx, func() error {
		content := envelope.reader()
		_, err := s.client.PutObject(ctx, s.bucket, s.prefix+key, content, content.Size(), "", "", minio.PutObjectOptions{})
		// versitygw also says this when the deletion of a neighbour has just taken the folder away.
		if try++; try < tries && minio.ToErrorResponse(err).Code == "ExistingObjectIsDirectory" {
			return fault.New(fault.Unavailable, "%w", err)
		}
		return s.explain(key, err)
	})
}

func (s *store) Get(ctx context.Context, key string) ([]byte, error) {
	if err := object.CheckKey(key); err != nil {
		return nil, err
	}
	var envelope []byte
	err := retry(ctx, func() error {
		body, info, _, err := s.client.GetObject(ctx, s.bucket, s.prefix+key, minio.GetObjectOptions{})
		if err == nil {
			defer body.Close()
			envelope, err = object.Read(body, info.Size)
		}
		if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
			return fault.New(fault.NotFound, "%s has no object %s", s, key)
		}
		return s.explain(key, err)
	})
	if err != nil {
		return nil, err
	}
	return object.Verify(key, envelope)
}

func (s *store) Delete(ctx context.Context, key string) error {
	if err := object.CheckKey(key); err != nil {
		return err
	}
	return retry(ctx, func() error {
		err := s.client.RemoveObject(ctx, s.bucket, s.prefix+key, minio.RemoveObjectOptions{})
		if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
			return nil
		}
		return s.explain(key, err)
	})
}

func (s *store) List(ctx context.Context, prefix string) iter.Seq2[storage.Object, error] {
	return func(yield func(storage.Object, error) bool) {
		if err := object.CheckPrefix(prefix); err != nil {
			yield(storage.Object{}, err)
			return
		}
		options := minio.ListObjectsOptions{Prefix: s.prefix + prefix, Recursive: true, FetchOwner: new(false)}
		err := retry(ctx, func() error {
			for info := range s.client.ListObjectsIter(ctx, s.bucket, options) {
				if info.Err != nil {
					return s.explain(prefix, info.Err)
				}
				options.StartAfter = info.Key
				// Folder markers and other programs' objects have names that are not keys.
				key, ours := strings.CutPrefix(info.Key, s.prefix)
				if ours && object.ValidKey(key) && !yield(storage.Object{Key: key}, nil) {
					return nil
				}
			}
			// The library ends a cancelled listing as if it were whole.
			return ctx.Err()
		})
		if err != nil {
			yield(storage.Object{}, err)
		}
	}
}

// retry runs op until it ends in something other than an outage, or the tries are used up.
func retry(ctx context.Context, op func() error) error {
	for try := 1; ctx.Err() == nil; try++ {
		err := op()
		if err != nil && ctx.Err() != nil {
			break
		}
		if fault.KindOf(err) != fault.Unavailable || try == tries {
			return err
		}
		select {
		case <-time.After(firstPause << (try - 1)):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// String names the store without its credentials.
func (s *store) String() string {
	return "the store s3://" + strings.TrimSuffix(s.bucket+"/"+s.prefix, "/") + " at " + s.endpoint.String()
}
