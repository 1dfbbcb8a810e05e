package compat

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/coppice-grid/coppice/internal/testenv"
)

func read(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), name))
	must(t, err)
	return string(text)
}

// routes lists the facts of an OpenAPI description. A named schema is listed once for what clients
// send and once for what they get, since a required field is a demand in one and a promise in the other.
type routes struct {
	facts  []string
	listed map[string]bool
}

const (
	sent = "sent"
	got  = "got"
)

func (r *routes) add(format string, args ...any) {
	r.facts = append(r.facts, fmt.Sprintf(format, args...))
}

func httpFacts(t *testing.T, description string) []string {
	doc, err := openapi3.NewLoader().LoadFromData([]byte(description))
	must(t, err)
	r := &routes{listed: make(map[string]bool)}
	for route, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			name := method + " " + route
			r.request(name, operation, item.Parameters)
			security := &doc.Security
			if operation.Security != nil {
				security = operation.Security
			}
			if len(*security) > 0 {
				r.add("%s requires credentials", name)
			}
			for _, way := range *security {
				for scheme := range way {
					r.add("%s takes a %s", name, scheme)
				}
			}
			for status, response := range operation.Responses.Map() {
				r.add("%s answers %s", name, status)
				for header := range response.Value.Headers {
					r.add("%s answers %s with the header %s", name, status, header)
				}
				for media, content := range response.Value.Content {
					r.schema(fmt.Sprintf("%s answers %s %s", name, status, media), got, content.Schema)
				}
			}
		}
	}
	return r.facts
}

func (r *routes) request(name string, operation *openapi3.Operation, shared openapi3.Parameters) {
	r.add("%s is called %s", name, operation.OperationID)
	for _, p := range slices.Concat(shared, operation.Parameters) {
		parameter := p.Value.In + ":" + p.Value.Name
		if r.schema(name+" "+parameter, sent, p.Value.Schema); p.Value.Required {
			r.add("%s requires %s", name, parameter)
		}
	}
	if body := operation.RequestBody; body != nil {
		if body.Value.Required {
			r.add("%s requires a body", name)
		}
		for media, content := range body.Value.Content {
			r.schema(name+" takes "+media, sent, content.Schema)
		}
	}
}

func (r *routes) schema(name, direction string, ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	if ref.Ref != "" {
		r.add("%s is a %s", name, path.Base(ref.Ref))
		if name = direction + " " + path.Base(ref.Ref); r.listed[name] {
			return
		}
		r.listed[name] = true
	}
	s := ref.Value
	r.add("%s is %v", name, slices.DeleteFunc(append(s.Type.Slice(), s.Format), func(word string) bool { return word == "" }))
	for _, value := range s.Enum {
		r.add("%s may be %v", name, value)
	}
	for _, field := range s.Required {
		r.add("%s %s %s", name, map[string]string{sent: "requires", got: "always has"}[direction], field)
	}
	if direction == sent {
		r.demands(name, s)
	} else if s.Nullable {
		r.add("%s requires care for null", name)
	}
	for field, property := range s.Properties {
		r.schema(name+"."+field, direction, property)
	}
	r.schema(name+"[]", direction, s.Items)
	r.schema(name+".*", direction, s.AdditionalProperties.Schema)
	for i, part := range slices.Concat(s.AllOf, s.AnyOf, s.OneOf) {
		r.schema(fmt.Sprintf("%s#%d", name, i), direction, part)
	}
}

func (r *routes) demands(name string, s *openapi3.Schema) {
	if s.Default != nil {
		r.add("%s defaults to %v", name, s.Default)
	}
	if s.Nullable {
		r.add("%s may be null", name)
	}
	if len(s.Enum) > 0 {
		r.add("%s requires one of its values", name)
	}
	if s.Pattern != "" {
		r.add("%s requires the pattern %s", name, s.Pattern)
	}
	if s.Min != nil {
		r.add("%s requires at least %v", name, *s.Min)
	}
	if s.Max != nil {
		r.add("%s requires at most %v", name, *s.Max)
	}
	for _, most := range []*uint64{s.MaxLength, s.MaxItems} {
		if most != nil {
			r.add("%s requires at most %d", name, *most)
		}
	}
}

const description = "agent/internal/web/openapi.yaml"

func TestBaselineOfHTTP(t *testing.T) {
	t.Parallel()
	Hold(t, "http", httpFacts(t, read(t, description)))
}

func TestHTTPCheckSeesBreaks(t *testing.T) {
	t.Parallel()
	const sample = `{openapi: 3.0.3, paths: {/jobs: {post: {
  parameters: [{name: limit, in: query, schema: {type: integer, maximum: 10}}],
  requestBody: {content: {application/json: {schema: {type: object, required: [service], properties: {service: {type: string}, key: {type: string}}}}}},
  responses: {"201": {content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}}}}},
  components: {schemas: {Job: {type: object, required: [id], properties: {id: {type: string}, state: {type: string, enum: [queued, failed]}}}}}}`
	old := httpFacts(t, sample)
	for _, c := range [][3]string{
		{"key: {", "more: {type: string}, key: {", ""},
		{"required: [service], ", "", ""},
		{"[id]", "[id, state]", ""},
		{"maximum: 10", "maximum: 20", ""},
		{"/jobs", "/work", "POST /jobs"},
		{"post:", "put:", "POST /jobs"},
		{"post: {", "post: {security: [{token: []}],", "requires credentials"},
		{`"201"`, `"200"`, "answers 201"},
		{"name: limit", "name: most", "query:limit"},
		{"in: query", "in: query, required: true", "requires query:limit"},
		{"maximum: 10", "maximum: 5", "at most 5"},
		{"[service]", "[service, key]", "requires key"},
		{"required: [id], ", "", "always has id"},
		{"id: {type: string", "id: {type: integer", "Job.id"},
		{"id: {type: string", "id: {nullable: true, type: string", "null"},
		{"state:", "status:", "Job.state"},
		{", failed", "", "may be failed"},
	} {
		wantBreak(t, c[1], Breaks(old, httpFacts(t, edit(t, sample, c[0], c[1]))), c[2])
	}
}
