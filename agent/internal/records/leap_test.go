package records

import (
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/identity"
)

func TestWhatALostPastIssuedIsOverruledOnce(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	later := uint64(now.UnixMilli()) + 5
	for _, c := range []struct {
		name string
		role identity.Role
		gen  uint64
		// want is the role that the certificate then gives, or none.
		want identity.Role
	}{
		{"ann", identity.User, 0, identity.User},
		{"ann", identity.Admin, 0, identity.User},
		{"new", identity.Admin, 0, ""},
		{"new", identity.SeD, later, ""},
		{"gone", identity.User, 7, ""},
		{"gone", identity.User, later, ""},
		{"s1", identity.SeD, later, identity.SeD},
		{"m9", identity.Master, 0, identity.Master},
	} {
		r, p := New(), identity.Principal{Name: c.name, Role: c.role, Generation: c.gen}
		r.Apply(&Command{Roster: &RosterChange{Admit: []Peer{
			{Name: "ann", Role: identity.User}, {Name: "s1", Role: identity.SeD}, {Name: "gone", Role: identity.User, Revoked: true, Generation: 7},
		}}})
		if r.Stray(p, now) != nil {
			t.Errorf("%v strays in a grid that has lost nothing", p)
		}
		r.Leap(now)
		if ruling := r.Stray(p, now); ruling != nil {
			r.Apply(&Command{Roster: &RosterChange{Admit: []Peer{*ruling}}})
		}
		docket := identity.NewDocket()
		docket.Adopt(identity.Rulings{Epoch: r.Epoch, List: r.Roster.Rulings(now)})
		if judged, err := docket.Judge(p); (err != nil) != (c.want == "") || err == nil && judged.Role != c.want {
			t.Errorf("%v is now %v (%v), want %q", p, judged, err, c.want)
		}
		if r.Stray(p, now) != nil {
			t.Errorf("%v still strays", p)
		}
	}
}

func TestANodeThatTookARemovedMastersNameIsOverruled(t *testing.T) {
	now, r := time.Unix(1_800_000_000, 0), New()
	r.Apply(&Command{Roster: &RosterChange{Admit: []Peer{{Name: "m2", Role: identity.Master, Revoked: true, Generation: 7}}}})
	r.Leap(now)
	// The tree does not tell a member's generation.
	member := identity.Principal{Name: "m2", Role: identity.SeD}
	ruling := r.Stray(member, now)
	if ruling == nil {
		t.Fatal("the node stays")
	}
	if _, err := ruling.Ruling().Judge(identity.Principal{Name: "m2", Role: identity.SeD, Generation: 7}); err == nil {
		t.Error("its certificate is good")
	}
	if r.Apply(&Command{Roster: &RosterChange{Admit: []Peer{*ruling}}}); r.Stray(member, now) != nil {
		t.Error("it still strays")
	}
}
