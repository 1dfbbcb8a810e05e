package framework_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/framework"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestCommandsRunStopAndAreLost(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"}, "WITH_COMMANDS=1")
	c := g.Client()
	r, file := open(t, c), filepath.Join(t.TempDir(), "note")
	must(t, os.WriteFile(file, []byte("file "), 0o644))
	r.launch(framework.Need{}, framework.Task{
		Name: "short", Command: []string{"sh", "-c", `cat note; echo "$0 $WORD"; echo "$COPPICE_JOB_ID" >&2; exit 3`, "argument"},
		Env: []string{"WORD=variable"}, Files: []string{file},
	})
	s := r.await("short", framework.Ended)
	if s.ExitCode != 3 || string(s.Stdout) != "file argument variable\n" || string(s.Stderr) != s.ID+"\n" || s.Node != "s1" {
		t.Fatalf("the status is %+v", s)
	}
	expectError(t, s.Err, client.ErrFailed)

	// There is one slot, so each of these needs the last one's.
	sleep := []string{"sleep", "1000"}
	r.launch(framework.Need{}, framework.Task{Name: "stopped", Command: sleep})
	r.Stop(r.await("stopped", framework.Running).ID)
	if s = r.await("stopped", framework.Stopped); !strings.HasPrefix(s.Err.Error(), "the framework stopped the task on s1") {
		t.Fatalf("the status is %+v", s)
	}
	expectError(t, s.Err, context.Canceled)
	r.run("closed", "", 0)
	r.Close()
	g.Process("s1").AwaitLog("hold is cancelled")
	expectError(t, r.Want(hold, 1), client.ErrClosed)

	r = open(t, c)
	r.launch(framework.Need{}, framework.Task{Name: "lost", Command: sleep})
	r.await("lost", framework.Running)
	g.Process("s1").Kill()
	expectError(t, r.await("lost", framework.Lost).Err, client.ErrLost)
	if tasks := r.Tasks(); len(tasks) > 0 {
		t.Fatalf("the framework still has %+v", tasks)
	}
	must(t, c.Close())
	_, err := r.Next(t.Context())
	expectError(t, err, client.ErrClosed)
}

func TestABoardIsOfferedWholeAndADeclinedNodeIsNot(t *testing.T) {
	g := start(t, testgrid.Options{}, append(slots(4), "COPPICE_MEMORY=1GiB")...)
	g.Node("sed", "board", "COPPICE_KIND=board").Start()
	g.AwaitNode("board")
	r, need := open(t, g.Client()), framework.Need{Service: "hold", Memory: 100 << 20}
	must(t, r.Want(need, 2))
	o := r.offer()
	if o.Node != "board" || o.Cores != 4 || o.Memory != 1<<30 || o.Need.Memory != need.Memory {
		t.Fatalf("the offer is %+v", o)
	}
	for _, bad := range []framework.Task{{Command: []string{"true"}}, {Grace: time.Hour}, {Name: "\xff"}, {Input: func() {}}} {
		_, err := o.Launch(bad)
		expectError(t, err, client.ErrInvalid)
	}
	expectError(t, r.Want(need, -1), client.ErrInvalid)
	expectError(t, r.Want(framework.Need{Cores: -1}, 1), client.ErrInvalid)

	o.Decline(time.Hour)
	_, err := o.Launch(framework.Task{Input: ""})
	expectError(t, err, framework.ErrExpired)
	testenv.Eventually(t, "the framework is told why it waits", func() bool {
		return strings.HasPrefix(r.Why(need), `no other SeD can run "hold"; SeDs whose offers were declined`)
	})
	g.Node("sed", "server").Start()
	for range 4 {
		if o := r.launch(need, framework.Task{Input: ""}); o.Node != "server" || o.Cores != 1 || o.Memory != need.Memory {
			t.Fatalf("the offer is %+v", o)
		}
	}
}

func TestAnUnansweredOfferExpires(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	other, _ := g.User("bob")
	r, bob := open(t, g.Client()), open(t, other)
	must(t, r.Want(hold, 1))
	o := r.offer()
	bob.run("task", "", 0)
	_, err := o.Launch(framework.Task{Input: ""})
	expectError(t, err, framework.ErrExpired)
}

func TestTheOfferOfAFrozenFrameworkExpires(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"})
	frozen := g.Prepare("tenant", "tenant").Start()
	frozen.AwaitLog("sits on an offer")
	frozen.Freeze()
	other, _ := g.User("bob")
	open(t, other).run("task", "", 0)
}

func TestNoMoreTasksGiveWayThanAreDue(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"}, slots(3)...)
	other, _ := g.User("bob")
	r, bob := open(t, g.Client()), open(t, other)
	for _, name := range []string{"a", "b", "c"} {
		r.run(name, "", 2*time.Second)
	}
	bob.run("task", "", 0)
	r.until("a task is stopped", func() bool { return len(r.Tasks()) < 3 })
	if tasks := r.Tasks(); len(tasks) != 2 || tasks[0].State != framework.Running || tasks[1].State != framework.Running {
		t.Fatalf("the framework is left with %+v", tasks)
	}
}

func TestTasksGiveWayToAnotherUser(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1)"}, slots(3)...)
	ada, _ := g.User("ada")
	other, _ := g.User("bob")
	_, err := g.Admin.SetUser(t.Context(), "bob", "", &pb.Terms{Weight: new(2.0)})
	must(t, err)
	r, bob := open(t, ada), open(t, other)
	r.run("oldest", "", 0)
	r.run("deaf", "", 100*time.Millisecond)
	r.run("polite", "", time.Minute)

	must(t, bob.Want(hold, 3))
	r.Stop(r.await("polite", framework.GiveWay).ID)
	if s := r.await("deaf", framework.Stopped); !strings.Contains(s.Err.Error(), "s1 stopped the task, which had not given way") {
		t.Fatalf("the status is %+v", s)
	}
	bob.run("first", "", 0)
	bob.run("second", "", 0)
	if !slices.EqualFunc(r.Tasks(), []string{"oldest"}, func(s framework.Status, name string) bool { return s.Name == name && s.State == framework.Running }) {
		t.Fatalf("ada is left with %+v", r.Tasks())
	}
}

func TestATaskOverItsMemoryIsSentToItsNeed(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Skip(t, "only root can limit a task's memory here")
	}
	r := open(t, start(t, testgrid.Options{Tree: "m1(s1)"}, "WITH_COMMANDS=1").Client())
	r.launch(framework.Need{Memory: 32 << 20}, framework.Task{Name: "greedy", Command: []string{"dd", "if=/dev/zero", "of=/dev/null", "bs=256M", "count=1"}})
	if s := r.await("greedy", framework.Ended); !strings.HasSuffix(fmt.Sprint(s.Err), "want a Need with more Memory") {
		t.Fatalf("the status is %+v", s)
	}
}
