package transport

import (
	"errors"
	"testing"

	"google.golang.org/grpc/peer"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/ledger"
)

func TestWhoMayUseWhichSession(t *testing.T) {
	docket := identity.NewDocket()
	docket.Adopt(identity.Rulings{Revision: 1, List: []identity.Ruling{{Name: "gone", Role: identity.User, Generation: 1, Revoked: true}}})
	for _, c := range []struct {
		role        identity.Role
		asked, want ledger.Key
		err         error
	}{
		{identity.User, ledger.Key{User: "ann", ID: 2}, ledger.Key{User: "caller", ID: 2}, nil},
		{identity.User, ledger.Key{ID: ledger.JobSession}, ledger.Key{}, fault.Invalid},
		{identity.Master, ledger.Key{User: "ann", ID: 3}, ledger.Key{User: "ann", ID: ledger.JobSession}, nil},
		{identity.SeD, ledger.Key{User: "ann", ID: 2}, ledger.Key{User: "ann", ID: 2}, nil},
		{identity.SeD, ledger.Key{User: "ann", ID: 3}, ledger.Key{}, fault.Denied},
		{identity.SeD, ledger.Key{User: "ann", ID: ledger.JobSession}, ledger.Key{}, fault.Invalid},
		{identity.SeD, ledger.Key{User: "gone", ID: 2}, ledger.Key{}, fault.Denied},
	} {
		caller := &Caller{Name: "caller", Role: c.role, docket: docket}
		got, err := SessionOf(peer.NewContext(t.Context(), &peer.Peer{AuthInfo: caller}), c.asked.User, c.asked.ID)
		if got != c.want || !errors.Is(err, c.err) {
			t.Errorf("a %s that asks for %v gets %v, %v", c.role, c.asked, got, err)
		}
	}
}
