package workflowtest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/clientlink"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.RegisterCommands(s)
		sed.Register(s, "step", step)
		sed.Register(s, "echo", func(_ context.Context, in any) (any, error) { return in, nil })
		sed.Register(s, "count", func(_ context.Context, in map[string]any) (int, error) { return len(in), nil })
	}, nil)
}

// sizes names some files of noise, and contents holds them.
type (
	sizes    map[string]int
	contents map[string][]byte
)

func (s sizes) contents() contents {
	made := make(contents)
	for name, size := range s {
		made[name] = make([]byte, size)
		_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(made[name])
	}
	return made
}

// script is the constant input of the service "step".
type script struct {
	Name string
	// Dir holds the diary of starts. The task waits while the file NAME.gate is there, and fails if NAME.fail is.
	Dir   string
	Sleep time.Duration
	// Takes is what each predecessor must have sent. It gives each successor its part of Sends, or else Gives to all.
	Takes, Sends map[string]sizes
	Gives        sizes
}

func step(ctx context.Context, in map[string]codec.Raw) (any, error) {
	var s script
	if err := codec.Decode(codec.Value{Data: in["input"]}, &s); err != nil {
		return nil, err
	}
	diary, err := os.OpenFile(filepath.Join(s.Dir, "diary"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	if _, err = fmt.Fprintln(diary, s.Name, os.Getenv("COPPICE_NAME")); cmp.Or(err, diary.Close()) != nil {
		return nil, errors.New("cannot write the diary")
	}
	if len(in) != len(s.Takes)+1 {
		return nil, fmt.Errorf("it got %v", slices.Sorted(maps.Keys(in)))
	}
	for from, want := range s.Takes {
		var got contents
		if err := codec.Decode(codec.Value{Data: in[from]}, &got); err != nil || !maps.EqualFunc(got, want.contents(), bytes.Equal) {
			return nil, errors.Join(fmt.Errorf("the input from %s is wrong", from), err)
		}
	}
	time.Sleep(s.Sleep)
	for backoff := (wake.Backoff{}); exists(filepath.Join(s.Dir, s.Name+".gate")); {
		if !backoff.Wait(ctx) {
			return nil, ctx.Err()
		}
	}
	if exists(filepath.Join(s.Dir, s.Name+".fail")) {
		return nil, errors.New("it was told to fail")
	}
	if s.Sends == nil {
		return s.Gives.contents(), nil
	}
	parts := make(map[string]contents)
	for to, files := range s.Sends {
		parts[to] = files.contents()
	}
	return parts, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(err.Error(), w) }) {
		t.Fatalf("got %v; want an error of kind %q with %q", err, kind, words)
	}
}

func startGrid(t *testing.T, o testgrid.Options) *testgrid.Grid {
	t.Parallel()
	o.Env = append(o.Env, "COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off")
	return testgrid.Start(t, o)
}

// user is a client whose requests fail the test, with a folder for the scripts of its tasks.
type user struct {
	*client.Client
	t   *testing.T
	ctx context.Context
	dir string
}

func newUser(t *testing.T, c *client.Client) user {
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	t.Cleanup(cancel)
	return user{c, t, ctx, t.TempDir()}
}

// graph makes a flow of steps from words such as "a>b,c", in which every task gives one file of a size.
func (u user) graph(size int, words string) *flow.Flow {
	f, scripts := &flow.Flow{Name: "test"}, make(map[string]*script)
	for word := range strings.FieldsSeq(words) {
		name, successors, _ := strings.Cut(word, ">")
		scripts[name] = &script{Name: name, Dir: u.dir, Takes: map[string]sizes{}, Gives: sizes{name: size}}
		task := flow.Task{Name: name, Service: "step", Named: true, Input: scripts[name]}
		for to := range strings.FieldsFuncSeq(successors, func(r rune) bool { return r == ',' }) {
			task.Outputs = append(task.Outputs, flow.Output{To: to})
		}
		f.Tasks = append(f.Tasks, task)
	}
	for _, task := range f.Tasks {
		for _, output := range task.Outputs {
			scripts[output.To].Takes[task.Name] = scripts[task.Name].Gives
		}
	}
	return f
}

// set makes a file such as "a.gate", and returns the function that removes it.
func (u user) set(name string) (unset func()) {
	path := filepath.Join(u.dir, name)
	must(u.t, os.WriteFile(path, nil, 0o600))
	return func() { must(u.t, os.Remove(path)) }
}

// diary returns the tasks in the order of their starts, and the SeDs of each one's.
func (u user) diary() (order []string, nodes map[string][]string) {
	text, _ := os.ReadFile(filepath.Join(u.dir, "diary"))
	nodes = make(map[string][]string)
	for line := range strings.Lines(string(text)) {
		if name, node, _ := strings.Cut(line, " "); strings.HasSuffix(node, "\n") {
			order, nodes[name] = append(order, name), append(nodes[name], strings.TrimSpace(node))
		}
	}
	return order, nodes
}

// wantStarts checks all that have been, in any order.
func (u user) wantStarts(want string) {
	u.t.Helper()
	if order, _ := u.diary(); strings.Join(slices.Sorted(slices.Values(order)), " ") != want {
		u.t.Fatalf("the starts were %v; want %s", order, want)
	}
}

func (u user) awaitStart(name string) (node string) {
	u.t.Helper()
	testenv.Eventually(u.t, name+" starts", func() bool {
		if _, nodes := u.diary(); len(nodes[name]) > 0 {
			node = nodes[name][0]
		}
		return node != ""
	})
	return node
}

func (u user) submit(f *flow.Flow, opts ...client.CallOption) client.JobID {
	u.t.Helper()
	id, err := flow.Submit(u.ctx, u.Client, f, opts...)
	must(u.t, err)
	return id
}

func (u user) job(id client.JobID) jobclient.Job {
	number, err := jobclient.ParseID(string(id))
	must(u.t, err)
	own := clientlink.Of(u.Client).Data
	return jobclient.Job{Masters: own.Masters, ID: number, Data: own}
}

func (u user) rerun(id client.JobID) (client.JobID, error) {
	job := u.job(id)
	next, err := new(jobclient.Submitter).Submit(u.ctx, job.Masters, &pb.SubmitRequest{Rerun: job.ID}, codec.Value{})
	return client.JobID(fmt.Sprint(next)), err
}

func (u user) task(id client.JobID, name string) *pb.Job {
	u.t.Helper()
	job := u.job(id)
	job.TaskName = name
	shown, err := job.Show(u.ctx)
	must(u.t, err)
	return shown.GetJob()
}

func (u user) awaitTask(id client.JobID, name, state, reason string) {
	u.t.Helper()
	testenv.Eventually(u.t, fmt.Sprintf("%s is %s: %s", name, state, reason), func() bool {
		task := u.task(id, name)
		return task.GetState() == state && strings.Contains(task.GetReason(), reason)
	})
}

// ended returns the tasks that have.
func (u user) ended(id client.JobID) (tasks []*pb.Job) {
	_, err := u.job(id).Tasks(u.ctx, false, func(end *pb.ShowResponse) error {
		tasks = append(tasks, end.GetJob())
		return nil
	}, nil)
	must(u.t, err)
	return tasks
}

func (u user) failure(id client.JobID) error {
	_, err := client.Result[any](u.ctx, u.Client, id)
	return err
}

// wantResult checks that of a flow of steps.
func (u user) wantResult(id client.JobID, f *flow.Flow) {
	u.t.Helper()
	got, err := client.Result[map[string]contents](u.ctx, u.Client, id)
	must(u.t, err)
	for _, task := range f.Tasks {
		if len(task.Outputs) > 0 {
			continue
		}
		if output, found := got[task.Name]; !found || !maps.EqualFunc(output, task.Input.(*script).Gives.contents(), bytes.Equal) {
			u.t.Fatalf("the result of %s is wrong", task.Name)
		}
		delete(got, task.Name)
	}
	if len(got) > 0 {
		u.t.Fatalf("the result also has %v", slices.Collect(maps.Keys(got)))
	}
}

// files counts those below a folder of the grid's.
func files(g *testgrid.Grid, folder string) (n int) {
	_ = filepath.WalkDir(filepath.Join(g.Dir, folder), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			n++
		}
		return nil
	})
	return n
}
