package gridstore

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/ledger"
)

// The folders of a grid's store.
const (
	// Calls holds the checkpoints of all calls and jobs.
	Calls = "calls/"
	// Jobs holds their large inputs and results.
	Jobs = "jobs/"
	// data holds replicated data, and records of removals.
	data = "data/"
	// owners holds one empty object, whose name is the grid's id.
	owners = "coppice-grid/"
)

// SessionPrefix is the folder of one supervisor's calls.
func SessionPrefix(key ledger.Key) string { return fmt.Sprintf("%s%s/%016x/", Calls, key.User, key.ID) }

// CallPrefix is the folder of one call's checkpoints.
func CallPrefix(key ledger.Key, call uint64) string {
	return SessionPrefix(key) + strconv.FormatUint(call, 10) + "/"
}

// Owner returns the call that an object below Calls belongs to.
func Owner(object string) (key ledger.Key, call uint64, ok bool) {
	parts := strings.SplitN(strings.TrimPrefix(object, Calls), "/", 4)
	if len(parts) < 4 {
		return key, 0, false
	}
	key.User = parts[0]
	key.ID, _ = strconv.ParseUint(parts[1], 16, 64)
	call, _ = strconv.ParseUint(parts[2], 10, 64)
	return key, call, strings.HasPrefix(object, CallPrefix(key, call))
}
