package replica

import (
	"context"
	"sync/atomic"

	"github.com/coppice-grid/coppice/agent/internal/records"
)

// proofs lets requests share the first proof of leadership that begins after them.
type proofs struct {
	// asked numbers the requests.
	asked atomic.Uint64
	// turn holds a token while a proof is under way, and guards covered, the last request that has had one.
	turn    chan struct{}
	covered uint64
}

// Verify returns nil only if a majority has followed this master since the call, so that its records
// have every change from before.
func (r *Replica) Verify(ctx context.Context) error {
	if len(r.Seats()) == 1 {
		return r.await(ctx, r.raft.VerifyLeader())
	}
	return r.prove(ctx)
}

// prove commits an empty command. Raft's VerifyLeader also counts answers that waited in a socket
// while this master was frozen, and its Barrier would grow the log unseen by the gauge.
func (r *Replica) prove(ctx context.Context) error {
	p := &r.proofs
	request := p.asked.Add(1)
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return r.NotLeader()
	}
	if p.covered >= request {
		return nil
	}
	last := p.asked.Load()
	err := r.Apply(ctx, &records.Command{})
	if err == nil {
		p.covered = last
	}
	return err
}
