package testenv

import (
	"runtime/metrics"
	"testing"
)

// Frugal runs parse, and fails the test if it allocates more than an input of that size can explain,
// as a parser does that believes a length in its input. Nothing else may run in the process.
func Frugal(t testing.TB, size int, parse func()) {
	t.Helper()
	const base, perByte = 32 << 20, 4 << 10
	if got := Allocated(parse); got > base+perByte*uint64(size) {
		t.Fatalf("%d bytes of input made the parser allocate %d MiB", size, got>>20)
	}
}

// Allocated returns about how many bytes the process allocated while run ran.
func Allocated(run func()) uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	before := sample[0].Value.Uint64()
	run()
	metrics.Read(sample)
	return sample[0].Value.Uint64() - before
}
