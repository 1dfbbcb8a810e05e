package chaos

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	api = "/api/v1"
	// browserPatience is above the time after which a master says that it has no leader.
	browserPatience = 10 * time.Second
)

var pages = []string{
	api + "/jobs", api + "/jobs?state=running&search=chain", api + "/work", api + "/nodes", api + "/links", api + "/services", api + "/shares",
	api + "/stores", api + "/flows", api + "/events", "/metrics", "/metrics?node=a1", "/metrics?node=s1", "/metrics?node=s6",
}

// browser reads the HTTP API, at any master. It is safe for concurrent use.
type browser struct {
	w      *world
	token  string
	client *http.Client
}

func newBrowser(w *world) *browser {
	entry, err := w.grid.Admin.Enter(w.t.Context(), &pb.CreatePassesRequest{Lifetime: int64(30 * 24 * time.Hour)})
	must(w.t, err)
	roots := x509.NewCertPool()
	roots.AddCert(w.grid.Admin.Creds.CA)
	return &browser{w, entry.Token, &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, TLSHandshakeTimeout: browserPatience}}}
}

// get gives the status zero if there was no answer. whole is false if the body broke off.
func (b *browser) get(ctx context.Context, path string, patience time.Duration) (e Event, body []byte, whole bool) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	e = Event{Kind: Browsed, Node: Masters[rand.IntN(len(Masters))], Message: path}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+b.w.hosts[e.Node].IP+port+path, nil)
	if err != nil {
		b.w.t.Error(err)
		return e, nil, false
	}
	request.Header.Set("Authorization", "Bearer "+b.token)
	response, err := b.client.Do(request)
	if err != nil {
		return e, nil, false
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	if e.Status = response.StatusCode; e.Status != http.StatusOK {
		e.Message += ": " + string(body)
	}
	return e, body, err == nil
}

// roam reads the pages in turn until ctx ends, and walks away from a stream of events after each lap.
func (b *browser) roam(ctx context.Context) {
	defer b.client.CloseIdleConnections()
	for n := rand.IntN(len(pages)); pause(ctx, 200*time.Millisecond); n++ {
		path, patience := api+"/events/stream", time.Second
		if i := n % (len(pages) + 1); i < len(pages) {
			path, patience = pages[i], browserPatience
		}
		if e, _, _ := b.get(ctx, path, patience); ctx.Err() == nil {
			b.w.note(e)
		}
	}
}

// insist asks until it gets an answer that is no outage. The caller records that one.
func (b *browser) insist(ctx context.Context, path string) (e Event, body []byte, ok bool) {
	for backoff := (wake.Backoff{}); ; {
		e, body, whole := b.get(ctx, path, browserPatience)
		if whole && e.Status != http.StatusServiceUnavailable {
			return e, body, true
		}
		if b.w.note(e); !backoff.Wait(ctx) {
			return e, nil, false
		}
	}
}

// lookUp asks for the state of a job whose outcome has been read, and downloads a command's output.
func (b *browser) lookUp(ctx context.Context, t task, id client.JobID, succeeded bool) {
	path := api + "/jobs/" + string(id)
	e, body, ok := b.insist(ctx, path)
	if !ok {
		return
	}
	var shown struct{ State string }
	_ = json.Unmarshal(body, &shown) // the checker refuses an empty state
	e.Key, e.State = t.key, shown.State
	if b.w.note(e); !succeeded || t.work.Form != Command {
		return
	}
	if e, body, ok = b.insist(ctx, path+"/files/"+outputFile); ok {
		var out output
		err := json.Unmarshal(body, &out)
		b.w.note(e)
		b.w.note(outcome(Downloaded, t.key, []output{out}, err))
	}
}
