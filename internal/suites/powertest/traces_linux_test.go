package powertest

import (
	"encoding/json"
	"math"
	"os/exec"
	"testing"

	"github.com/coppice-grid/coppice/internal/power"
	"github.com/coppice-grid/coppice/internal/power/replay"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// simulate runs the built program, since the race detector makes a long replay twenty times slower.
func simulate(t *testing.T, trace string, flags ...string) (r replay.Report) {
	t.Helper()
	args := append([]string{"power", "simulate", "--json", testenv.Data(t, "load/"+trace)}, flags...)
	command := exec.CommandContext(t.Context(), testenv.Build(t, "cmd/coppice", ""), args...)
	command.Stderr = t.Output()
	out, err := command.Output()
	must(t, err)
	must(t, json.Unmarshal(out, &r))
	t.Logf("%v saves %.2f%% of at most %.2f%%, and adds %.1f s", flags, 100*r.EnergySaved, 100*r.MostSaved, r.AddedWait)
	return r
}

func TestTheNASALog(t *testing.T) {
	const log = "NASA-iPSC-1993-3.1-cln.swf.gz"
	r := simulate(t, log)
	if r.Jobs != 18239 || r.Servers != 128 || math.Abs(r.MostSaved-0.488) > 0.001 {
		t.Errorf("the replay is not that of the reference: %+v", r)
	}
	if r.EnergySaved < 0.40 || r.AddedWait > 35 {
		t.Error("want at least 40% for at most 35 s")
	}
	// A shorter timeout only waits longer, so one that saves less and waits longer settles it.
	if fixed := simulate(t, log, "--forecast=off", "--reserve=0", "--idle=9m"); fixed.EnergySaved > r.EnergySaved || fixed.AddedWait <= r.AddedWait {
		t.Error("a fixed timeout may be as good")
	}
}

func TestTheAlibabaSeries(t *testing.T) {
	r := simulate(t, "alibaba2018_machine_usage_300s.csv")
	if r.Servers != 3 || r.Boards != 100 || r.EnergySaved < 0.1642 || r.EnergySaved > r.MostSaved || r.Modes[power.Boards] == 0 || r.Modes[power.Both] == 0 {
		t.Errorf("got %+v", r)
	}
}
