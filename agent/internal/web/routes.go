package web

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
)

// audience is who may use a route. The zero value is those who are signed in.
type audience int

const (
	// toScrapers takes a token that reads only metrics too.
	toScrapers audience = iota + 1
	toAnyone
)

// route is one entry of the table. The zero value stands for a path that has none.
type route struct {
	pattern string
	handle  func(*exchange) error
	open    audience
	// lasting lifts answerTime, for what streams or carries files.
	lasting bool
	// page answers with the form for signing in, and not with an error.
	page bool
	// query lists the parameters that it takes, between spaces.
	query string
}

const paged = "limit cursor"

// table has every route. openapi.yaml describes all but those of the pages.
func (s *Server) table() []route {
	return []route{
		{pattern: "GET /{$}", handle: showHome, page: true},
		{pattern: "GET /app/{file...}", handle: showFile},
		{pattern: "GET /login", handle: s.followLink, open: toAnyone},
		{pattern: "POST /login", handle: s.takeForm, open: toAnyone},
		{pattern: "GET /login/{file...}", handle: showFile, open: toAnyone},

		{pattern: "GET /healthz", handle: s.health, open: toAnyone},
		{pattern: "GET /metrics", handle: s.showMetrics, open: toScrapers, query: "node"},
		{pattern: "GET /metrics/targets", handle: s.listTargets, open: toScrapers},
		{pattern: "GET /api/v1/openapi.json", handle: showDescription},
		{pattern: "GET /api/v1/session", handle: s.showSession},
		{pattern: "DELETE /api/v1/session", handle: s.signOut},
		{pattern: "POST /api/v1/session/handover", handle: s.handOver},

		{pattern: "GET /api/v1/jobs", handle: listJobs, query: paged + " state search all_users"},
		{pattern: "POST /api/v1/jobs", handle: s.submit, lasting: true},
		{pattern: "GET /api/v1/jobs/{id}", handle: onJob(showJob), query: "task"},
		{pattern: "PATCH /api/v1/jobs/{id}", handle: onJob(setJob)},
		{pattern: "DELETE /api/v1/jobs/{id}", handle: onJob(cancelJob)},
		{pattern: "POST /api/v1/jobs/{id}/migrate", handle: onJob(migrateJob), lasting: true, query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/tasks", handle: onJob(listTasks), query: paged + " running"},
		{pattern: "GET /api/v1/jobs/{id}/logs", handle: onJob(showLogs), query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/logs/text", handle: onJob(downloadLog), lasting: true, query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/logs/stream", handle: onJob(followLogs), lasting: true, query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/result", handle: s.onResult(showResult), lasting: true, query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/files", handle: s.onResult(listFiles), lasting: true, query: paged + " task"},
		{pattern: "GET /api/v1/jobs/{id}/files/{name...}", handle: s.onResult(downloadFile), lasting: true, query: "task"},
		{pattern: "GET /api/v1/jobs/{id}/archive", handle: s.onResult(downloadArchive), lasting: true, query: "task"},
		{pattern: "GET /api/v1/work", handle: listWork, query: paged + " window"},

		{pattern: "GET /api/v1/services", handle: listServices, query: paged},
		{pattern: "GET /api/v1/services/{name...}", handle: showService},
		{pattern: "GET /api/v1/nodes", handle: listNodes, query: paged},
		{pattern: "POST /api/v1/nodes/{name}/{action}", handle: steerNode},
		{pattern: "GET /api/v1/links", handle: listLinks, query: paged},
		{pattern: "GET /api/v1/shares", handle: listShares, query: paged},
		{pattern: "GET /api/v1/power", handle: showPower, query: paged},
		{pattern: "GET /api/v1/stores", handle: checkStores},
		{pattern: "GET /api/v1/flows", handle: listFlows, query: paged},
		{pattern: "GET /api/v1/flows/{id}/picture", handle: drawFlow, query: "plan"},
		{pattern: "GET /api/v1/events", handle: listEvents, query: paged + " order kind search"},
		{pattern: "GET /api/v1/events/stream", handle: followEvents, lasting: true, query: "after"},
	}
}

// check refuses a parameter that the API's route does not take. To pass over it could cancel a whole
// job in the place of one task.
func (r route) check(request *http.Request) error {
	if !strings.HasPrefix(request.URL.Path, "/api/") {
		return nil
	}
	given, err := url.ParseQuery(request.URL.RawQuery)
	if err != nil {
		return fault.New(fault.Invalid, "the URL's query is malformed (%w); escape its values", err)
	}
	known := strings.Fields(r.query)
	for name, values := range given {
		if !slices.Contains(known, name) {
			return fault.New(fault.Invalid, "this route takes no parameter %.64q%s; see /api/v1/openapi.json", name, suggest.Hint(name, known))
		} else if len(values) > 1 || !utf8.ValidString(values[0]) {
			return fault.New(fault.Invalid, "the parameter %s is repeated, or is not UTF-8; give it once, as text", name)
		}
	}
	if !utf8.ValidString(request.URL.Path) {
		return fault.New(fault.Invalid, "the path is not UTF-8; write names as the API gives them")
	}
	return nil
}
