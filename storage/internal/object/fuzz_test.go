package object

import (
	"bytes"
	"io/fs"
	"math"
	"testing"
)

// An envelope verifies only as it was written, and under its own key, which stays inside a folder.
func FuzzEnvelope(f *testing.F) {
	header, _ := Header("a/b", []byte("data"))
	f.Add("a/b", append(header, "data"...), int64(math.MaxInt64))
	f.Add("a/../b", []byte{}, int64(-1))
	f.Fuzz(func(t *testing.T, key string, data []byte, claimed int64) {
		if read, err := Read(bytes.NewReader(data), claimed); err != nil || !bytes.Equal(read, data) || cap(read) > 2*MaxSize {
			t.Fatalf("read %d bytes into %d: %v", len(read), cap(read), err)
		}
		header, err := Header(key, data)
		if err != nil {
			return
		}
		if !fs.ValidPath(key) || key == "." {
			t.Fatalf("the key %q is no plain path", key)
		}
		if inner, err := Verify(key, data); err == nil {
			if again, _ := Header(key, inner); !bytes.Equal(append(again, inner...), data) {
				t.Fatal("an envelope verifies that Header does not write")
			}
		}
		envelope := append(header, data...)
		if back, err := Verify(key, envelope); err != nil || !bytes.Equal(back, data) {
			t.Fatalf("got %q, %v", back, err)
		}
		_, moved := Verify(key+"x", envelope)
		envelope[uint64(claimed)%uint64(len(envelope))] ^= 1
		if _, changed := Verify(key, envelope); moved == nil || changed == nil {
			t.Fatalf("under another key: %v; with a changed bit: %v", moved, changed)
		}
	})
}
