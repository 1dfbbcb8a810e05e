package browsertest

import (
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

func watchTheTree(r *rig) {
	r.visit("#/tree")
	r.await(`all('[data-key="branch a1"] [data-key=s1]').length`)
	// A mark may give way to the next before the test looks.
	r.eval(`(window.seen = new Set(), new MutationObserver(() => all(".node").forEach((node) => seen.add(node.title.split(", 0")[0])))
		.observe(document.body, {subtree: true, childList: true, attributes: true}))`)
	r.Process("a1").Freeze()
	r.await(`seen.has("a1: agent, suspected") && seen.has("s1: reattached")`)
	r.await(`all("[data-key=s1]").length && !all('[data-key="branch a1"] [data-key=s1]').length`)
	r.awaitText(".node-panel", "reattachment s1")
	r.Process("a1").Kill()
}

func steerNodes(r *rig) {
	id := r.endless()
	r.visit("#/jobs/" + id)
	r.awaitJob("running")
	r.click("Checkpoint interval")
	r.fill("Time between checkpoints", "7s")
	r.click("Change")
	r.await(`/checkpoints: .*7s/.test(text("main"))`)
	from := r.eval(`rows("main").at(-1).split("|")[1]`)
	r.click(from)
	r.click("Migrate its jobs")
	r.click("Migrate")
	r.awaitText("#toast", "The jobs have left "+from)
	r.click("Drain " + from)
	r.click("Drain")
	r.awaitText(".node-panel .badge", "drained")
	r.click("Resume " + from)
	r.await(`named(%s)`, "Drain "+from)

	r.visit("#/jobs/" + id)
	r.await(`all(".bar.moved").length === 1`)
	r.click("Cancel job")
	r.click("Cancel the job")
	r.awaitJob("cancelled")
}

func changeLeaders(r *rig) {
	id := r.endless()
	openAt := func(scheme, master string) string {
		origin := scheme + "://" + r.AwaitNode(master).GetAddress()
		r.do(chromedp.Navigate(origin + "/#/jobs/" + id))
		r.awaitJob("running")
		r.await(`text(".log") && asked("/session/handover")`)
		return origin
	}
	carriesOn := func() {
		r.await(`!text("#banner") && text(".log") && text("#state") === "running"`)
		r.await(`text(".log").length > %s && text(".tiles") !== %s && !text("#banner")`, len(r.eval(`text(".log")`)), r.eval(`text(".tiles")`))
		r.expect("#/jobs/"+id, "location.hash")
	}
	r.tolerate("net::ERR_", "503")

	first := r.Leader()
	origin := openAt("http", map[bool]string{true: "m2", false: "m1"}[first.Name == "m1"])
	r.eval("window.stayed = true")
	first.Kill()
	r.Leader()
	carriesOn()
	r.expect("true "+origin, `window.stayed + " " + location.origin`)

	r.AwaitNode(first.Start().Name)
	second := r.Leader()
	origin = openAt("http", second.Name)
	second.Kill()
	// On loopback all masters share the cookie, which would hide a handover that does not work.
	_, err := chromedp.Call(r.ctx, network.ClearBrowserCookies, cdp.Empty{})
	must(r.t, err)
	r.await(`location.origin !== %s`, origin)
	carriesOn()

	// A master that is frozen counts as gone too, and a form that has been edited is not left unasked.
	// This time the page comes by HTTPS.
	r.AwaitNode(second.Start().Name)
	third := r.eval(`text(".who small").split(" at ")[1]`)
	origin = openAt("https", third)
	r.visit("#/run")
	r.fill("Name", "typed")
	r.Process(third).Freeze()
	r.awaitText("#banner", "You can go on at")
	r.inspect("gone")
	r.expect("typed "+origin, `named("Name").value + " " + location.origin`)
	r.click(r.eval(`all("#banner a")[0].textContent`))
	r.await(`location.origin !== %s && text("h1") === "Run a script"`, origin)
	r.expect("https:", "location.protocol")
	r.visit("#/jobs/" + id)
	r.click("Cancel job")
	r.click("Cancel the job")
	r.awaitJob("cancelled")
}
