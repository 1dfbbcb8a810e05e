package browsertest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

func runAScript(r *rig) {
	gate := filepath.Join(r.open, "the gate")
	r.visit("#/run")
	r.eval(`window.EventSource = class extends EventSource { constructor(url) { window.stream = super(url) } }`)
	r.choose("[name=script]", filepath.Join(r.dir, "squares.py"))
	r.choose("[multiple]:not([webkitdirectory])", r.write("large", strings.Repeat("x", 2<<20)))
	r.choose("[webkitdirectory]", filepath.Dir(filepath.Dir(r.write("data/deep/a.txt", "an input"))))
	r.awaitText("form", "data/ 1 file")
	r.fill("Arguments", `"`+gate+`"`)
	r.fill("Kind", "files")
	r.fill("Interval", "soon")
	r.click("Run")
	r.awaitText(".notice", "an upload may have 1 MiB")
	r.click("Remove large")
	r.tolerate("400")
	r.click("Run")
	r.awaitText(".notice", "soon")
	r.fill("Interval", "1s")
	r.click("Run")
	id := r.awaitJob("running")
	r.tolerate()
	r.awaitText(".log", "step 3: the sum is 14")
	r.await(`all(".mark").length > 0`)

	// A tab that is hidden lets go of its stream, and on its return shows nothing twice.
	setHidden := `(Object.defineProperty(document, "hidden", {value: %s, configurable: true}), document.dispatchEvent(new Event("visibilitychange")))`
	r.eval(setHidden, true)
	r.expect("true", `window.stream.readyState === EventSource.CLOSED`)
	r.eval(setHidden, false)
	r.await(`text(".log").length > %s + 100`, len(r.eval(`text(".log")`)))
	r.expect("1", `text(".log").match(/step 3:/g).length`)

	first := r.eval(`rows("main").at(-1).split("|")[1]`)
	r.Process(first).Kill()
	r.await(`rows("main").some((row) => row.includes(%s)) && rows("main").at(-1).includes("|running|a checkpoint")`, first+"|lost")
	r.expect("true", `all(".bar.bad").some((bar) => bar.ariaLabel.includes("lost on " + %s)) && all(".bar.busy").length === 1`, first)
	r.await(`/began at step [1-9]/.test(text(".log"))`)
	must(r.t, os.WriteFile(gate, nil, 0o644))
	r.awaitJob("succeeded")
	r.expect("true", `/Work saved\s+[1-9]/.test(text(".tiles"))`)

	var n, total int
	_, err := fmt.Sscan(r.download("sum.txt"), &n, &total)
	if must(r.t, err); n < 3 || total != n*(n+1)*(2*n+1)/6 {
		r.t.Errorf("the squares up to %d add up to %d", n, total)
	}
	r.click("data/deep/a.txt")
	if got := r.downloaded("a.txt"); got != "an input" {
		r.t.Errorf("the input came back as %q", got)
	}

	r.visit("#/jobs")
	r.fill("Search by id, name, user or node", "squares "+first)
	r.fill("State", "succeeded")
	r.await(`rows("main").length === 1 && rows("main")[0].startsWith(%s)`, id+"|")
}

func callThroughAForm(r *rig) {
	r.visit("#/services/echo")
	r.awaitText("form", "files, which the page cannot send")
	r.fill("Seed", "18446744073709551616")
	r.expect("The most is 18446744073709551615.", `named("Seed").validationMessage`)
	for label, value := range map[string]string{
		"Seed": "18446744073709551615", "Scale": ".5", "Label": `a "b", c`, "Exact": "true", "Weights": "[9007199254740993, -1]", "Cols": "255",
	} {
		r.fill(label, value)
	}
	r.click("Edit as JSON")
	r.expect("true", `named("JSON").value.includes('"Weights": [9007199254740993, -1]')`)
	r.click("Edit as JSON")
	r.click("Call")
	r.awaitJob("succeeded")
	r.await(`text("pre")`)
	var got order
	must(r.t, json.Unmarshal([]byte(r.eval(`text("pre")`)), &got))
	if want := `{18446744073709551615 0.5 a "b", c true [9007199254740993 -1] {0 255} <nil>}`; fmt.Sprint(got) != want {
		r.t.Errorf("the page shows %v, want %s", got, want)
	}
}

func showHostileText(r *rig) {
	const (
		markup = `<img id=planted src=x onerror=alert(1)>`
		page   = `<h1 id=planted>hello</h1>`
	)
	script := `printf '%s \033[31mred\033]0;title\007\n' "$1"; printf '%s' "$2" >page.html; touch "$1$(printf '\033[2J\342\200\256')txt.exe"`
	r.visit("#/run")
	r.choose("[name=script]", r.write("hostile.sh", script))
	r.fill("Arguments", "'"+markup+"' '"+page+"'")
	r.fill("Name", markup)
	r.click("Run")
	id := r.awaitJob("succeeded")
	r.awaitText("h1", markup)
	r.awaitText(".log", markup+` \x1b[31mred\x1b]0;title\x07`)
	r.await(`rows("main").some((row) => row.startsWith(%s) && row.includes("txt.exe") && !/[\x1b\u202e]/.test(row))`, markup)

	// Without the link's wish for a download, the server's headers alone decide.
	r.eval(`location.assign(named("page.html").href)`)
	if got := r.downloaded("page.html"); got != page {
		r.t.Errorf("the page came as %q", got)
	}
	r.eval(`location.assign(named("Download").href)`)
	if got := r.downloaded("job-" + id + ".log"); got != markup+" \x1b[31mred\x1b]0;title\a\n" {
		r.t.Errorf("the log came as %q", got)
	}
	for _, hash := range []string{"#/jobs/" + id, "#/jobs", "#/work"} {
		r.visit(hash)
		r.await(`text("main").includes(%[1]s) || all(".bar").some((bar) => bar.title.includes(%[1]s))`, markup)
		r.expect("0", `all("#planted").length`)
	}
}

func showALongLog(r *rig) {
	r.visit("#/jobs/" + r.run("run", "--detach", "--", "seq", "100000"))
	r.await(`all(".log")[0].textContent.endsWith("\n99999\n100000\n")`)
	r.expect("true", `all(".log")[0].textContent.length <= 100000 && all(".log")[0].scrollTop > 0`)
	r.awaitText("main", "Only the end is shown")
}
