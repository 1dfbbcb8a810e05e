package agent

import (
	"errors"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
)

func TestOneUsersClientsKeepNobodyElseOut(t *testing.T) {
	var h headcount
	admit := func(name string, role identity.Role, want error) func() {
		t.Helper()
		leave, err := h.admit(identity.Principal{Name: name, Role: role})
		if !errors.Is(err, want) {
			t.Fatalf("%s got %v, want %v", name, err, want)
		}
		return leave
	}
	var leave func()
	for range maxClients {
		leave = admit("ada", identity.User, nil)
		admit("s1", identity.SeD, nil)
	}
	admit("ada", identity.User, fault.TooLarge)
	admit("bob", identity.User, nil)
	admit("s1", identity.SeD, nil)
	leave()
	admit("ada", identity.User, nil)
	admit("ada", identity.User, fault.TooLarge)
}
