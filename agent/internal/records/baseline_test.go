package records

import (
	"reflect"
	"slices"
	"testing"

	"github.com/coppice-grid/coppice/internal/compat"
)

// No fixture uses every field, so their keys and types are held too.
func TestBaselineOfRecords(t *testing.T) {
	compat.Hold(t, "records", slices.Concat(
		compat.Shape("entry", reflect.TypeFor[Command]()), compat.Shape("snapshot", reflect.TypeFor[Records]()), compat.Shape("task", reflect.TypeFor[packedTask]())))
}
