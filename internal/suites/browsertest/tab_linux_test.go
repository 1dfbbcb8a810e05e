package browsertest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// finders are in scope in every script of a test. They find things as a user does, by their words.
const finders = `
const all = (selector) => [...document.querySelectorAll(selector)];
const text = (selector) => all(selector).map((e) => e.innerText).join("\n");
const nameOf = (e) => (e.ariaLabel ?? e.labels?.[0]?.textContent ?? e.textContent).trim();
const named = (name) => [...(document.querySelector("dialog") ?? document).querySelectorAll("a, button, summary, input, select, textarea")]
	.findLast((e) => nameOf(e) === name && e.checkVisibility());
const rows = (selector) => all(selector + " tbody tr").map((row) => [...row.cells].map((cell) => cell.textContent).join("|"));
const soon = async (holds) => Boolean(holds()) || new Promise((go) => setTimeout(go, 80, false));
const asked = (part) => performance.getEntriesByType("resource").filter((entry) => entry.name.includes(part)).length;
`

// tab is a browser with one page. It fails the test on every error in the console, which includes
// each breach of the content security policy.
type tab struct {
	t         testing.TB
	ctx       context.Context
	downloads string

	mu        sync.Mutex
	errors    []string
	tolerated []string
}

func newTab(t testing.TB) *tab {
	b := &tab{t: t, downloads: t.TempDir()}
	// chromedp turns the sandbox off for root, and only for root.
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium", "apt-get install chromium")), chromedp.DisableGPU, chromedp.WindowSize(1360, 900),
		chromedp.StartTimeout(testenv.Patience), chromedp.Env("XDG_CONFIG_HOME="+t.TempDir(), "XDG_CACHE_HOME="+t.TempDir()),
		chromedp.IgnoreCertErrors, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(b.hear))
	b.ctx = ctx
	t.Cleanup(func() {
		b.checkConsole()
		_ = chromedp.Cancel(ctx)
		closeTab()
		stopBrowser()
	})
	must(t, chromedp.Do(ctx))
	_, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.downloads})
	must(t, err)
	return b
}

func (b *tab) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		details, _ := json.Marshal(e.ExceptionDetails)
		b.errors = append(b.errors, string(details))
	case *runtime.EventConsoleAPICalled:
		args, _ := json.Marshal(e.Args)
		b.errors = append(b.errors, string(args))
	case *log.EventEntryAdded:
		line := e.Entry.Text + " " + e.Entry.URL
		for _, part := range b.tolerated {
			if e.Entry.Source == "network" && strings.Contains(line, part) {
				return
			}
		}
		if e.Entry.Level == "error" {
			b.errors = append(b.errors, line)
		}
	}
}

// tolerate lets requests fail from now on, if the browser's words for it hold one of the parts.
func (b *tab) tolerate(parts ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tolerated = parts
}

func (b *tab) checkConsole() {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, line := range b.errors {
		b.t.Errorf("the console has: %.600s", line)
	}
	b.errors = nil
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testenv.Patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

// try gives an expression's value as text. The arguments are put into it as JSON.
func (b *tab) try(expression string, args ...any) (string, error) {
	quoted := make([]any, len(args))
	for i, arg := range args {
		quoted[i], _ = json.Marshal(arg)
	}
	ctx, cancel := context.WithTimeout(b.ctx, testenv.Patience)
	defer cancel()
	script := "(async () => {" + finders + "return String(await (" + fmt.Sprintf(expression, quoted...) + "))})()"
	return chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
}

func (b *tab) eval(expression string, args ...any) string {
	b.t.Helper()
	value, err := b.try(expression, args...)
	must(b.t, err)
	return value
}

func (b *tab) expect(want, expression string, args ...any) {
	b.t.Helper()
	if got := b.eval(expression, args...); got != want {
		b.t.Errorf("%s is %.500q, want %q", expression, got, want)
	}
}

// await waits until an expression is true, also through navigations.
func (b *tab) await(expression string, args ...any) {
	b.t.Helper()
	var value string
	var err error
	defer func() {
		if value != "true" {
			page, _ := b.try(`location.href + "\n" + document.body.innerText`)
			b.t.Logf("the last error is %v, and the page is %.3000s", err, page)
		}
	}()
	testenv.Eventually(b.t, fmt.Sprint(expression, args), func() bool {
		value, err = b.try("soon(() => "+expression+")", args...)
		return value == "true"
	})
}

func (b *tab) awaitText(selector, part string) {
	b.t.Helper()
	b.await(`text(%s).includes(%s)`, selector, part)
}

// visit opens a page of the dashboard, and waits until it has loaded.
func (b *tab) visit(hash string) {
	b.t.Helper()
	b.eval(`location.hash === %[1]s || new Promise((done) => { addEventListener("hashchange", done); location.hash = %[1]s })`, hash)
	b.await(`text("h1") && !text(".loading")`)
}

func (b *tab) click(name string) {
	b.t.Helper()
	b.await(`named(%[1]s) && (named(%[1]s).click(), true)`, name)
}

func (b *tab) fill(label, value string) {
	b.t.Helper()
	b.await(`named(%s)`, label)
	b.expect(value, `((e) => (e.value = %s, ["input", "change"].map((type) => e.dispatchEvent(new Event(type, {bubbles: true}))), e.value))(named(%s))`, value, label)
}

func (b *tab) choose(selector string, paths ...string) {
	b.t.Helper()
	b.do(chromedp.SetUploadFiles(chromedp.CSS(selector), paths, chromedp.NodeReady))
}

func (b *tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// tabTo presses Tab until the focus is on something whose name starts so.
func (b *tab) tabTo(name string) {
	b.t.Helper()
	for range 100 {
		if b.eval(`document.activeElement !== document.body && nameOf(document.activeElement).startsWith(%s)`, name) == "true" {
			b.expect("solid", `getComputedStyle(document.activeElement).outlineStyle`)
			return
		}
		b.press("\t")
	}
	b.t.Fatalf("Tab never reaches %q", name)
}

// download clicks a link, and returns the file that arrives.
func (b *tab) download(name string) string {
	b.t.Helper()
	b.click(name)
	return b.downloaded(name)
}

func (b *tab) downloaded(name string) string {
	b.t.Helper()
	var content []byte
	testenv.Eventually(b.t, name+" is downloaded", func() bool {
		content, _ = os.ReadFile(filepath.Join(b.downloads, name))
		return len(content) > 0
	})
	must(b.t, os.Remove(filepath.Join(b.downloads, name)))
	return string(content)
}
