package sed

import (
	"reflect"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/compat"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

// CRIU's image resumes only on a machine like its own, so the fixtures hold just what Coppice stores with one.
func TestFixtureOfAProcessState(t *testing.T) {
	want := taskState{
		Log: command.Log{
			Stdout: command.Stream{Head: []byte("head"), Tail: []byte("tail"), Size: 9 << 20}, Stderr: command.Stream{Head: []byte("oh"), Size: 2},
			Attempt: 2, Restarts: []command.Restart{{Attempt: 2, Stdout: 3, Stderr: 1}},
		},
		Ran: time.Minute,
		Needs: &sandbox.Needs{
			Platform: "linux/arm64", Features: []string{"aes"}, PageSize: 4096, UID: 7, GID: 8, OwnClock: true, Limits: []uint64{1, 2},
			Files: []sandbox.File{{Path: "/opt/solver", Size: 5, Hash: []byte{1, 2, 3}}},
		},
	}
	const name = "process-state.cbor"
	compat.Keep(t, name, func() []byte {
		data, err := encodeState(want)
		if err != nil {
			t.Fatal(err)
		}
		return data
	})
	for set, data := range compat.Kept(t, name) {
		var got taskState
		if err := codec.Decode(codec.Value{Data: data}, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v with %+v, %v", set, got, got.Needs, err)
		}
	}
}
