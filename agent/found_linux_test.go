package agent_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/internal/testnet"
)

func TestFoundingWarnsOfAnotherMachinesAddress(t *testing.T) {
	t.Parallel()
	if testnet.Isolate(t) == nil {
		return
	}
	for address, want := range map[string]bool{"127.0.0.1": false, "192.0.2.1": true} {
		var log strings.Builder
		_, err := agent.Found(patient(t), nil, agent.Setting("state-dir", t.TempDir()), agent.Setting("advertise", address),
			agent.Logger(slog.New(slog.NewTextHandler(&log, nil))))
		if must(t, err); strings.Contains(log.String(), "does not have the address") != want {
			t.Errorf("with %s, the log is: %s", address, &log)
		}
	}
}
