//go:build unix

package systemtest

import (
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// Allocations are counted for the whole process, so this does not run beside other tests.
func TestTheHotPathAllocatesLittle(t *testing.T) {
	c := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)"}).Client()
	if n, err := client.Call[float64](patient(t), c, "idle", nil, client.CheckpointEvery(time.Hour)); err != nil || n != 0 {
		t.Errorf("a checkpoint that is not due allocates %v times (%v)", n, err)
	}
	ctx := patient(t)
	const limit = 36
	if n := testing.AllocsPerRun(2000, func() {
		_, err := client.Call[int](ctx, c, "square", 3)
		must(t, err)
	}); n > limit {
		t.Errorf("a small call allocates %v times in its client", n)
	}
}
