package records

import (
	"crypto/sha256"
	"encoding/hex"
	"math"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Hash returns what the records hold of the secret of a join token or a pass: its SHA-256, in hexadecimal.
func Hash[T string | []byte](secret T) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// CheckLifetime refuses that of a token whose expiry could not be recorded. Both times are in nanoseconds.
func CheckLifetime(now, lifetime int64) error {
	if lifetime < 0 || lifetime > math.MaxInt64-now {
		return fault.New(fault.Invalid, "a token cannot last for %s; give a positive time of at most 200 years", time.Duration(lifetime))
	}
	return nil
}
