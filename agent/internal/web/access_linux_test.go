package web_test

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/web"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// fill makes a request's line of a route's pattern.
func fill(pattern, id string) string {
	return strings.NewReplacer("{$}", "", "{id}", id, "{file...}", "index.html", "{name...}", "secret", "{name}", "s1", "{action}", "resume").Replace(pattern)
}

func testIsolation(t *testing.T, g *testgrid.Grid, owner, admin visitor) {
	ended := owner.run(form{"script@secret.sh", "echo secret | tee secret", "output", "secret", "array", "1"})
	running := owner.submit(form{"script@secret.sh", "echo secret\n" + steps, "arg", "100000", "checkpoint", "files", "checkpoint_every", "100ms"})
	owner.await("/api/v1/events?kind=checkpoint&order=newest", "events.0.call", path.Base(running))
	_, grid := g.User("bob")
	bob, _ := enter(t, grid)
	nobody := stranger(t, bob.url)
	for _, r := range web.Routes() {
		if open := strings.Contains(r.Pattern, " /login") || r.Pattern == "GET /healthz"; open != r.Public {
			t.Errorf("%s is public: %v", r.Pattern, r.Public)
		} else if open {
			continue
		}
		for _, v := range []visitor{nobody, nobody.bearing("coppice-token-" + strings.Repeat("a", 26))} {
			v.do(fill(r.Pattern, path.Base(ended)), nil).is(http.StatusUnauthorized)
		}
		for _, job := range []string{ended, running} {
			line := fill(r.Pattern, path.Base(job))
			body := map[bool]any{true: `{"checkpoint_every": "1s"}`}[strings.HasPrefix(line, "PATCH")]
			switch {
			case strings.Contains(r.Pattern, "/jobs/{id}"):
				// The answer is the one for a job that does not exist.
				absent := strings.ReplaceAll(bob.do(fill(r.Pattern, "999999"), body).text, "999999", path.Base(job))
				if bob.do(line, body).is(http.StatusNotFound, absent); strings.Contains(r.Query, "task") {
					bob.do(line+"?task=1", body).is(http.StatusNotFound, absent)
				}
			case strings.HasPrefix(line, "GET") && !strings.HasSuffix(line, "/stream") && !strings.Contains(r.Pattern, "{"):
				if text := bob.do(line, nil).text; strings.Contains(text, `"ada"`) || strings.Contains(text, "secret.sh") {
					t.Errorf("%s shows bob something of ada's: %.500s", line, text)
				}
			}
		}
	}
	nobody.do("GET /nowhere", nil).is(http.StatusUnauthorized)
	nobody.do("GET /login/..%2fapp%2findex.html", nil).is(http.StatusNotFound)
	bob.do("GET /api/v1/jobs?all_users=true", nil).is(http.StatusForbidden)
	bob.get("/api/v1/jobs?search=ada").gives("jobs", "[]")
	admin.get("/api/v1/jobs?all_users=true&limit=1").gives("jobs.0.user", "ada")
	owner.do("DELETE "+running, nil).is(200).gives("reason", "cancelled by ada")

	// Bob's own event comes after all of ada's.
	own := bob.submit(form{"script@s.sh", steps, "arg", "100000", "checkpoint", "files", "checkpoint_every", "100ms"})
	for next := bob.follow("/api/v1/events/stream"); ; {
		if _, e := next(); e.field("user") == "bob" {
			break
		} else if e.field("user") == "ada" {
			t.Fatalf("bob's stream has %s", e.text)
		}
	}
	// A new role and a revocation reach the tokens that are out.
	_, err := g.Admin.SetUser(t.Context(), "bob", "admin", nil)
	must(t, err)
	bob.get(ended)
	next := bob.follow(own + "/logs/stream")
	_, err = g.Admin.Revoke(t.Context(), "bob")
	must(t, err)
	bob.do("GET /api/v1/jobs", nil).is(http.StatusUnauthorized)
	for head := "event: log"; head != "event: failure"; head, _ = next() {
		if head != "event: log" {
			t.Fatalf("the stream of a revoked user ends with %q", head)
		}
	}
	g.User("bob")
	bob.do("GET /api/v1/jobs", nil).is(http.StatusUnauthorized)
}

func (v visitor) signIn(secret string) answer {
	return v.with("Content-Type", "application/x-www-form-urlencoded").do("POST /login", "next=%23/jobs/5&token="+url.QueryEscape(secret))
}

// browsing returns the visitor who has the cookie of an answer.
func (v visitor) browsing(signedIn answer) visitor {
	v.t.Helper()
	cookies := signedIn.is(http.StatusSeeOther).Cookies()
	if len(cookies) != 1 || !cookies[0].HttpOnly || cookies[0].SameSite != http.SameSiteLaxMode || cookies[0].Secure != (signedIn.TLS != nil) {
		v.t.Fatalf("the cookies are %v", cookies)
	}
	return v.with("Cookie", cookies[0].Name+"="+cookies[0].Value)
}

func testSession(t *testing.T, g *testgrid.Grid, other visitor) {
	_, grid := g.User("cy")
	program, entry := enter(t, grid)
	nobody := stranger(t, entry.URL)
	nobody.succeeded = other.succeeded
	link := "GET " + strings.TrimPrefix(entry.LoginURL, entry.URL)
	_, code, _ := strings.Cut(link, "=")

	// None of these spends the link.
	nobody.with("Sec-Fetch-Site", "cross-site").do(link, nil).is(200, code)
	nobody.with("Sec-Purpose", "prefetch").do(link, nil).is(503)
	nobody.with("Origin", "http://elsewhere.example").signIn(code).is(403)
	nobody.bearing(code).do("GET /api/v1/jobs", nil).is(401)
	browser := nobody.browsing(nobody.do(link, nil))
	nobody.do(link, nil).is(401, "has been used")
	nobody.do("GET /", nil).is(401, "<form")
	policy := browser.get("/").Header.Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'; script-src 'self';") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %s", policy)
	}

	const call = `{"service": "next", "input": 1}`
	page := browser.with("Coppice-Page", "1")
	for _, forged := range []visitor{browser, page.with("Origin", "http://127.0.0.1:1"), page.with("Sec-Fetch-Site", "same-site")} {
		forged.do("POST /api/v1/jobs", call).is(403, "only the dashboard")
	}
	browser.get("/api/v1/jobs").gives("jobs", "[]")
	page.with("Origin", entry.URL).submit(call)

	// Signing out ends the session's streams and what it was handed over to, and nothing else.
	handed := nobody.browsing(nobody.signIn(page.do("POST /api/v1/session/handover", nil).is(200).field("code")))
	handed.get("/api/v1/session").gives("expires", browser.get("/api/v1/session").field("expires"))
	spare := page.do("POST /api/v1/session/handover", nil).is(200).field("code")
	signedIn := nobody.signIn(" “" + strings.ToUpper(entry.Token) + "”\r\n")
	if place := signedIn.Header.Get("Location"); place != "/#/jobs/5" {
		t.Errorf("signing in leads to %q", place)
	}
	second := nobody.browsing(signedIn)
	second.get("/api/v1/session").gives("expires", program.get("/api/v1/session").field("expires"))
	next := browser.follow("/api/v1/events/stream?after=" + browser.get("/api/v1/events").field("last"))
	page.do("DELETE /api/v1/session", nil).is(204)
	if head, last := next(); head != "event: failure" || last.field("error.kind") != "unauthenticated" {
		t.Errorf("the stream goes on with %s %s", head, last.text)
	}
	browser.do("GET /api/v1/jobs", nil).is(401)
	handed.do("GET /api/v1/jobs", nil).is(401)
	nobody.signIn(spare).is(401)
	second.get("/api/v1/jobs")
	nobody.signIn(g.Token("user", "")).is(401, "join token")

	// A token outlasts the sessions that it started, and none of them outlasts it.
	leaked, leak := enter(t, grid)
	left, kept := nobody.browsing(nobody.signIn(leak.Token)), nobody.browsing(nobody.signIn(leak.Token)).with("Coppice-Page", "1")
	left.with("Coppice-Page", "1").do("DELETE /api/v1/session", nil).is(204)
	moved := nobody.browsing(nobody.signIn(kept.do("POST /api/v1/session/handover", nil).is(200).field("code")))
	leaked.do("DELETE /api/v1/session", nil).is(204)
	for _, void := range []visitor{leaked, kept, moved} {
		void.do("GET /api/v1/jobs", nil).is(401)
	}
	second.get("/api/v1/jobs")

	scraper, err := grid.Enter(t.Context(), &pb.CreatePassesRequest{Lifetime: int64(time.Hour), Metrics: true})
	must(t, err)
	nobody.bearing(scraper.Token).get("/metrics")
	nobody.bearing(scraper.Token).do("GET /api/v1/jobs", nil).is(403, "only metrics")
	nobody.signIn(scraper.Token).is(401)
	brief, err := grid.Enter(t.Context(), &pb.CreatePassesRequest{Lifetime: 1})
	must(t, err)
	nobody.bearing(brief.Token).do("GET /api/v1/jobs", nil).is(401, "expired")

	_, err = transport.Ask(t.Context(), grid.Masters, pb.NewPassServiceClient, pb.PassServiceClient.RevokePasses, &pb.RevokePassesRequest{})
	must(t, err)
	program.do("GET /api/v1/jobs", nil).is(401)
	second.do("GET /api/v1/jobs", nil).is(401)
	other.get("/api/v1/jobs")
}

func TestThreeMasters(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 3, Tree: "m1(s1)"})
	v, entry := enter(t, g.Admin)
	leader := g.Leader()
	var followers []string
	var tries []visitor
	for _, name := range []string{"m1", "m2", "m3"} {
		if tries = append(tries, stranger(t, "").at(g, name), stranger(t, "").at(g, name)); name != leader.Name {
			followers = append(followers, name)
		}
	}
	won := make(chan answer, len(tries))
	var racers sync.WaitGroup
	for _, try := range tries {
		racers.Go(func() {
			if a := try.signIn(entry.LoginURL); a.StatusCode == http.StatusSeeOther {
				won <- a
			}
		})
	}
	if racers.Wait(); len(won) != 1 {
		t.Fatalf("one link signed %d in", len(won))
	}
	page := stranger(t, "").browsing(<-won).with("Coppice-Page", "1").at(g, leader.Name)
	code := page.do("POST /api/v1/session/handover", nil).is(200).field("code")

	v = v.at(g, followers[0])
	job := v.submit(form{"script@steps.sh", steps, "arg", "60"})
	logs, events := v.follow(job+"/logs/stream"), v.follow("/api/v1/events/stream")
	head, piece := logs()
	leader.Kill()
	got, want := "", ""
	for i := range 60 {
		want += fmt.Sprintln(i + 1)
	}
	for ; head == "event: log"; head, piece = logs() {
		got += piece.field("stdout")
	}
	if piece.gives("state", "succeeded"); got != want {
		t.Errorf("the log is %q", got)
	}
	number := 0
	for elections := 0; elections < 2; {
		head, e := events()
		if number++; head != fmt.Sprint("id: ", number) {
			t.Fatalf("event %d came as %q", number, head)
		}
		elections += strings.Count(e.field("kind"), "election")
	}
	if head, _ := v.with("Last-Event-ID", "2").follow("/api/v1/events/stream?after=1")(); head != "id: 3" {
		t.Errorf("a stream that is picked up starts at %q", head)
	}
	survivor := stranger(t, v.url)
	survivor.browsing(survivor.with("Origin", page.url).with("Sec-Fetch-Site", "cross-site").signIn(code)).get(job)

	// With no leader a master still knows its tokens, and says how it is.
	g.Process(followers[1]).Kill()
	testenv.Eventually(t, "the last master is unhealthy", func() bool { return v.do("GET /healthz", nil).StatusCode == 503 })
	v.get("/api/v1/session")
	v.get("/metrics")
	v.do("POST /api/v1/jobs", form{"script@a.sh", ":", "input@b", strings.Repeat("x", 16<<20)}).is(503, "no leader", "with a key")
}
