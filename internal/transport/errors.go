package transport

import (
	"errors"
	"io"
	"net"
	"strings"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coppice-grid/coppice/internal/fault"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxMessage keeps an error from making the batch that carries it too large.
const maxMessage = 32 << 10

// ToWire encodes an error with its kind.
func ToWire(err error) *pb.Error {
	message := err.Error()
	if len(message) > maxMessage {
		message = message[:maxMessage] + "… (cut short)"
	}
	return &pb.Error{Kind: string(fault.KindOf(err)), Message: strings.ToValidUTF8(message, "\ufffd"), Masters: redirection(err)}
}

// FromWire undoes ToWire.
func FromWire(e *pb.Error) error {
	err := fault.New(fault.Kind(e.GetKind()), "%s", e.GetMessage())
	if len(e.GetMasters()) > 0 {
		return Redirect(err, e.GetMasters())
	}
	return err
}

type redirect struct {
	error
	masters []string
}

func (r redirect) Unwrap() error { return r.error }

// Redirect adds the masters' addresses to the error of one that does not lead.
func Redirect(err error, masters []string) error { return redirect{err, masters} }

func redirection(err error) []string {
	r, _ := errors.AsType[redirect](err)
	return r.masters
}

// statusCodes serves peers that read only the gRPC code.
var statusCodes = map[fault.Kind]codes.Code{
	fault.Invalid:      codes.InvalidArgument,
	fault.TooLarge:     codes.ResourceExhausted,
	fault.Cancelled:    codes.Canceled,
	fault.Deadline:     codes.DeadlineExceeded,
	fault.Denied:       codes.PermissionDenied,
	fault.Incompatible: codes.FailedPrecondition,
	fault.NotFound:     codes.NotFound,
	fault.Conflict:     codes.AlreadyExists,
	fault.Damaged:      codes.DataLoss,
	fault.Unavailable:  codes.Unavailable,
}

func toStatus(err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	code, known := statusCodes[fault.KindOf(err)]
	if !known {
		code = codes.Unknown
	}
	wire := ToWire(err)
	detailed, _ := status.New(code, wire.Message).WithDetails(wire) // fails only for codes.OK
	return detailed.Err()
}

// ErrBroken marks the failure of a connection, as against an error that its peer sent.
var ErrBroken = errors.New("the connection failed")

// fromStatus gives an RPC's error its kind. One that no handler sent is the connection's failure.
func fromStatus(err error) error {
	if err == nil || isEOF(err) {
		return err
	}
	s := status.Convert(err)
	for _, detail := range s.Details() {
		if wire, ok := detail.(*pb.Error); ok {
			return FromWire(wire)
		}
	}
	switch s.Code() {
	case codes.Unimplemented:
		return fault.New(fault.Incompatible, "the peer does not serve this request (%s); check its address and its version", s.Message())
	case codes.ResourceExhausted:
		return fault.New(fault.TooLarge, "%s", s.Message())
	case codes.Internal:
		if strings.HasSuffix(s.Message(), "error while marshaling: string field contains invalid UTF-8") {
			return fault.New(fault.Invalid, "a name or a value in the request is not UTF-8; give it as plain text")
		}
	}
	return fault.New(fault.Unavailable, "%w: %s", ErrBroken, s.Message())
}

// Final reports whether trying again cannot help.
func Final(err error) bool {
	switch fault.KindOf(err) {
	case fault.Unavailable, fault.Cancelled, fault.Deadline, fault.Internal:
		return false
	}
	return true
}

func unreachable(address string, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fault.New(fault.Unavailable, "cannot reach %s: %w", address, err)
}

// errStranger marks a peer that is not the one that was expected at its address.
var errStranger = errors.New("another node answers there")

// Refused reports whether a failed Dial proves that the peer's process is gone.
func Refused(err error) bool {
	const windowsRefused = syscall.Errno(10061)
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, windowsRefused) || errors.Is(err, errStranger) || errors.Is(err, Gone)
}

func isEOF(err error) bool { return errors.Is(err, io.EOF) }
