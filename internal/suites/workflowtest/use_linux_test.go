package workflowtest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestWorkflows(t *testing.T) {
	g := startGrid(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_SLOTS=2"}})
	ann, bob := join(t, g, "ann"), join(t, g, "bob")
	for name, test := range map[string]func(*testing.T, user){
		"failure and rerun": failureAndRerun, "resume": resume, "cancel": cancel, "timeout": timeout, "keys": keys,
		"commands and services": mixed, "bad outputs": badOutputs, "large inputs": largeInputs,
		"near its data": nearItsData, "a task that fits nowhere": fitsNowhere,
		"another user": func(t *testing.T, u user) { private(t, u, newUser(t, bob)) },
	} {
		t.Run(name, func(t *testing.T) { test(t, newUser(t, ann)) })
	}
}

func join(t *testing.T, g *testgrid.Grid, name string) *client.Client {
	token, err := identity.ParseToken(g.Token("user", name))
	must(t, err)
	key, err := identity.NewKey()
	must(t, err)
	creds, masters, err := access.Join(t.Context(), token, key, &pb.JoinRequest{Name: name})
	must(t, err)
	file := filepath.Join(g.Dir, name+".yaml")
	must(t, access.Save(file, creds, masters))
	return g.Client(client.ConfigFile(file))
}

func failureAndRerun(t *testing.T, u user) {
	f := u.graph(5000, "a>b,c b>d c>e,f d>f e f")
	mend, open := u.set("b.fail"), u.set("c.gate")
	id := u.submit(f)
	u.awaitTask(id, "f", "cancelled", "it needs the task b, which failed")
	_, err := u.rerun(id)
	wantError(t, err, client.ErrInvalid, "has not ended")
	open()
	wantError(t, u.failure(id), client.ErrFailed, "1 of 6 tasks failed, which kept 2 from running: b (", "told to fail")
	u.wantStarts("a b c e")

	mend()
	again, err := u.rerun(id)
	must(t, err)
	u.wantResult(again, f)
	u.wantStarts("a b b c d e f")
	if a, b := u.task(again, "a"), u.task(again, "b"); fmt.Sprint(a.GetReused()) != string(id) || b.GetReused() != 0 {
		t.Errorf("the rerun shows %v and %v", a, b)
	}
	_, err = u.rerun(again)
	wantError(t, err, client.ErrInvalid, "none to run again")
}

func resume(t *testing.T, u user) {
	f := u.graph(5000, "a>b,c b>d c>e d>z e>z z")
	mend := u.set("z.fail")
	id := u.submit(f)
	wantError(t, u.failure(id), client.ErrFailed, "z (")
	mend()

	// Neither the order of the tasks nor their needs decide their outputs.
	f = u.graph(5000, "z e>z d>z c>e b>d a>c,b")
	f.Tasks[4].Input.(*script).Sleep, f.Tasks[3].Memory, f.Tasks[3].Work = time.Millisecond, 1<<20, 7
	again, err := flow.Resume(u.ctx, u.Client, f, id)
	must(t, err)
	u.wantResult(again, f)
	u.wantStarts("a b b c d d e z z")

	f.Tasks[0].Input.(*script).Gives["more"] = 1
	again, err = flow.Resume(u.ctx, u.Client, f, again)
	must(t, err)
	u.wantResult(again, f)
	u.wantStarts("a b b c d d e z z z")

	_, err = flow.Resume(u.ctx, u.Client, f, "999999")
	wantError(t, err, client.ErrNotFound, "no job 999999")
}

func cancel(t *testing.T, u user) {
	f := u.graph(10, "a>b b>c c")
	open := u.set("b.gate")
	id := u.submit(f)
	u.awaitStart("b")
	must(t, u.CancelJob(u.ctx, id))
	wantError(t, u.failure(id), context.Canceled, "cancelled by ann")
	u.awaitTask(id, "c", "cancelled", "cancelled by ann")
	open()
	again, err := u.rerun(id)
	must(t, err)
	u.wantResult(again, f)
	u.wantStarts("a b b c")
}

func timeout(t *testing.T, u user) {
	u.set("a.gate")
	id := u.submit(u.graph(10, "a>b b"), client.Timeout(100*time.Millisecond))
	if err := u.failure(id); err == nil || u.task(id, "b").GetState() != "cancelled" {
		t.Fatalf("the job ended with %v", err)
	}
}

func keys(t *testing.T, u user) {
	f := u.graph(10, "a>b b")
	id := u.submit(f, client.Key("once"))
	if again := u.submit(f, client.Key("once")); again != id {
		t.Errorf("the key gave the jobs %s and %s", id, again)
	}
	u.wantResult(id, f)
	_, err := flow.Submit(u.ctx, u.Client, u.graph(11, "a>b b"), client.Key("once"))
	wantError(t, err, client.ErrConflict, "once")

	again, err := flow.Resume(u.ctx, u.Client, f, id)
	must(t, err)
	u.wantResult(again, f)
	u.wantStarts("a b")

	// A map's files come in any order.
	input := make(map[string]client.File)
	for name := range strings.FieldsSeq("p q r s t") {
		input[name] = client.NewFile(filepath.Join(u.dir, name))
		must(t, os.WriteFile(input[name].Path(), []byte(name), 0o600))
	}
	f = &flow.Flow{Tasks: []flow.Task{{Name: "a", Service: "count", Input: input}}}
	if first, second := u.submit(f, client.Key("files")), u.submit(f, client.Key("files")); first != second {
		t.Errorf("the key gave the jobs %s and %s", first, second)
	}
	must(t, os.WriteFile(input["p"].Path(), []byte("P"), 0o600))
	_, err = flow.Submit(u.ctx, u.Client, f, client.Key("files"))
	wantError(t, err, client.ErrConflict)
}

func to(names ...string) (outputs []flow.Output) {
	for _, name := range names {
		outputs = append(outputs, flow.Output{To: name})
	}
	return outputs
}

func shell(text string) []string { return []string{"sh", "-c", text} }

func mixed(t *testing.T, u user) {
	for name, content := range map[string]string{"words.txt": "pear\napple\n", "note": "sent", "shout": "#!/bin/sh\necho loud >&2; tr a-z A-Z <in/deal >out\n"} {
		must(t, os.WriteFile(filepath.Join(u.dir, name), []byte(content), 0o755))
	}
	kept, err := client.Put(u.ctx, u.Client, "kept")
	must(t, err)
	id := u.submit(&flow.Flow{Dir: u.dir, Tasks: []flow.Task{
		{Name: "deal", Command: shell("sort words.txt >out/shout; cat in/input >out/numbers"), Files: []string{"words.txt"}, Input: []int{1, 2}, Split: true, Outputs: to("shout", "numbers")},
		{Name: "shout", Command: []string{"./shout"}, Outputs: to("all", "file")},
		{Name: "file", Service: "echo"},
		{Name: "numbers", Command: shell(`echo "{\"$KEY\": $(cat in/deal)}"`), Env: map[string]string{"KEY": "n"}, Format: "json", Outputs: to("all", "value")},
		{Name: "value", Service: "echo", Input: kept},
		{Name: "parts", Service: "echo", Split: true, Outputs: to("all", "none"),
			Input: map[string]any{"all": []any{client.NewFile(filepath.Join(u.dir, "note"))}, "none": nil}},
		{Name: "none", Service: "echo"},
		{Name: "all", Command: shell("cat in/shout in/numbers in/parts.files/note"), Format: "text"},
	}})
	got, err := client.Result[struct {
		File  client.File
		All   string
		None  any
		Value struct {
			Input   string
			Numbers map[string][]int
		}
	}](u.ctx, u.Client, id)
	must(t, err)
	defer os.RemoveAll(filepath.Dir(got.File.Path()))
	content, err := os.ReadFile(got.File.Path())
	must(t, err)
	if string(content) != "APPLE\nPEAR\n" || got.File.Name() != "shout" || got.All != "APPLE\nPEAR\n{\"n\":[1,2]}\nsent" || got.None != nil ||
		got.Value.Input != "kept" || !reflect.DeepEqual(got.Value.Numbers, map[string][]int{"n": {1, 2}}) {
		t.Errorf("the result is %+v, with the file %q", got, content)
	}
	job := u.job(id)
	job.Task = new(u.task(id, "shout").GetTask())
	var log strings.Builder
	if must(t, job.Logs(u.ctx, false, jobclient.Streams{Stdout: &log, Stderr: &log})); log.String() != "loud\n" {
		t.Errorf("the log is %q", log.String())
	}
}

func badOutputs(t *testing.T, u user) {
	must(t, os.WriteFile(filepath.Join(u.dir, "out"), nil, 0o600))
	f, reasons := &flow.Flow{Dir: u.dir, Tasks: []flow.Task{{Name: "end", Service: "echo"}}}, map[string]string{}
	for reason, task := range map[string]flow.Task{
		"exited with code 3":             {Command: shell("echo half >out; exit 3")},
		"did not write the file out/end": {Command: shell("touch out/other"), Split: true},
		"did not write the file out;":    {Command: shell("mkdir out")},
		"its output out:":                {Command: shell("echo '{'"), Format: "json"},
		"leads outside":                  {Command: shell("ln -s /etc/passwd out")},
		"rename that":                    {Command: shell("true"), Files: []string{"out"}},
		"no-such-program":                {Command: []string{"no-such-program"}},
		`it has no part "end"`:           {Service: "echo", Input: map[string]int{"other": 1}, Split: true},
	} {
		task.Name, task.Outputs = fmt.Sprint("t", len(reasons)), to("end")
		f.Tasks, reasons[task.Name] = append(f.Tasks, task), reason
	}
	id := u.submit(f)
	wantError(t, u.failure(id), client.ErrFailed, "8 of 9 tasks failed", "and others")
	for name, reason := range reasons {
		if task := u.task(id, name); task.GetState() != "failed" || !strings.Contains(task.GetReason(), reason) {
			t.Errorf("a task that should fail with %q is %v", reason, task)
		}
	}
}

// largeInputs has a plan and a join that are too large for a message, and constants that span the store's pieces.
func largeInputs(t *testing.T, u user) {
	const width = 150
	f := &flow.Flow{Tasks: []flow.Task{{Name: "join", Service: "count"}}}
	for i := range width {
		f.Tasks = append(f.Tasks, flow.Task{Name: fmt.Sprint("t", i), Service: "echo", Input: strings.Repeat("x", 500), Outputs: to("join")})
	}
	large := sizes{"one": 3 << 20, "two": 5 << 20}.contents()
	for name, content := range large {
		f.Tasks = append(f.Tasks, flow.Task{Name: name, Service: "echo", Input: content})
	}
	got, err := client.Result[struct {
		Join     int
		One, Two []byte
	}](u.ctx, u.Client, u.submit(f))
	if must(t, err); got.Join != width || !reflect.DeepEqual(contents{"one": got.One, "two": got.Two}, large) {
		t.Errorf("the join had %d inputs, and the others gave %d and %d bytes", got.Join, len(got.One), len(got.Two))
	}
}

// nearItsData has the SeD that makes an output fuller than the other, since the maker's lease lingers.
func nearItsData(t *testing.T, u user) {
	for _, node := range []string{"s1", "s2"} {
		pin, err := client.Put(u.ctx, u.Client, "", client.Pinned(node))
		must(t, err)
		id := u.submit(&flow.Flow{Tasks: []flow.Task{
			{Name: "a", Command: shell("head -c 21000000 /dev/zero >out"), Input: pin, Outputs: to("b")},
			{Name: "b", Service: "count", Named: true},
		}})
		must(t, u.failure(id))
		if a, b := u.task(id, "a").GetAttempts(), u.task(id, "b").GetAttempts(); a[0].GetNode() != node || b[0].GetNode() != node {
			t.Errorf("with a pin on %s, the data was made in %v and used in %v", node, a, b)
		}
	}
}

func fitsNowhere(t *testing.T, u user) {
	f := u.graph(10, "a b c d e f x>y y")
	for i := range 6 {
		f.Tasks[i].Labels, f.Tasks[i].Work = map[string]string{"gpu": "yes"}, 100
	}
	id := u.submit(f)
	u.awaitTask(id, "y", "succeeded", "")
	u.awaitTask(id, "", "queued", "task a: ")
	u.awaitTask(id, "a", "queued", "gpu")
	u.awaitTask(id, "f", "queued", "it is ready")
	must(t, u.CancelJob(u.ctx, id))
}

func private(t *testing.T, ann, bob user) {
	f := ann.graph(5000, "a>b b")
	ann.set("b.fail")
	id := ann.submit(f)
	wantError(t, ann.failure(id), client.ErrFailed)

	wantError(t, bob.failure(id), client.ErrNotFound)
	task := bob.job(id)
	task.TaskName = "a"
	_, err := task.Show(bob.ctx)
	wantError(t, err, client.ErrNotFound, "you have no job")
	_, err = bob.rerun(id)
	wantError(t, err, client.ErrNotFound)
	_, err = flow.Resume(bob.ctx, bob.Client, f, id)
	wantError(t, err, client.ErrNotFound)
	hers, err := ann.ListData(ann.ctx)
	must(t, err)
	if his, err := bob.ListData(bob.ctx); err != nil || len(his) > 0 || len(hers) == 0 {
		t.Fatalf("she has %v, and he has %v (%v)", hers, his, err)
	}
	_, err = client.Get(bob.ctx, bob.Client, client.Data[any]{ID: hers[len(hers)-1].ID})
	wantError(t, err, client.ErrNotFound)
}

func TestOneSlot(t *testing.T) {
	g := startGrid(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CALL_GRACE=2s", "COPPICE_JOB_HISTORY=2", "COPPICE_DATA_STORE_QUOTA=4MB"}})
	c := g.Client()
	t.Run("the critical path goes first", func(t *testing.T) {
		u := newUser(t, c)
		f := u.graph(10, "light heavy c1>c2 c2>c3 c3")
		f.Tasks[0].Work, f.Tasks[1].Work = 0.5, 2.5
		u.wantResult(u.submit(f), f)
		if order, _ := u.diary(); strings.Join(order, " ") != "c1 heavy c2 c3 light" {
			t.Errorf("the tasks started in the order %v", order)
		}
	})
	t.Run("data goes when nothing needs it", func(t *testing.T) { sweep(t, g, newUser(t, c)) })
}

func sweep(t *testing.T, g *testgrid.Grid, u user) {
	awaitData := func(n int) {
		t.Helper()
		testenv.Eventually(t, fmt.Sprintf("%d data are left", n), func() bool {
			return files(g, "m1/store/data/manifests") == n && files(g, "m1/store/data/pieces") == n && files(g, "s1/work/data") == n
		})
	}
	// The grid remembers two jobs that have ended.
	awaitForgotten := func(id client.JobID) {
		t.Helper()
		testenv.Eventually(t, "job "+string(id)+" is forgotten", func() bool {
			_, err := u.job(id).Show(u.ctx)
			return err != nil
		})
	}
	f := u.graph(5000, "a>b b>c c")
	f.Tasks[0].Input.(*script).Gives[strings.Repeat("x", 20_000)] = 1
	mend := u.set("c.fail")
	first := u.submit(f)
	wantError(t, u.failure(first), client.ErrFailed)
	// The constants of a and b go, and their outputs stay.
	awaitData(2)

	mend()
	open := u.set("c.gate")
	second, err := u.rerun(first)
	must(t, err)
	u.awaitTask(second, "c", "running", "")
	cancelTwo := func() {
		for range 2 {
			id, err := u.Submit(u.ctx, "absent", nil)
			must(t, err)
			must(t, u.CancelJob(u.ctx, id))
		}
	}
	cancelTwo()
	awaitForgotten(first)
	must(t, u.CancelJob(u.ctx, second))
	// What the first job made now belongs to the second.
	awaitData(2)
	open()
	third, err := u.rerun(second)
	must(t, err)
	u.wantResult(third, f)
	cancelTwo()
	awaitForgotten(third)
	awaitData(0)

	alone := u.submit(f)
	u.wantResult(alone, f)
	awaitData(3)
	// All but the result makes room.
	_, err = client.Put(u.ctx, u.Client, make([]byte, 2e6), client.Replicated())
	must(t, err)
	awaitData(2)
	u.wantResult(alone, f)
}
