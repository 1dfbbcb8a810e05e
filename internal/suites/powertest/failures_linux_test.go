package powertest

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

// powerOff ends the SeD with no warning, so that nothing is left of what it held.
const powerOff = `COPPICE_SLEEP_COMMAND=kill -KILL $COPPICE_NODE_PID`

func TestTheOnlyCopyOfDataIsCopiedAwayBeforeItsSeDSleeps(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{powerOff, `COPPICE_WAKE_COMMAND=touch "$BEDS/$COPPICE_NODE"`}})
	movable, err := client.Call[client.Data[string]](r.ctx, r.client, "where", nil, client.On("s1"), client.Keep())
	must(t, err)
	pinned, err := client.Put(r.ctx, r.client, "s2", client.Pinned("s2"))
	must(t, err)
	wantData := func() {
		t.Helper()
		for want, d := range map[string]client.Data[string]{"s1": movable, "s2": pinned} {
			if got, err := client.Get(r.ctx, r.client, d); got != want || err != nil {
				t.Fatalf("the datum of %s reads as %q, %v", want, got, err)
			}
		}
	}

	r.turnOn(time.Minute)
	r.awaitSleep("s1")
	r.awaitReason("s2", "pinned data")
	wantData()
	must(t, r.Admin.SleepNode(r.ctx, "s2", false))
	r.awaitSleep("s1", "s2")
	wantData()

	// A call on the pinned datum has its machine switched on again.
	call := client.Go[string](r.ctx, r.client, "where", pinned)
	testenv.Eventually(t, "the wake command runs", func() bool {
		_, err := os.Stat(filepath.Join(r.beds, "s2"))
		return err == nil
	})
	r.Process("s2").Wait()
	r.Process("s2").Start()
	if node, err := call.Wait(r.ctx); node != "s2" || err != nil {
		t.Errorf("the call gives %q, %v", node, err)
	}
	r.wantBlameless("s2")
}

func TestWhenASeDDoesNotWakeAnotherIsWokenAndTheAdminIsTold(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{Tree: "m1(s1 s2)"})
	r.turnOn(time.Second)
	r.awaitSleep("s1", "s2")
	// Of two that are alike, the first is woken first.
	must(t, os.Remove(filepath.Join(r.beds, "s1")))
	job, err := r.client.Submit(r.ctx, "where", nil)
	must(t, err)
	if node, err := client.Result[string](r.ctx, r.client, job); node != "s2" || err != nil {
		t.Errorf("the job gives %q, %v", node, err)
	}
	r.awaitEvent(events.Power, "m1", "cannot wake s1: the wake-command failed")
	r.awaitEvent(events.Power, "s1", "has not woken")
	r.awaitReason("s1", "switch it on by hand")
	if names := r.problems(); !slices.Contains(names, "s1") {
		t.Errorf("the doctor finds fault with %v", names)
	}
	r.Process("s1").Thaw()
	r.awaitEvent(events.Wake, "s1", "has woken")
}

func TestASeDSleepsOnceItsCallsHaveMovedOrEnded(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{Tree: "m1(s1 s2)"})
	open := filepath.Join(t.TempDir(), "open")
	rooted := client.Go[[]string](r.ctx, r.client, "gate", gate{open, false}, client.On("s1"))
	r.awaitPower("s1", "is busy", func(n *pb.NodePower) bool { return n.GetBusy() == 1 })
	movable := client.Go[[]string](r.ctx, r.client, "gate", gate{open, true}, client.Retries(0))
	r.awaitPower("s2", "is busy", func(n *pb.NodePower) bool { return n.GetBusy() == 1 })
	r.AwaitNode(r.Node("sed", "s3", "COPPICE_SLOTS=2", "COPPICE_SLEEP_COMMAND=").Start().Name)

	r.turnOn(time.Minute)
	r.awaitSleep("s2")
	r.awaitReason("s1", "calls that cannot move")
	must(t, os.WriteFile(open, nil, 0o600))
	for call, want := range map[*client.Future[[]string]][]string{rooted: {"s1"}, movable: {"s2", "s3"}} {
		if got, err := call.Wait(r.ctx); !slices.Equal(got, want) || err != nil {
			t.Errorf("a call ran on %v, %v; want %v", got, err, want)
		}
	}
	r.awaitSleep("s1", "s2")
	r.wantBlameless("s2")
}

func TestTheNextLeaderWakesWhatTheLastPutToSleep(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{Tree: "m1(s1)", Masters: 3})
	r.turnOn(time.Minute)
	r.awaitSleep("s1")
	r.Leader().Kill()
	r.awaitSleep("s1")
	if node := r.where(nil); node != "s1" {
		t.Errorf("the call ran on %s", node)
	}
	r.wantBlameless("s1")
}
