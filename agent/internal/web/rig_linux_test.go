package web_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.RegisterCommands(s)
		sed.Register(s, "next", func(_ context.Context, n uint64) (uint64, error) { return n + 1, nil })
		// twins gives two files of one name.
		sed.Register(s, "twins", func(ctx context.Context, name string) (files []client.File, err error) {
			dir, err := sed.Dir(ctx)
			for i := 0; i < 2 && err == nil; i++ {
				path := filepath.Join(dir, fmt.Sprint(i), name)
				if err = os.Mkdir(filepath.Dir(path), 0o700); err == nil {
					files, err = append(files, client.NewFile(path)), os.WriteFile(path, fmt.Append(nil, "twin ", i), 0o600)
				}
			}
			return files, err
		})
	}, nil)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// contract is the description, made strict: a response may have no field that it leaves out.
var contract = sync.OnceValues(func() (*openapi3.T, routers.Router) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		panic(err)
	}
	var tighten func(*openapi3.SchemaRef)
	tighten = func(ref *openapi3.SchemaRef) {
		if ref == nil {
			return
		}
		if tighten(ref.Value.Items); len(ref.Value.Properties) > 0 {
			ref.Value.AdditionalProperties.Has = new(false)
		}
		for _, property := range ref.Value.Properties {
			tighten(property)
		}
	}
	for _, path := range doc.Paths.Map() {
		for _, operation := range path.Operations() {
			for _, response := range operation.Responses.Map() {
				for _, content := range response.Value.Content {
					tighten(content.Schema)
				}
			}
		}
	}
	for _, kind := range []string{"application/zip", "image/svg+xml", "text/event-stream"} {
		openapi3filter.RegisterBodyDecoder(kind, openapi3filter.FileBodyDecoder)
	}
	doc.Servers = nil
	router, err := legacy.NewRouter(doc)
	if err != nil {
		panic(err)
	}
	return doc, router
})

// visitor sends requests to one master, and holds every response against the contract.
type visitor struct {
	t      testing.TB
	url    string
	header http.Header
	client *http.Client
	// succeeded collects the operations that have.
	succeeded *sync.Map
}

func stranger(t testing.TB, url string) visitor {
	transport := &http.Transport{MaxIdleConnsPerHost: 16}
	t.Cleanup(transport.CloseIdleConnections)
	return visitor{t, url, http.Header{}, &http.Client{
		Transport: transport, Timeout: testenv.Patience, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, new(sync.Map)}
}

func enter(t testing.TB, grid *access.Grid) (visitor, access.Entry) {
	entry, err := grid.Enter(t.Context(), &pb.CreatePassesRequest{Lifetime: int64(time.Hour)})
	must(t, err)
	return stranger(t, entry.URL).bearing(entry.Token), entry
}

func (v visitor) with(name, value string) visitor {
	v.header = v.header.Clone()
	v.header.Set(name, value)
	return v
}

func (v visitor) bearing(token string) visitor { return v.with("Authorization", "Bearer "+token) }

func (v visitor) in(t testing.TB) visitor {
	v.t = t
	return v
}

func (v visitor) at(g *testgrid.Grid, master string) visitor {
	v.url = access.WebURL(g.AwaitNode(master).GetAddress())
	return v
}

// form is a body of multipart/form-data: names and values in turn. A name such as "input@a.txt" is that of a file.
type form []string

type answer struct {
	*http.Response
	t    testing.TB
	text string
}

func (v visitor) open(line string, body any) *http.Response {
	v.t.Helper()
	var content bytes.Buffer
	contentType := "application/json"
	switch body := body.(type) {
	case string:
		content.WriteString(body)
	case form:
		parts := multipart.NewWriter(&content)
		for i := 0; i < len(body); i += 2 {
			if field, name, isFile := strings.Cut(body[i], "@"); isFile {
				file, _ := parts.CreateFormFile(field, name)
				_, _ = io.WriteString(file, body[i+1])
			} else {
				_ = parts.WriteField(field, body[i+1])
			}
		}
		_, contentType = parts.Close(), parts.FormDataContentType()
	}
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(v.t.Context(), method, v.url+path, &content)
	must(v.t, err)
	if request.Header = v.header.Clone(); request.Header.Get("Content-Type") == "" {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := v.client.Do(request)
	must(v.t, err)
	return response
}

func (v visitor) check(response *http.Response, body []byte) {
	v.t.Helper()
	_, router := contract()
	route, parameters, err := router.FindRoute(response.Request)
	if err != nil {
		return
	}
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: response.Request, PathParams: parameters, Route: route},
		Status:                 response.StatusCode, Header: response.Header,
	}
	if err := openapi3filter.ValidateResponse(v.t.Context(), input.SetBodyBytes(body)); err != nil {
		v.t.Fatalf("%s %s departs from openapi.yaml: %.1000v", route.Method, response.Request.URL.Path, err)
	}
	if response.StatusCode < 300 {
		v.succeeded.Store(route.Operation.OperationID, true)
	}
}

// do sends a line such as "GET /healthz". The body is JSON as text, a form, or nil.
func (v visitor) do(line string, body any) answer {
	v.t.Helper()
	response := v.open(line, body)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(v.t, err)
	v.check(response, text)
	return answer{response, v.t, string(text)}
}

func (v visitor) get(path string) answer {
	v.t.Helper()
	return v.do("GET "+path, nil).is(http.StatusOK)
}

// is fails the test unless the answer has the status and each of the texts.
func (a answer) is(status int, texts ...string) answer {
	a.t.Helper()
	if a.StatusCode != status {
		a.t.Fatalf("%s %s gave %d, not %d: %.500s", a.Request.Method, a.Request.URL.RequestURI(), a.StatusCode, status, a.text)
	}
	return a.has(texts...)
}

func (a answer) has(texts ...string) answer {
	a.t.Helper()
	for _, text := range texts {
		if !strings.Contains(a.text, text) {
			a.t.Fatalf("%s %s lacks %q: %.1000s", a.Request.Method, a.Request.URL.RequestURI(), text, a.text)
		}
	}
	return a
}

// field gives the JSON at a path such as "attempts.0.node", as text. With * for an index it gives all, between spaces.
func (a answer) field(path string) string {
	a.t.Helper()
	var value any
	decoder := json.NewDecoder(strings.NewReader(a.text))
	decoder.UseNumber()
	must(a.t, decoder.Decode(&value))
	return descend(value, strings.Split(path, "."))
}

func descend(value any, path []string) string {
	if len(path) == 0 {
		return fmt.Sprint(value)
	}
	if members, ok := value.(map[string]any); ok {
		return descend(members[path[0]], path[1:])
	}
	var found []string
	list, _ := value.([]any)
	for i, item := range list {
		if path[0] == "*" || path[0] == fmt.Sprint(i) {
			found = append(found, descend(item, path[1:]))
		}
	}
	return strings.Join(found, " ")
}

func (a answer) gives(path, want string) answer {
	a.t.Helper()
	if got := a.field(path); got != want {
		a.t.Fatalf("%s of %s is %.300q, not %.300q: %.500s", path, a.Request.URL.RequestURI(), got, want, a.text)
	}
	return a
}

// submit returns the new job's path.
func (v visitor) submit(body any) string {
	v.t.Helper()
	return v.do("POST /api/v1/jobs", body).is(http.StatusCreated).Header.Get("Location")
}

func (v visitor) await(path, field, want string) (last answer) {
	v.t.Helper()
	testenv.Eventually(v.t, fmt.Sprintf("%s of %s is %s", field, path, want), func() bool {
		last = v.do("GET "+path, nil)
		return last.StatusCode == http.StatusOK && last.field(field) == want
	})
	return last
}

func (v visitor) run(body any) string {
	v.t.Helper()
	job := v.submit(body)
	v.await(job, "state", "succeeded")
	return job
}

// follow opens a stream. Each call of next gives an event's first line and its data, or nothing at the end.
func (v visitor) follow(path string) (next func() (string, answer)) {
	v.t.Helper()
	response := v.open("GET "+path, nil)
	v.t.Cleanup(func() { _ = response.Body.Close() })
	if v.check(response, []byte("{}")); response.StatusCode != http.StatusOK {
		v.t.Fatalf("%s gave %s", path, response.Status)
	}
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, 8<<20)
	return func() (head string, _ answer) {
		for lines.Scan() {
			if data, found := strings.CutPrefix(lines.Text(), "data: "); found {
				return head, answer{response, v.t, data}
			}
			head = lines.Text()
		}
		return "", answer{}
	}
}

// steps is a script that prints the numbers up to its argument, one every 50 ms, and saves how far it is.
const steps = `i=$(cat "$COPPICE_CHECKPOINT_DIR/i" 2>/dev/null || echo 0)
while [ "$i" -lt "$1" ]; do
	i=$((i + 1)); echo "$i"; sleep 0.05
	if [ -e "$COPPICE_CHECKPOINT_WANTED" ]; then echo "$i" >"$COPPICE_CHECKPOINT_DIR/i"; cat "$COPPICE_CHECKPOINT_WANTED"; fi
done
`
