package replica

import (
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestProofsAreSharedAndCountTowardsASnapshot(t *testing.T) {
	t.Parallel()
	lead(t, t.TempDir(), found, func(r *Replica) {
		for round := 1; round <= 2; round++ {
			const readers = 50
			var waiting sync.WaitGroup
			r.proofs.turn <- struct{}{}
			for range readers {
				waiting.Go(func() {
					if err := r.prove(t.Context()); err != nil {
						t.Error(err)
					}
				})
			}
			testenv.Eventually(t, "all have asked", func() bool { return r.proofs.asked.Load() == uint64(round*readers) })
			<-r.proofs.turn
			if waiting.Wait(); len(r.machine.gauge.tail) != round {
				t.Errorf("after %d rounds the gauge has %d entries", round, len(r.machine.gauge.tail))
			}
		}
	})
}
