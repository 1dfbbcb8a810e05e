package web

import (
	"context"
	"errors"
	"net/http"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
)

// The kinds of error that only HTTP has.
const (
	unauthenticated fault.Kind = "unauthenticated"
	tooMany         fault.Kind = "too many"
)

var statuses = map[fault.Kind]int{
	fault.Invalid:      http.StatusBadRequest,
	unauthenticated:    http.StatusUnauthorized,
	fault.Denied:       http.StatusForbidden,
	fault.NotFound:     http.StatusNotFound,
	fault.NoService:    http.StatusNotFound,
	fault.Conflict:     http.StatusConflict,
	fault.Failed:       http.StatusConflict,
	fault.Incompatible: http.StatusConflict,
	fault.DataLost:     http.StatusGone,
	fault.TooLarge:     http.StatusRequestEntityTooLarge,
	tooMany:            http.StatusTooManyRequests,
	fault.Unavailable:  http.StatusServiceUnavailable,
	fault.Cancelled:    http.StatusServiceUnavailable,
	fault.Closed:       http.StatusServiceUnavailable,
	fault.Deadline:     http.StatusServiceUnavailable,
	fault.Lost:         http.StatusServiceUnavailable,
}

// statusError has another status than its kind.
type statusError struct {
	error
	status int
}

func (e statusError) Unwrap() error { return e.error }

func withStatus(status int, err error) error { return statusError{err, status} }

func statusOf(err error) int {
	if e, ok := errors.AsType[statusError](err); ok {
		return e.status
	}
	if status, known := statuses[fault.KindOf(err)]; known {
		return status
	}
	return http.StatusInternalServerError
}

// explain puts the reason for which the request was ended in the place of the errors that came of that.
func (x *exchange) explain(err error) error {
	if cause := context.Cause(x.ctx()); cause != nil && !errors.Is(cause, context.Canceled) && !errors.Is(err, tooMany) {
		return cause
	}
	return err
}

func describe(err error) object {
	wire := transport.ToWire(err)
	return object{"error": object{"kind": wire.GetKind(), "message": wire.GetMessage()}}
}

// fail answers with an error, unless that is nil. A response that has begun is broken off, so that
// nobody takes a part of it for the whole.
func (x *exchange) fail(err error) {
	if err == nil {
		return
	}
	if x.status != 0 {
		panic(http.ErrAbortHandler)
	}
	err = x.explain(err)
	x.Header().Del("Content-Disposition")
	switch statusOf(err) {
	case http.StatusUnauthorized:
		x.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		x.Header().Set("Retry-After", "1")
	}
	_ = x.replyWith(statusOf(err), describe(err)) // nobody is left to tell
}
