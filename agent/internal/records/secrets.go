package records

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Hash returns what the records hold of the secret of a join token or a pass: its SHA-256, in hexadecimal.
func Hash[T string | []byte](secret T) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// maxYears keeps the expiry of a token within 63 bits of nanoseconds.
const maxYears = 100

// CheckLifetime refuses that of a token whose expiry could not be recorded. It is in nanoseconds.
func CheckLifetime(lifetime int64) error {
	if lifetime < 0 || time.Duration(lifetime) > maxYears*366*24*time.Hour {
		return fault.New(fault.Invalid, "a token cannot last for %s; give a positive time of at most %d years", time.Duration(lifetime), maxYears)
	}
	return nil
}
