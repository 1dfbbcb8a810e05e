package client

import "github.com/coppice-grid/coppice/internal/fault"

// The kinds of error, for errors.Is. A call that was cancelled matches context.Canceled, and one
// that ran out of time matches context.DeadlineExceeded.
var (
	// ErrInvalid is a bad option or configuration, or a value that does not fit its type.
	ErrInvalid error = fault.Invalid
	// ErrTooLarge is a value over a limit or a quota, which the error names.
	ErrTooLarge error = fault.TooLarge
	// ErrNoService says that no SeD offers the service, or that none has what the call needs.
	ErrNoService error = fault.NoService
	// ErrFailed is an error that the service returned.
	ErrFailed error = fault.Failed
	// ErrPanicked is a panic in the service. The error holds its stack.
	ErrPanicked error = fault.Panicked
	// ErrCrashed says that the call reached its crash limit.
	ErrCrashed error = fault.Crashed
	// ErrLost says that an attempt was lost, and that the call was at most once or had no retry left.
	ErrLost error = fault.Lost
	// ErrDataLost says that the last copy of a datum died with its SeD. Replicated data never does.
	ErrDataLost error = fault.DataLost
	// ErrClosed says that the client was closed.
	ErrClosed error = fault.Closed
	// ErrDenied is a certificate or a role that the grid does not accept.
	ErrDenied error = fault.Denied
	// ErrNotFound says that the user has no such job or datum, or that it was forgotten or removed.
	ErrNotFound error = fault.NotFound
	// ErrConflict says that a job's Key was used for another call.
	ErrConflict error = fault.Conflict
	// ErrIncompatible says that a peer is of another grid or protocol, or that data is of a later release.
	ErrIncompatible error = fault.Incompatible
	// ErrDamaged says that stored data fails its check, on every copy.
	ErrDamaged error = fault.Damaged
	// ErrUnavailable says that the grid could not be reached. It is worth trying again.
	ErrUnavailable error = fault.Unavailable
)
