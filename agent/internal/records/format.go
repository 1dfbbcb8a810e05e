package records

import (
	"errors"
	"math"

	"github.com/fxamacker/cbor/v2"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Version is the first byte of every log entry and snapshot. CBOR follows.
const Version = 1

var (
	decoder = newDecoder(cbor.ExtraDecErrorNone)
	// wholeDecoder refuses a field that a later release has added. A master that passed over it would
	// come to differ from the others, and leave it out of its next snapshot for good.
	wholeDecoder = newDecoder(cbor.ExtraDecErrorUnknownField)
)

func newDecoder(refuse cbor.ExtraDecErrorCond) cbor.DecMode {
	mode, _ := cbor.DecOptions{MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32, ExtraReturnErrors: refuse}.DecMode() // the options are valid
	return mode
}

// Encode gives a Command or the Records in stored form.
func Encode[T Command | Records](value *T) ([]byte, error) {
	body, err := cbor.Marshal(value)
	return append([]byte{Version}, body...), err
}

// Decode undoes Encode. what names the data in an error.
func Decode[T Command | Records](what string, data []byte, into *T) error {
	if len(data) == 0 {
		return fault.New(fault.Damaged, "%s is empty", what)
	}
	if data[0] > Version {
		return fault.NewerFormat(what, int(data[0]), Version)
	}
	err := wholeDecoder.Unmarshal(data[1:], into)
	if _, unknown := errors.AsType[*cbor.UnknownFieldError](err); unknown {
		return fault.New(fault.Incompatible, "%s has a field that only a later release knows; it was left untouched: upgrade Coppice", what)
	}
	if err != nil {
		return fault.New(fault.Damaged, "%s is damaged: %w", what, err)
	}
	return nil
}
