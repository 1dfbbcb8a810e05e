//go:build unix

package systemtest

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/tests3"
	"github.com/coppice-grid/coppice/sed"
)

// briskRepairs sets the pace of the leader's repairs, which follows that of its sweep.
const briskRepairs = "COPPICE_CALL_GRACE=3s"

func init() {
	programs["hoarder"] = func(ctx context.Context) error {
		s := sed.New()
		sed.Register(s, "hoard", hoard)
		return s.Serve(ctx)
	}
}

// hoard is count with a file that never changes, which it checks when it resumes.
func hoard(ctx context.Context, b board) (at tally, err error) {
	dir, err := sed.Dir(ctx)
	if err != nil {
		return at, err
	}
	path, want := filepath.Join(dir, "hoard"), strings.Repeat("acorn", 1<<20)
	found, err := sed.Restore(ctx, &at)
	if got, _ := os.ReadFile(path); found && string(got) != want {
		return at, fmt.Errorf("the file came back with %d bytes", len(got))
	}
	if err == nil {
		err = os.WriteFile(path, []byte(want), 0o600)
	}
	at.ResumedAt, at.Node = at.Steps, os.Getenv("COPPICE_NAME")
	for err == nil && !b.isOpen() {
		at.Steps++
		at.Sum += at.Steps
		err = sed.CheckpointFiles(ctx, &at, "hoard")
		time.Sleep(5 * time.Millisecond)
	}
	return at, err
}

// callsIn returns the checkpoints' objects in one copy of the store.
func callsIn(dir string) map[string]string {
	objects := map[string]string{}
	for _, path := range filesIn(filepath.Join(dir, "calls")) {
		data, _ := os.ReadFile(path)
		objects[strings.TrimPrefix(path, dir)] = string(data)
	}
	return objects
}

// awaitAlike waits until the newest manifest in the first copy is the same in all of them, and
// returns its path within a copy.
func awaitAlike(t *testing.T, dirs []string) (newest string) {
	t.Helper()
	testenv.Eventually(t, "every copy has the newest checkpoint", func() bool {
		first := callsIn(dirs[0])
		newest = slices.Max(append(slices.Collect(maps.Keys(first)), ""))
		return newest != "" && !slices.ContainsFunc(dirs, func(dir string) bool { return callsIn(dir)[newest] != first[newest] })
	})
	return newest
}

// surviveAndMend takes three copies through the death of the last, and then damage to the first. No
// SeD runs while they are mended, so that it is the leader's work.
func surviveAndMend(t *testing.T, g *testgrid.Grid, dirs []string, kill, revive func()) {
	call := watch[tally](t, g.Client(), "count", client.CrashLimit(10), client.Retries(10))
	call.await(client.Checkpointed, 1)
	kill()
	call.awaitMore(client.Checkpointed)
	s1 := g.Process("s1")
	s1.Kill()
	s1.Start()
	call.await(client.Resumed, 1)
	call.awaitMore(client.Checkpointed)
	s1.Kill()
	revive()
	testenv.Eventually(t, "the copy that was dead has all that was stored", func() bool {
		second, third := callsIn(dirs[1]), callsIn(dirs[2])
		for path, data := range callsIn(dirs[0]) {
			if second[path] == data && third[path] != data {
				return false
			}
		}
		return true
	})

	damage := func() {
		for path, data := range callsIn(dirs[0]) {
			if callsIn(dirs[1])[path] == data {
				must(t, os.WriteFile(dirs[0]+path, []byte(strings.Repeat("x", len(data))), 0o600))
			}
		}
	}
	damage()
	// A term begins with a look for damage.
	leader := g.Leader()
	leader.Kill()
	leader.Start()
	testenv.Eventually(t, "the damage is mended", func() bool {
		return !slices.ContainsFunc(slices.Collect(maps.Values(callsIn(dirs[0]))), func(data string) bool { return strings.HasPrefix(data, "x") })
	})

	damage()
	s1.Start()
	call.await(client.Resumed, 2)
	if out := call.finish(); !out.right() || out.ResumedAt == 0 || len(call.seen(client.Warned)) > 0 {
		t.Errorf("got %+v with the warnings %v", out, call.seen(client.Warned))
	}
	for _, dir := range dirs {
		awaitEmpty(t, filepath.Join(dir, "calls"))
	}
}

func TestThreeBucketsSurviveDeathAndDamage(t *testing.T) {
	t.Parallel()
	a, b, c := tests3.Start(t), tests3.Start(t), tests3.Start(t)
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{briskRepairs}, Stores: []string{a.URL, b.URL, c.URL}})
	surviveAndMend(t, g, []string{a.Dir, b.Dir, c.Dir}, c.Stop, c.Restart)
}

func TestRunningNodesTakeUpNewCredentials(t *testing.T) {
	t.Parallel()
	bucket := tests3.Start(t)
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{briskRepairs}, Stores: []string{bucket.URL}})
	admin, err := access.Open(g.ClientFile)
	must(t, err)
	defer admin.Close()
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	old := bucket.URL
	bucket.Rotate()
	testenv.Eventually(t, "the caller is told the way out", func() bool {
		return slices.ContainsFunc(call.seen(client.Warned), func(e client.Event) bool { return strings.Contains(e.Message, "coppice master credentials") })
	})

	wantError(t, admin.SetStoreCredentials(patient(t), []string{old}), fault.Invalid, "nothing was changed")
	wantError(t, admin.SetStoreCredentials(patient(t), []string{strings.Replace(bucket.URL, "?", "/elsewhere?", 1)}), fault.Invalid, "cannot move")
	wantError(t, admin.SetStoreCredentials(patient(t), []string{bucket.Dir}), fault.Invalid, "no S3 copy")
	_, user := g.User("ann")
	wantError(t, user.SetStoreCredentials(patient(t), []string{bucket.URL}), fault.Denied, "admin")
	must(t, admin.SetStoreCredentials(patient(t), []string{bucket.URL}))

	// The SeD that runs writes with them, and the other reads.
	call.awaitMore(client.Checkpointed)
	g.Process(call.seen(client.Started)[0].Node).Kill()
	call.await(client.Resumed, 1)
	if out := call.finish(); !out.right() || out.ResumedAt == 0 {
		t.Errorf("got %+v", out)
	}
	awaitEmpty(t, filepath.Join(bucket.Dir, "calls"))

	m1 := g.Process("m1")
	for _, leader := range []string{"the leader that ran", "the next leader"} {
		if _, err := g.Client().Submit(patient(t), "absent", make([]byte, 1<<20)); err != nil {
			t.Errorf("%s cannot store an input: %v", leader, err)
		}
		m1.Kill()
		g.AwaitNode(m1.Start().Name)
	}
}

// awaitFilled waits until the leader has filled the directories of some masters, and returns them.
func awaitFilled(t *testing.T, g *testgrid.Grid, masters ...string) (dirs []string) {
	t.Helper()
	for _, name := range masters {
		dir := filepath.Join(g.Process(name).Dir, "store")
		testenv.Eventually(t, name+" is filled", func() bool { return slices.Contains(filesIn(dir), filepath.Join(dir, "coppice-filled")) })
		dirs = append(dirs, dir)
	}
	return dirs
}

func TestMastersDirectoriesSurviveDeathAndDamage(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{briskRepairs}, Masters: 3})
	m1 := g.Process("m1")
	surviveAndMend(t, g, awaitFilled(t, g, "m3", "m2", "m1"), m1.Kill, func() { m1.Start() })
}

func TestCheckpointsSpreadToMastersThatJoin(t *testing.T) {
	g := start(t, "m1(s1)", briskRepairs)
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 2)
	g.Process("s1").Kill()
	g.Master("m2").Start()
	g.Master("m3").Start()
	awaitAlike(t, awaitFilled(t, g, "m1", "m2", "m3"))
	g.Process("s1").Start()
	call.await(client.Resumed, 1)
	awaitKnown(t, g, "m2", "m3")
	g.Process("m1").Freeze()
	call.awaitMore(client.Checkpointed)
	g.Process("m1").Kill()
	resumed(call, "")
}

func TestRunningSeDWritesToMastersThatJoin(t *testing.T) {
	g := start(t, "m1(s1)")
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	g.Master("m2").Start()
	g.Master("m3").Start()
	awaitFilled(t, g, "m2", "m3")
	awaitKnown(t, g, "m2", "m3")
	g.Process("m1").Kill()
	call.await(client.Checkpointed, len(call.seen(client.Checkpointed))+5)
	undisturbed(call)
}

func isPut(r *http.Request, folder string) bool {
	return r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/"+folder+"/")
}

func TestSeDDiesHalfwayThroughAnUpload(t *testing.T) {
	t.Parallel()
	s3 := tests3.Start(t)
	var hold, held atomic.Bool
	url := s3.Proxy(func(_ http.ResponseWriter, r *http.Request, forward func()) {
		if !isPut(r, "manifests") || !hold.Swap(false) {
			forward()
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		held.Store(true)
		<-r.Context().Done()
	})
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2)", Stores: []string{url}})
	call := watch[journal](t, g.Client(), "scribe", client.FilesTo(t.TempDir()))
	first := call.await(client.Checkpointed, 2).Node
	hold.Store(true)
	testenv.Eventually(t, "an upload is halfway", held.Load)
	left := filesIn(filepath.Join(s3.Dir, "calls"))
	if chunks := strings.Count(fmt.Sprint(left), "/chunks/"); chunks <= len(left)-chunks {
		t.Fatalf("no chunk lacks its manifest: %q", left)
	}
	g.Process(first).Kill()
	call.await(client.Resumed, 1)
	testenv.Eventually(t, "the pieces are swept", func() bool {
		return !slices.ContainsFunc(filesIn(s3.Dir), func(path string) bool { return slices.Contains(left, path) })
	})
	out := call.finish()
	text, err := os.ReadFile(out.File.Path())
	must(t, err)
	if out.ResumedAt == 0 || strings.Count(string(text), "\n") != out.Lines || len(call.seen(client.Warned)) > 0 {
		t.Errorf("got %+v with %q and the warnings %v", out, text, call.seen(client.Warned))
	}
}

func TestCallOutlastsAStoreThatIsFullOrStalls(t *testing.T) {
	for name, trouble := range map[string]func(w http.ResponseWriter, r *http.Request, over <-chan struct{}){
		"full": func(w http.ResponseWriter, _ *http.Request, _ <-chan struct{}) {
			http.Error(w, "<Error><Code>XMinioStorageFull</Code><Message>no room</Message></Error>", http.StatusInsufficientStorage)
		},
		"stalled": func(_ http.ResponseWriter, r *http.Request, over <-chan struct{}) {
			_, _ = io.CopyN(io.Discard, r.Body, r.ContentLength/2)
			<-over
			panic(http.ErrAbortHandler)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var begun atomic.Bool
			troubled, end := context.WithCancel(t.Context())
			defer end()
			url := tests3.Start(t).Proxy(func(w http.ResponseWriter, r *http.Request, forward func()) {
				if isPut(r, "calls") && begun.Load() && troubled.Err() == nil {
					trouble(w, r, troubled.Done())
				} else {
					forward()
				}
			})
			g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Stores: []string{url}})
			call := watch[tally](t, g.Client(), "count")
			call.await(client.Checkpointed, 1)
			begun.Store(true)
			if warning := call.await(client.Warned, 1); !strings.Contains(warning.Message, "the call goes on") {
				t.Errorf("the warning is %q", warning.Message)
			}
			call.awaitMore(client.Progressed)
			end()
			call.awaitMore(client.Checkpointed)
			undisturbed(call)
		})
	}
}

func TestUnchangedChunksAreSentOnceAndABrokenOneAgain(t *testing.T) {
	t.Parallel()
	var chunks atomic.Int32
	url := tests3.Start(t).Proxy(func(_ http.ResponseWriter, r *http.Request, forward func()) {
		if isPut(r, "chunks") && chunks.Add(1) == 1 {
			_, _ = io.CopyN(io.Discard, r.Body, r.ContentLength/2)
			panic(http.ErrAbortHandler)
		}
		forward()
	})
	g := testgrid.Start(t, testgrid.Options{Stores: []string{url}})
	s1 := g.Prepare("hoarder", "s1", "COPPICE_TOKEN="+g.Token("sed", "")).Start()
	g.AwaitNode("s1")
	call := watch[tally](t, g.Client(), "hoard")
	call.await(client.Checkpointed, 4)
	if sent := chunks.Load(); sent != 3 || len(call.seen(client.Warned)) > 0 {
		t.Errorf("two chunks and one break took %d transfers, with the warnings %v", sent, call.seen(client.Warned))
	}
	s1.Kill()
	s1.Start()
	resumed(call, "")
}
