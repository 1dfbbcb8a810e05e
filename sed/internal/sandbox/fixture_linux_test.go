package sandbox

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/coppice-grid/coppice/internal/compat"
	"github.com/coppice-grid/coppice/internal/fault"
)

func TestFixtureOfALabel(t *testing.T) {
	want, images := label{Format: labelFormat, PID: 300, LastPID: 302, Pipes: []uint64{11, 12}}, t.TempDir()
	const name = "process-label.cbor"
	// The file's name is part of the format.
	file := filepath.Join(images, "coppice.cbor")
	compat.Keep(t, name, func() []byte {
		written := want.write(images)
		data, err := os.ReadFile(file)
		if err := errors.Join(written, err); err != nil {
			t.Fatal(err)
		}
		return data
	})
	for set, data := range compat.Kept(t, name) {
		written := os.WriteFile(file, data, 0o600)
		got, err := readLabel(images)
		if got.Format = want.Format; written != nil || err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v, %v", set, got, written, err)
		}
	}
	want.Format++
	written := want.write(images)
	if _, err := readLabel(images); written != nil || !errors.Is(err, fault.Incompatible) {
		t.Errorf("a newer label gave %v, %v", written, err)
	}
}
