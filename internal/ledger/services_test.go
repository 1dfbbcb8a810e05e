package ledger

import (
	"testing"

	pb "github.com/coppice-grid/coppice/proto"
)

func TestAWithdrawnServiceStartsNothingMore(t *testing.T) {
	r := newRig(t, 1)
	s := r.lend(ann, 1)
	r.start(s, 1, 2)
	r.expect(s, "run 1, slots 1")
	r.Offer([]*pb.Service{{Name: "f"}, {Name: "g"}})
	r.expect(s, "")
	r.Offer(nil)
	r.start(s, 3)
	r.finish(1)
	r.expect(s, "slots 0, returned 2, returned 3, result 1")
	if r.lend(bob, 1); r.free != 1 || len(r.leases) != 0 {
		t.Errorf("%d slots are free, and the leases are %v", r.free, r.leases)
	}
	r.Offer([]*pb.Service{{Name: "f"}})
	s = r.lend(bob, 1)
	r.start(s, 4)
	r.expect(s, "run 4, slots 1")
}
