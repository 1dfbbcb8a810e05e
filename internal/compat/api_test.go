package compat

import (
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestBaselineOfGo(t *testing.T) {
	t.Parallel()
	var patterns []string
	for file, text := range sources(t, ".go") {
		// The generated code follows from the protocol, which has its own check.
		if !isInternal(file) && !strings.HasPrefix(file, "proto/") && !strings.Contains(text, "\npackage main\n") && !strings.HasPrefix(file, "examples/") {
			patterns = append(patterns, "./"+filepath.Dir(file))
		}
	}
	var public []*types.Package
	for _, p := range load(t, typesOnly, slices.Compact(slices.Sorted(slices.Values(patterns)))...) {
		if p.Name != "main" {
			public = append(public, p.Types)
		}
	}
	Hold(t, "go", apiFacts(public))
}

const (
	sampleCore = `package core
type Limits struct { Slots int; hidden int }
func (Limits) Total() int { return 0 }
type Report struct { Lines int }
type Knobs struct { Depth int }`
	samplePublic = `package grid
import "` + module + `/internal/core"
type Limits = core.Limits
type Option func(*core.Knobs)
type Store interface { Get(key string) []byte }
type base struct { ID int }
type Job struct { base; Name string }
func (j Job) Report() *core.Report { return nil }
func Call[Out any](service string, opts ...Option) (out Out) { return }
const Most = 10
var Default Limits`
)

// sampleFacts takes the source of both packages.
func sampleFacts(t *testing.T, source string) []string {
	coreText, publicText, _ := strings.Cut(source, "\f")
	core, _ := compile(t, "internal/core", coreText, nil, nil)
	public, _ := compile(t, "grid", publicText, core, nil)
	return apiFacts([]*types.Package{public})
}

func TestGoCheckSeesBreaks(t *testing.T) {
	const source = sampleCore + "\f" + samplePublic
	old := sampleFacts(t, source)
	for _, c := range [][3]string{
		{"const Most", "func New() {}\nconst Most", ""},
		{"[Out any](service string, opts ...Option) (out Out)", "[T any](name string, o ...Option) (_ T)", ""},
		{"Name string", "Name, More string", ""},
		{"hidden int", "secret string", ""},
		{"Depth int", "Height string", ""},
		{"func Call", "func Invoke", "grid.Call"},
		{"service string", "service []byte", "grid.Call"},
		{"...Option", "[]Option", "grid.Call"},
		{"Out any", "Out comparable", "grid.Call"},
		{"Most = 10", "Most = 9", "grid.Most"},
		{"Default Limits", "Default *Limits", "grid.Default"},
		{"(j Job)", "(j *Job)", "grid.Job.Report"},
		{"ID int", "ID string", "grid.Job.ID"},
		{"Name string", "Name string; tags []string", "grid.Job is comparable"},
		{"[]byte }", "[]byte; Close() }", "grid.Store requires Close"},
		{"Slots int", "Slots uint", "grid.Limits.Slots"},
		{"Total()", "Sum()", "grid.Limits.Total"},
		{"Lines int", "Rows int", "Report.Lines"},
	} {
		wantBreak(t, c[1], Breaks(old, sampleFacts(t, edit(t, source, c[0], c[1]))), c[2])
	}
}
