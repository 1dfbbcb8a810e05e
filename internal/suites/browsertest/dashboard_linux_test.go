package browsertest

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestDashboard(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(a1(s1) s2)", Masters: 3, Env: []string{"COPPICE_UPLOAD_LIMIT=1MiB"}})
	r.User("ada")
	r.step(t, "a user signs in by token and keyboard", signInByToken)
	r.step(t, "a service is called and cancelled by keyboard", useTheKeyboard)
	r.step(t, "a session that ends leads to the sign-in", loseTheSession)
	r.step(t, "an admin signs in by link", (*rig).signInByLink)
	r.step(t, "the tree shows a suspicion and a reattachment", watchTheTree)
	r.step(t, "an admin migrates and drains", steerNodes)
	r.step(t, "a script outlives its SeD", runAScript)
	r.step(t, "the page outlives a leader and its own master", changeLeaders)
}

func signInByToken(r *rig) {
	entry := r.entry(r.UserFile("ada"))
	r.tolerate("401")
	r.do(chromedp.Navigate(entry.URL + "/#/services"))
	r.await(`document.activeElement.name === "token"`)
	r.press("wrong" + kb.Enter)
	r.await(`text("[role=alert]") && document.activeElement.name === "token"`)
	r.press(entry.Token + kb.Enter)
	r.awaitText("h1", "Services")
	r.tolerate()
	r.awaitText(".who", "ada")
	r.expect("", "document.cookie")
	r.expect("false", `text("nav").includes("Store")`)
}

func useTheKeyboard(r *rig) {
	r.awaitText("table", "anneal")
	// chromedp types the slash even if the page takes the key.
	r.press("/" + kb.Backspace + "ann")
	r.await(`rows("main").length === 1`)
	r.tabTo("anneal")
	r.press(kb.Enter)
	r.await(`named("Value")`)
	r.tabTo("Value")
	r.press("100000" + kb.Enter)
	id := r.awaitJob("running")

	r.tabTo("Cancel job")
	r.await(`text(".progress")`)
	r.eval(`getSelection().selectAllChildren(all("h1")[0])`)
	r.await(`text(".progress") !== %s`, r.eval(`text(".progress")`))
	r.expect("Cancel job|Job "+id+" · anneal", `nameOf(document.activeElement) + "|" + getSelection()`)
	r.press(kb.Enter + kb.Escape)
	r.await(`!text("dialog") && nameOf(document.activeElement) === "Cancel job"`)
	r.press(kb.Enter)
	r.tabTo("Cancel the job")
	r.press(kb.Enter)
	r.awaitJob("cancelled")

	r.tabTo("Tree")
	r.press(kb.Enter)
	r.awaitText(".tree", "s2")
	r.tabTo("s2:")
	r.press(" ")
	r.awaitText(".node-panel", "anneal, command, echo")
	r.expect("undefined", `named("Drain s2")`)
}

func loseTheSession(r *rig) {
	r.visit("#/jobs")
	r.tolerate("401")
	r.run("ui", "--revoke", "--config", r.UserFile("ada"))
	r.awaitText("h1", "Sign in")
	r.await(`all("[name=next]")[0].value === "#/jobs"`)
	r.tolerate()
}
