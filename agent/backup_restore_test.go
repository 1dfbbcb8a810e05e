package agent

import (
	"testing"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/identity"
)

func TestARestoreVoidsAnAdminThatALostPastAdmittedAgain(t *testing.T) {
	authority, err := identity.NewAuthority(time.Now())
	if err != nil {
		t.Fatal(err)
	}
	saved, revoked := records.New(), records.Peer{Name: "admin", Role: identity.Admin, Revoked: true, Generation: 7}
	saved.Apply(&records.Command{Roster: &records.RosterChange{Admit: []records.Peer{revoked}}})
	_, admin, err := readmit(saved, authority, "m1")
	if err != nil {
		t.Fatal(err)
	}
	ruling := saved.Roster.Users["admin"].Ruling()
	if _, err := ruling.Judge(revoked.Principal()); err == nil {
		t.Error("the lost certificate is good")
	}
	if _, err := ruling.Judge(admin.Principal); err != nil {
		t.Error(err)
	}
}
