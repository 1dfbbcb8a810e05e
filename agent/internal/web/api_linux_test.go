package web_test

import (
	"archive/zip"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// TestAPI has every operation of openapi.yaml succeed, and checks what each gives.
func TestAPI(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1 s2))"})
	admin, _ := enter(t, g.Admin)
	library, grid := g.User("ada")
	ada, _ := enter(t, grid)
	ada.succeeded = admin.succeeded
	ran := 0
	parts := []struct {
		name string
		test func(*testing.T, visitor)
	}{
		{"call", testCall}, {"upload", testUpload}, {"text stays text", testText}, {"array", testArray}, {"steering", testSteering},
		{"pages", testPages}, {"mistakes", testMistakes}, {"saved scripts", testSavedScripts},
		{"workflow", func(t *testing.T, v visitor) { testWorkflow(t, v, library) }},
		{"stream", func(t *testing.T, v visitor) { testStream(t, g, v, library) }},
		{"grid", func(t *testing.T, v visitor) { testGrid(t, admin.in(t), v) }},
		{"isolation", func(t *testing.T, v visitor) { testIsolation(t, g, v, admin.in(t)) }},
		{"session", func(t *testing.T, v visitor) { testSession(t, g, v) }},
	}
	for _, part := range parts {
		t.Run(part.name, func(t *testing.T) {
			ran++
			part.test(t, ada.in(t))
		})
	}
	doc, _ := contract()
	for _, path := range doc.Paths.Map() {
		for _, operation := range path.Operations() {
			if _, did := admin.succeeded.Load(operation.OperationID); !did && ran == len(parts) {
				t.Errorf("no test has %s succeed", operation.OperationID)
			}
		}
	}
	testenv.Eventually(t, "the spool is empty", func() bool {
		left, err := os.ReadDir(filepath.Join(g.Process("m1").Dir, "spool"))
		return err == nil && len(left) == 0
	})
}

func testCall(t *testing.T, v visitor) {
	const call = "\ufeff" + `{"service": "next", "input": 18446744073709551614, "key": "k", "name": "the last", "cpus": 1, "stay": true, "on": null}`
	job := v.run(call)
	v.get(job).gives("title", "the last").gives("user", "ada").gives("attempts.0.outcome", "succeeded")
	if got := v.get(job + "/result").text; got != "18446744073709551615\n" {
		t.Errorf("the result is %q", got)
	}
	if again := v.submit(call); again != job {
		t.Errorf("the same key made %s after %s", again, job)
	}
	v.do("GET "+job+"/logs/stream", nil).is(400, "only a command has a log")
	v.do("GET "+job+"/logs/text", nil).is(400, "only a command has a log")

	job = v.submit(`{"service": "next", "input": "x"}`)
	v.await(job, "state", "failed")
	v.do("GET "+job+"/result", nil).is(422, "expected an integer").gives("error.kind", "invalid")

	job = v.run(`{"service": "twins", "input": "t.txt"}`)
	v.get(job+"/files").gives("files.*.name", "t.txt 1/t.txt")
	v.get(job + "/files/1/t.txt").has("twin 1")
	v.get("/api/v1/services").gives("services.*.name", "command next twins")
	v.get("/api/v1/services/next").gives("profiles.0.input.format", "uint64")
	v.do("GET /api/v1/services/nxet", nil).is(404, `did you mean \"next\"`)
}

func unzip(t *testing.T, a answer) map[string]string {
	archive, err := zip.NewReader(strings.NewReader(a.text), int64(len(a.text)))
	must(t, err)
	files := make(map[string]string)
	for _, f := range archive.File {
		content, err := f.Open()
		must(t, err)
		text, err := io.ReadAll(content)
		must(t, err)
		files[f.Name] = string(text)
	}
	return files
}

func testUpload(t *testing.T, v visitor) {
	// The large file lies before the others, and is longer than what a reader would skip by reading.
	large := make([]byte, 5<<20+7)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(large)
	job := v.submit(form{
		"script@go.sh", `mkdir out; cp data/big out/a; echo "$1|$2|$X" >out/b; : >out/c; ln -s b out/link; echo said; echo warned >&2; exit 3`,
		"input@data/big", string(large), "input@", "", "arg", "", "arg", "$HOME *", "env", "X=y", "output", "out", "memory", "",
	})
	v.await(job, "state", "failed").gives("exit_code", "3").gives("title", "sh go.sh '' '$HOME *'")
	v.get(job+"/logs").gives("stdout", "said\n").gives("stderr", "warned\n")
	if got := v.get(job + "/logs/text").text; got != "said\nwarned\n" && got != "warned\nsaid\n" {
		t.Errorf("the log's text is %q", got)
	}
	v.get(job+"/result").gives("exit_code", "3").gives("stdout", "said\n").gives("files.*.name", "out/a out/b out/c")
	first := v.get(job+"/files?limit=2").gives("files.*.size", fmt.Sprint(len(large), " 11"))
	v.get(job+"/files?cursor="+first.field("next")).gives("files.*.name", "out/c").gives("more", "false")
	want := map[string]string{"out/a": string(large), "out/b": "|$HOME *|y\n", "out/c": ""}
	all := unzip(t, v.get(job+"/archive"))
	for name, content := range want {
		if v.get(job+"/files/"+name).text != content || v.get(job+"/files/"+url.PathEscape(name)).text != content || all[name] != content {
			t.Errorf("%s is not what the script wrote", name)
		}
	}
	v.do("GET "+job+"/files/out/link", nil).is(404, "has no file")

	tag := v.do("HEAD "+job+"/files/out/a", nil).is(200).Header.Get("ETag")
	if rest := v.with("Range", "bytes=5000000-").with("If-Range", tag).do("GET "+job+"/files/out/a", nil).is(206); rest.text != string(large[5_000_000:]) ||
		tag == "" || rest.Header.Get("Content-Range") != "bytes 5000000-5242886/5242887" {
		t.Errorf("a download does not go on where it broke off: %v", rest.Header)
	}
	for asked, part := range map[string]string{"1-5": "$HOME", "9-99": "y\n", "-2": "y\n", "-99": want["out/b"]} {
		if got := v.with("Range", "bytes="+asked).do("GET "+job+"/files/out/b", nil).is(206).text; got != part {
			t.Errorf("the bytes %s are %q", asked, got)
		}
	}
	for _, whole := range []visitor{v.with("Range", "bytes=0-1,3-4"), v.with("Range", "bytes=5-1"), v.with("Range", "bytes=1-").with("If-Range", `"old"`)} {
		whole.get(job + "/files/out/b").has(want["out/b"])
	}
	v.with("Range", "bytes=11-").do("GET "+job+"/files/out/b", nil).is(416, "has 11 bytes")
}

func testText(t *testing.T, v visitor) {
	const text = "<img src=x onerror=alert(1)>\x1b[2J\"'; é\r\nSet-Cookie: a=b"
	job := v.run(form{"script@w.sh", `printf %s "$1" | tee "$1.html"`, "arg", text, "name", text, "output", "*.html"})
	if raw := v.get(job).gives("title", text).text; strings.ContainsAny(raw, "<\x1b") {
		t.Errorf("the JSON has markup or an escape as it is: %s", raw)
	}
	next := v.follow(job + "/logs/stream")
	_, piece := next()
	if piece.gives("stdout", text); piece.Header.Get("X-Content-Type-Options") != "nosniff" {
		t.Error("a stream may be sniffed")
	}
	for path, name := range map[string]string{"/files/" + url.PathEscape(text+".html"): text + ".html", "/result": "", "/archive": ""} {
		h := v.get(job + path).Header
		kind, parameters, err := mime.ParseMediaType(h.Get("Content-Disposition"))
		if err != nil || kind != "attachment" || name != "" && parameters["filename"] != name || h.Get("Set-Cookie") != "" ||
			strings.Contains(h.Get("Content-Type"), "html") || h.Get("X-Content-Type-Options") != "nosniff" || !strings.Contains(h.Get("Content-Security-Policy"), "sandbox") {
			t.Errorf("%q could be shown as a page, or has lost its name: %v", path, h)
		}
	}
}

func testArray(t *testing.T, v visitor) {
	job := v.run(form{"script@a.sh", `echo "$COPPICE_TASK_INDEX" | tee n`, "array", "3-5", "output", "n"})
	first := v.get(job+"/tasks?limit=2").gives("more", "true")
	tasks := strings.Fields(first.field("tasks.*.task") + " " + v.get(job+"/tasks?cursor="+first.field("next")).gives("more", "false").field("tasks.*.task"))
	if slices.Sort(tasks); !slices.Equal(tasks, []string{"3", "4", "5"}) {
		t.Errorf("the pages have the tasks %v", tasks)
	}
	v.get(job+"?task=4").gives("task", "4")
	v.get(job+"/result?task=4").gives("stdout", "4\n")
	v.do("GET "+job+"/result", nil).is(400, "?task=")
	v.do("GET "+job+"?task=9", nil).is(404, "3-5")
	v.do("DELETE "+job+"?task=4", nil).is(400, "no parameter")
	if files := unzip(t, v.get(job+"/archive")); len(files) != 3 || files["task-5/n"] != "5\n" {
		t.Errorf("the archive holds %q", files)
	}
}

func testSteering(t *testing.T, v visitor) {
	job := v.submit(form{"script@steps.sh", steps, "arg", "100000", "checkpoint", "files", "checkpoint_every", "1h"})
	next := v.follow(job + "/logs/stream")
	if head, piece := next(); head != "event: log" || !strings.HasPrefix(piece.field("stdout"), "1\n") {
		t.Fatalf("the log starts with %s %s", head, piece.text)
	}
	v.do("GET "+job+"/result", nil).is(409, "no result yet")
	v.do("PATCH "+job, `{"checkpoint_every": "30m"}`).is(200)
	v.await(job, "interval", "every 30m0s, as its user asked")
	v.do("POST "+job+"/migrate", nil).is(200).gives("attempts.*.outcome", "moved running")
	v.get("/api/v1/work?window=1m&limit=1").gives("spans.0.job", filepath.Base(job)).gives("spans.0.attempt.outcome", "running").gives("more", "true")
	v.do("DELETE "+job, nil).is(200).gives("state", "cancelled")
	head, last := next()
	for head == "event: log" {
		head, last = next()
	}
	if last.gives("state", "cancelled"); head != "event: end" {
		t.Errorf("the log ends with %s", head)
	}
}

// all follows a list from page to page.
func (v visitor) all(path, field string) (found []string) {
	for cursor := ""; ; {
		page := v.get(path + "&cursor=" + url.QueryEscape(cursor))
		if found, cursor = append(found, strings.Fields(page.field(field))...), page.field("next"); page.field("more") == "false" {
			return found
		}
	}
}

func testPages(t *testing.T, v visitor) {
	for i := range 5 {
		v.run(fmt.Sprintf(`{"service": "next", "input": 1, "name": "Batch %d"}`, i%2))
	}
	for path, field := range map[string]string{
		"jobs?": "jobs.*.id", "jobs?search=batch&state=succeeded": "jobs.*.id", "nodes?": "nodes.*.name", "links?": "links.*.node", "power?": "nodes.*.name",
		"services?": "services.*.name", "work?": "spans.*.job", "events?kind=start,election": "events.*.number", "events?kind=start&order=newest": "events.*.number",
	} {
		whole, paged := strings.Fields(v.get("/api/v1/"+path).field(field)), v.all("/api/v1/"+path+"&limit=1", field)
		if len(whole) < 2 || !slices.Equal(whole, paged) {
			t.Errorf("%s gives %v at once, and %v in pages", path, whole, paged)
		}
	}
	v.get("/api/v1/jobs?search=BATCH").gives("jobs.*.title", "Batch 0 Batch 1 Batch 0 Batch 1 Batch 0")
	v.get("/api/v1/events?search=S2+attached&kind=attachment").gives("events.*.node", "s2")
	v.do("GET /api/v1/events?kind=start,electoin", nil).is(400, "no kind of event", "did you mean", "election")
	for _, list := range []string{"jobs", "events"} {
		v.do("GET /api/v1/"+list+"?search="+strings.Repeat("a", 201), nil).is(400, "fewer words")
	}
}

func testMistakes(_ *testing.T, v visitor) {
	before := v.get("/api/v1/jobs?limit=1").field("jobs.0.id")
	for _, c := range []struct {
		body any
		want string
	}{
		{``, "names no service"}, {`[1]`, "no JSON object"}, {`{"service": "next",}`, "no JSON object"}, {`{"service": "a b"}`, "service"},
		{`{"service": "next", "imput": 1}`, `did you mean \"input\"`}, {`{"service": "next", "cpus": "many"}`, "cpus: expected a whole number"},
		{`{"service": "next", "labels": {"a": "b"}}`, "holds a list or an object"}, {`{"service": "next", "input": {"a": 1, "a": 2}}`, "input: "},
		{`{"service": "command"}`, "multipart"}, {`{"service": "next", "checkpoint_every": 5}`, "checkpoint_every: "},
		{form{"arg", "1"}, "no script"}, {form{"script@a.sh", ""}, "is empty"},
		{form{"script@a", "x"}, "interpreter"}, {form{"script@a.sh", ":", "script@b.sh", ""}, "two scripts"},
		{form{"script@../a.sh", ""}, "not inside"}, {form{"script@a.sh", ":", "input@/etc/x", ""}, "not inside"}, {form{"script@a.sh", ":", "input@a.sh", ""}, "is taken"},
		{form{"script@a.sh", ":", "input@a.sh/b", ""}, "is taken"}, {form{"script@" + strings.Repeat("a", 300), ""}, "too long"},
		{form{"script@a.sh", ":", "input", "x"}, "no file name"}, {form{"script@a.sh", ":", "inputs@b", "x"}, "script or input"},
		{form{"script@a.sh", ":", "output", "../x"}, "not inside"}, {form{"script@a.sh", ":", "env", "X"}, "NAME=VALUE"},
		{form{"script@a.sh", ":", "cpus", "1", "cpus", "2"}, "twice"}, {form{"script@a.sh", ":", "checkpoint_every", "1m"}, "add checkpoint process"},
		{form{"script@a.sh", ":", "on", "\xff"}, "the SeD"}, {form{"script@a.sh", ":", "labels", "a=\xff"}, "labels"},
	} {
		v.do("POST /api/v1/jobs", c.body).is(400, c.want).gives("error.kind", "invalid")
	}
	cut := "--b\r\nContent-Disposition: form-data; name=script; filename=a.sh\r\n\r\necho\r\n--b\r\nContent-Disposition: form-data; name=input; filename=b\r\n\r\nhalf"
	for end := range len(cut) {
		v.with("Content-Type", "multipart/form-data; boundary=b").do("POST /api/v1/jobs", cut[:end+1]).is(400)
	}
	v.get("/api/v1/jobs?limit=1").gives("jobs.0.id", before)
	for path, want := range map[string]string{
		"jobs?limit=0": "1 to 1000", "jobs?cursor=x": "no cursor", "jobs?state=done": "not a state", "jobs?stat=failed": `did you mean \"state\"`,
		"jobs?search=%ff": "UTF-8", "jobs?all_users=maybe": "true or false", "work?window=5": "window: ", "events?order=up": "oldest or newest",
		"events/stream?after=x": "no event's number", "services/%ff": "UTF-8",
	} {
		v.do("GET /api/v1/"+path, nil).is(400, want)
	}
	v.do("GET /api/v1/jobs/x", nil).is(404, "no job's id")
	v.do("GET /api/v1/job", nil).is(404, "openapi.json").gives("error.kind", "not found")
	v.do("PUT /api/v1/jobs", nil).is(405, "GET or POST")
}

func testSavedScripts(_ *testing.T, v visitor) {
	const script = "#!/bin/sh\nif true; then\n\techo é\nfi\n"
	windows := strings.ReplaceAll(script, "\n", "\r\n")
	wide := "\xff\xfe"
	for _, r := range windows {
		wide += string([]byte{byte(r), 0})
	}
	for saved, want := range map[string]string{
		windows: "é\n", "\ufeff" + script: "é\n", wide: "é\n", strings.ReplaceAll(windows, "é", "\xe9"): "\ufffd\n",
		strings.ReplaceAll(script, "é", "'a\rb'"): "a\rb\n",
	} {
		v.get(v.run(form{"script@-my script", saved})+"/logs").gives("stdout", want)
	}
	v.get(v.run(form{"script@-a.PY", "print(6 * 7)"})+"/logs").gives("stdout", "42\n")
	v.get(v.run(form{"script", "a", "interpreter", "wc -c"})+"/logs").gives("stdout", "1 script\n")
}

func testWorkflow(t *testing.T, v visitor, library *client.Client) {
	id, err := flow.Submit(t.Context(), library, &flow.Flow{Name: "two", Tasks: []flow.Task{
		{Name: "count", Service: "next", Input: 1, Outputs: []flow.Output{{To: "write"}, {To: "again"}}},
		{Name: "again", Service: "next"},
		{Name: "write", Command: []string{"sh", "-c", "echo writing; seq 5000 >out"}},
	}})
	must(t, err)
	job := "/api/v1/jobs/" + string(id)
	v.await(job, "state", "succeeded")
	v.get(job+"/result").gives("again", "3")
	if got := v.get(job + "/result?task=count").text; got != "2\n" {
		t.Errorf("the first task gave %q", got)
	}
	v.get(job+"/logs?task=write").gives("stdout", "writing\n")
	v.get(job + "/files/" + v.get(job+"/files").field("files.0.name")).has("\n4999\n5000\n")
}

func testStream(t *testing.T, g *testgrid.Grid, v visitor, library *client.Client) {
	const name = "<script>alert(1)</script>"
	f := &flow.Flow{Name: name, Tasks: []flow.Task{{Name: "a", Service: "next", Work: 1, Outputs: []flow.Output{{To: "b", Size: 10}}}, {Name: "b", Service: "next", Work: 1}}}
	done := make(chan struct{})
	var stream sync.WaitGroup
	defer stream.Wait()
	defer close(done)
	stream.Go(func() {
		for _, err := range flow.Stream[any](t.Context(), library, f, func(yield func(uint64) bool) {
			yield(1)
			<-done
		}) {
			if err != nil {
				t.Error(err)
			}
		}
	})
	var listed answer
	testenv.Eventually(t, "the flow has a plan", func() bool {
		listed = v.get("/api/v1/flows")
		return strings.HasPrefix(listed.field("flows.0.plan.placement.b"), "s")
	})
	path := "/api/v1/flows/" + listed.gives("flows.0.name", name).field("flows.0.id") + "/picture"
	if picture := v.get(path).has("<svg", "&lt;script"); strings.Contains(picture.text, "<script") || !strings.Contains(picture.Header.Get("Content-Security-Policy"), "sandbox") {
		t.Error("the picture could run a script")
	}
	_, grid := g.User("eve")
	eve, _ := enter(t, grid)
	eve.get("/api/v1/flows").gives("flows", "[]")
	eve.do("GET "+path, nil).is(404)
}

func testGrid(_ *testing.T, admin, user visitor) {
	user.get("/healthz").gives("status", "ok")
	user.get("/api/v1/openapi.json").gives("info.title", "Coppice")
	user.get("/api/v1/session").gives("user", "ada").gives("role", "user").gives("master", "m1")
	user.get("/api/v1/nodes").gives("nodes.*.name", "a1 m1 s1 s2").gives("nodes.*.parent", "m1  a1 a1")
	user.get("/api/v1/stores").gives("stores.*.ok", "true")
	user.get("/api/v1/shares").gives("users.*.name", "ada")
	admin.get("/api/v1/shares").has(`"ada"`, `"admin"`)
	for _, action := range []string{"drain", "resume", "sleep", "wake"} {
		user.do("POST /api/v1/nodes/s1/"+action, nil).is(http.StatusForbidden, "needs the role admin")
	}
	admin.do("POST /api/v1/nodes/s1/drain", nil).is(http.StatusAccepted)
	admin.await("/api/v1/nodes", "nodes.2.state", "drained")
	admin.do("POST /api/v1/nodes/s1/resume", nil).is(http.StatusAccepted)
	admin.await("/api/v1/nodes", "nodes.2.state", "running")
	admin.do("POST /api/v1/nodes/s1/sleep", nil).is(409, "sleep-command")
	admin.do("POST /api/v1/nodes/s9/drain", nil).is(404, "did you mean")
	_, first := admin.follow("/api/v1/events/stream")()
	first.gives("number", "1")
	admin.get("/metrics")
	admin.get("/metrics/targets")
}
