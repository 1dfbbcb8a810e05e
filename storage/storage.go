// Package storage is the contract between a grid and the place where it keeps checkpoints, its
// implementation on a directory, and replication over any stores. Package s3 implements it on an S3
// bucket, and package storagetest checks an implementation against it.
//
// # Keys
//
// A key is one or more segments joined by slashes. A segment is made of a-z, 0-9 and the signs
// . _ @ - and does not start with a dot. A segment has at most 200 bytes and a key at most 768.
// Do not use a name both as a key and as a folder of other keys, such as "a" and "a/b": a store
// may refuse the second.
package storage

import (
	"context"
	"iter"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/storage/internal/object"
)

// MaxObjectSize is the most data that one object holds, 8 MiB.
const MaxObjectSize = object.MaxSize

// The kinds of error, for errors.Is. A store of one's own wraps them.
var (
	// ErrInvalid is a key or a prefix that breaks the rules.
	ErrInvalid error = fault.Invalid
	// ErrTooLarge is more data than MaxObjectSize.
	ErrTooLarge error = fault.TooLarge
	// ErrNotFound means that the store answered and has no such object. An outage never matches it.
	ErrNotFound error = fault.NotFound
	// ErrDamaged means that the object exists and is not what was put under its key.
	ErrDamaged error = fault.Damaged
)

// Store holds objects under keys. It is safe for concurrent use, and every operation sees the
// effect of those that returned before it began. A Put or a Delete that returns an error may
// still have taken effect.
type Store interface {
	// Put creates or replaces an object, atomically and durably. It does not keep data.
	Put(ctx context.Context, key string, data []byte) error

	// Get returns an object's data, after verifying its hash.
	Get(ctx context.Context, key string) ([]byte, error)

	// List yields every object below prefix, at any depth, in ascending byte order of keys. The
	// prefix is empty or ends in a slash. An error is the last thing yielded. The loop may use the
	// store; objects put or deleted meanwhile may or may not appear.
	List(ctx context.Context, prefix string) iter.Seq2[Object, error]

	// Delete removes an object. An absent one is not an error.
	Delete(ctx context.Context, key string) error
}

// Object is one entry of a listing.
type Object struct {
	// Key is the whole key, with the listed prefix.
	Key string
}
