package web_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/coppice-grid/coppice/agent/internal/web"
)

func isPage(pattern string) bool {
	_, path, _ := strings.Cut(pattern, " ")
	return path == "/{$}" || strings.HasPrefix(path, "/app/") || strings.HasPrefix(path, "/login")
}

func TestDescriptionHasTheRoutesAndTheirParameters(t *testing.T) {
	doc, _ := contract()
	must(t, doc.Validate(t.Context()))
	line := func(pattern string, query []string, public bool) string {
		slices.Sort(query)
		return pattern + "?" + strings.Join(query, "&") + map[bool]string{true: " (public)"}[public]
	}
	var served, described []string
	for _, r := range web.Routes() {
		if !isPage(r.Pattern) {
			served = append(served, line(strings.ReplaceAll(r.Pattern, "...", ""), strings.Fields(r.Query), r.Public))
		}
	}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			var query []string
			for _, p := range operation.Parameters {
				if p.Value.In == openapi3.ParameterInQuery {
					query = append(query, p.Value.Name)
				}
			}
			described = append(described, line(method+" "+path, query, operation.Security != nil && len(*operation.Security) == 0))
		}
	}
	for _, route := range slices.Concat(served, described) {
		if !slices.Contains(served, route) || !slices.Contains(described, route) {
			t.Errorf("only one of the table and openapi.yaml has %s", route)
		}
	}
}

func TestDescriptionHasTheFieldsOfSubmissions(t *testing.T) {
	doc, _ := contract()
	for name, taken := range map[string][]string{"Call": web.CallFields, "Upload": web.UploadFields} {
		described := doc.Components.Schemas[name].Value.Properties
		for _, field := range taken {
			if described[strings.ReplaceAll(field, "-", "_")] == nil {
				t.Errorf("%s lacks the field %s", name, field)
			}
		}
		if len(described) != len(taken) {
			t.Errorf("%s has %d fields, and the server takes %d", name, len(described), len(taken))
		}
	}
}
