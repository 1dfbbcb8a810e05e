package browsertest

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/coppice-grid/coppice/internal/testgrid"
)

var (
	shots   = flag.String("shots", "", "save a screenshot of every page in this `folder`: empty and busy, light and dark, wide and narrow")
	picture = flag.String("picture", "", "save the overview of the busy grid in this `file`")
)

var sections = []string{"overview", "jobs", "run", "services", "tree", "work", "flows", "links", "shares", "power", "store", "events"}

func TestEveryPage(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Env: []string{"BED=" + filepath.Join(t.TempDir(), "pid"), `COPPICE_WAKE_COMMAND=kill -CONT "$(cat "$BED")"`}})
	r.do(chromedp.Navigate(r.entry(r.ClientFile).URL + "/login"))
	r.inspect("empty-login")
	r.signInByLink()
	for _, name := range sections {
		r.visit("#/" + name)
		r.inspect("empty-" + name)
	}

	for _, page := range r.makeBusy() {
		r.visit(page.hash)
		r.awaitText("main", page.shows)
		r.inspect("busy-" + page.name)
	}

	r.visit("#/events?kind=restart")
	r.click("1")
	r.await(`document.title === "running · Job 1 · ocean model · Coppice"`)

	r.step(t, "a form keeps integers exact", callThroughAForm)
	r.step(t, "markup and escapes stay text", showHostileText)
	r.step(t, "a long log is bounded", showALongLog)

	r.visit("#/run")
	r.fill("Kind", "files")
	r.click("Resources and limits")
	r.inspect("busy-run")
	r.visit("#/tree?node=node-1")
	r.click("Drain node-1")
	r.inspect("busy-dialog")
	r.visit("#/power")
	r.click("Wake spare")
	r.awaitText("#toast", "spare is being woken")
	r.showALargeGrid()
	r.visit("#/power")
	r.await(`named("Sleep spare")`)
	r.click("Sign out")
	r.awaitText("h1", "Sign in")
}

// inspect checks what holds for every page, at both widths.
func (r *rig) inspect(name string) {
	r.t.Helper()
	r.await(`all("main img").every((img) => (img.scrollIntoView(), img.naturalWidth > 0))`)
	for _, width := range []int64{390, 1360} {
		r.do(chromedp.EmulateViewport(width, 860))
		r.expect(name, `%s + (document.documentElement.scrollWidth > innerWidth ? " is too wide" : "")`, name)
		r.expect(name, `%s + all("a, button, input, select, textarea").filter((e) => e.checkVisibility() && !nameOf(e)).map((e) => e.outerHTML)`, name)
		r.expect(name, `%s + text("[role=alert]").trim() + (text("main").match(/undefined|NaN|\[object/) ?? "")`, name)
		if *shots == "" {
			continue
		}
		for _, scheme := range []string{"dark", "light"} {
			_, err := chromedp.Call(r.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			must(r.t, err)
			r.eval("scrollTo(0, 0)")
			r.save(filepath.Join(*shots, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)), chromedp.FullScreenshot(100))
		}
	}
}

func (r *rig) save(path string, shoot chromedp.Action[[]byte]) {
	r.t.Helper()
	image, err := chromedp.Run(r.ctx, shoot)
	must(r.t, err)
	must(r.t, os.WriteFile(path, image, 0o644))
}

type busyPage struct{ name, hash, shows string }

// makeBusy gives the grid something of everything, and returns the pages that show it.
func (r *rig) makeBusy() []busyPage {
	// A picture needs more nodes and a longer history than the checks do.
	seds, seconds := 3, 1
	if *shots != "" || *picture != "" {
		seds, seconds = 6, 12
	}
	const watts = "COPPICE_WATTS=idle=90,busy=240,asleep=5"
	r.AwaitNode(r.Node("agent", "rack-a").Start().Name)
	for i := 1; i <= seds; i++ {
		r.Node("sed", fmt.Sprint("node-", i), "COPPICE_SLOTS=3", "COPPICE_PARENT="+[]string{"m1", "rack-a"}[i%2], "COPPICE_LABELS=site=lab",
			watts).Start()
	}
	r.AwaitNode(r.Node("sed", "spare", watts, `COPPICE_SLEEP_COMMAND=echo $COPPICE_NODE_PID >"$BED"; kill -STOP $COPPICE_NODE_PID`).Start().Name)
	r.visit("#/power")
	r.click("Sleep spare")
	r.click("Sleep")
	r.awaitText("#toast", "spare is going to sleep")
	for i := 1; i <= seds; i++ {
		r.AwaitNode(fmt.Sprint("node-", i))
	}
	r.User("physics")
	r.await(`rows("main").at(-1).startsWith("spare|asleep")`)
	squares := func(until any, flags ...string) string {
		flags = append([]string{"run", "--detach", "--checkpoint", "files", "--checkpoint-every", "2s", "--input", "squares.py", "--output", "sum.txt"}, flags...)
		return r.run(append(flags, "--", "python3", "squares.py", fmt.Sprint(until))...)
	}
	restarted := squares("forever", "--name", "ocean model")
	array := squares((seconds+2)/3, "--array", fmt.Sprint("1-", 2*seds), "--name", "warm-up", "--config", r.UserFile("physics"))
	done := squares(seconds, "--name", "calibration")
	failed := r.run("run", "--detach", "--name", "mesh", "--", "python3", "-c", "import mesh")
	value := r.run("call", "--detach", "echo", `{"Seed": 7, "Weights": [1, 2, 3]}`)
	progressing := r.run("call", "--detach", "anneal", "2000")

	r.visit("#/jobs/" + restarted)
	r.await(`all(".mark").length > %s`, seconds/4)
	victim := r.Process(r.eval(`rows("main").at(-1).split("|")[1]`))
	victim.Kill()
	r.await(`all(".bar.bad").length`)
	r.AwaitNode(victim.Start().Name)
	r.run("job", "migrate", progressing)
	squares(seconds/3+1, "--name", "sweep", "--array", fmt.Sprint("1-", 5*seconds), "--config", r.UserFile("physics"))
	queued := squares(1, "--name", "burst", "--labels", "site=cloud")
	for _, id := range []string{array, done} {
		r.visit("#/jobs/" + id)
		r.awaitJob("succeeded")
	}

	if *picture != "" {
		r.visit("#/overview")
		r.await(`all(".bar.good").filter((bar) => bar.title.includes("sweep")).length > 20 && text("main").includes("Healthy")`)
		r.do(chromedp.EmulateViewport(1360, 860))
		r.save(*picture, chromedp.CaptureScreenshot())
	}

	workflow := r.run("flow", "run", "--detach", "words.yaml")
	stream := r.command("flow", "run", "words.yaml", "--items", "-")
	items, err := stream.StdinPipe()
	must(r.t, err)
	must(r.t, stream.Start())
	r.t.Cleanup(func() {
		_ = stream.Process.Kill()
		_ = stream.Wait()
	})
	fmt.Fprintln(items, "One line")

	return []busyPage{
		{"overview", "#/overview", "Healthy"},
		{"jobs", "#/jobs?users=all", "physics"},
		{"job-restarted", "#/jobs/" + restarted, "the sum is"},
		{"job-done", "#/jobs/" + done, "sum.txt"},
		{"job-failed", "#/jobs/" + failed, "No module named"},
		{"job-value", "#/jobs/" + value, `"Seed": 7`},
		{"job-progress", "#/jobs/" + progressing, "of 2,000"},
		{"job-queued", "#/jobs/" + queued, "site=cloud"},
		{"job-array", "#/jobs/" + array, "Task 2"},
		{"job-task", "#/jobs/" + array + "?task=2", "sum.txt"},
		{"job-workflow", "#/jobs/" + workflow, `"count": 3`},
		{"services", "#/services", "Returns its input"},
		{"service", "#/services/echo", "Where the generator starts"},
		{"tree", "#/tree?node=node-1", "site=lab"},
		{"work", "#/work", "attempts on"},
		{"flows", "#/flows", "Bottleneck"},
		{"links", "#/links", "rack-a"},
		{"shares", "#/shares", "physics"},
		{"power", "#/power", " W\n"},
		{"store", "#/store", "healthy"},
		{"events", "#/events", "restart"},
	}
}
