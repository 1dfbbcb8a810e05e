package commandtest

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestAScriptsFilesFollowItThroughEveryKindOfMove(t *testing.T) {
	for script, interpreter := range map[string]string{"count.sh": "sh", "count.py": "python3"} {
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
			// One retry is for the kill at the end, so no move may use any.
			id := r.do("run", "--detach", "--retries", "1", "--checkpoint", "files", "--checkpoint-every", "1h", "--input", script, "--", interpreter, script, r.gate())
			live := r.begin(r.dir, r.coppice, "job", "logs", "--follow", id)
			history := "s1"
			for range 5 {
				r.awaitOutput(id)
				r.do("node", "drain", "s1")
				r.do("node", "resume", "s1")
				history += " moved, s1 resumed"
				r.awaitHistory(id, history+" running")
			}
			second := r.sed("s2")
			r.do("job", "migrate", id)
			r.awaitOutput(id)
			second.Terminate()
			history += " moved, s2 resumed moved, s1 resumed"
			r.awaitHistory(id, history+" running")
			r.awaitOutput(id)
			r.Process("s1").Kill()
			r.AwaitNode(second.Start().Name)
			r.awaitHistory(id, history+" lost, s2 resumed running")
			r.awaitOutput(id)
			r.openGate()
			r.do("job", "wait", id)

			for i, line := range strings.Fields(r.do("job", "logs", id)) {
				if line != strconv.Itoa(i+1) {
					t.Fatalf("line %d of the log is %s", i+1, line)
				}
			}
			// Who watched saw each line once too, since the work that the kill undid printed the same again.
			if watched := strings.TrimSpace(live().stdout); !strings.HasPrefix(watched, r.do("job", "logs", id)) {
				t.Errorf("the live output was %q", watched)
			}
		})
	}
}

func TestAProgramWithoutCheckpointsIsNotMoved(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	id := r.do("run", "--detach", "--", "./count.sh", r.gate())
	r.awaitOutput(id)
	r.sed("s2")
	mentions(t, r.try("job", "migrate", id).stderr, "takes no checkpoints")
	mentions(t, r.try("job", "set", id, "--checkpoint-every", "1s").stderr, "without --checkpoint")
	// A SeD that stops cannot wait for it, so it starts again.
	r.Process("s1").Terminate()
	r.awaitHistory(id, "s1 lost, s2 running")
}

func TestAShutdownThatSignalsTheProgramFirstDoesNotFailIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)"})
	mark := fmt.Sprintf("601.%d", os.Getpid())
	id := r.do("run", "--detach", "--retries", "0", "--", "sleep", mark)
	testenv.Eventually(t, "it runs", func() bool { return len(living(mark)) == 1 })
	must(t, syscall.Kill(living(mark)[0], syscall.SIGTERM))
	r.Process("s1").Terminate()
	r.sed("s2")
	r.awaitHistory(id, "s1 lost, s2 running")
}
