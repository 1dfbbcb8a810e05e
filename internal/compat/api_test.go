package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/coppice-grid/coppice/internal/testenv"
)

const module = "github.com/coppice-grid/coppice"

// sources returns the module's files that have an extension, by their paths within it. Since it
// reads them, a change to one makes go test run again.
func sources(t *testing.T, extension string) map[string]string {
	root, files := os.DirFS(testenv.Root()), make(map[string]string)
	must(t, fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (path == "bin" || entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case filepath.Ext(path) == extension && !strings.HasSuffix(path, "_test.go"):
			text, err := fs.ReadFile(root, path)
			files[path] = string(text)
			return err
		}
		return nil
	}))
	return files
}

func TestBaselineOfGo(t *testing.T) {
	t.Parallel()
	var patterns []string
	for file, text := range sources(t, ".go") {
		// The generated code follows from the protocol, which has its own check.
		if !isInternal(file) && !strings.HasPrefix(file, "proto/") && !strings.Contains(text, "\npackage main\n") && !strings.HasPrefix(file, "examples/") {
			patterns = append(patterns, "./"+filepath.Dir(file))
		}
	}
	config := &packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: testenv.Root()}
	// What go test has compiled then serves here too.
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		config.BuildFlags = []string{"-race"}
	}
	loaded, err := packages.Load(config, slices.Compact(slices.Sorted(slices.Values(patterns)))...)
	must(t, err)
	var public []*types.Package
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatal(p.Errors)
		}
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

type importOne struct{ *types.Package }

func (i importOne) Import(string) (*types.Package, error) { return i.Package, nil }

// sampleFacts takes the source of both packages.
func sampleFacts(t *testing.T, source string) []string {
	var last *types.Package
	core, public, _ := strings.Cut(source, "\f")
	for i, text := range []string{core, public} {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "", text, 0)
		must(t, err)
		last, err = (&types.Config{Importer: importOne{last}}).Check(module+[]string{"/internal/core", "/grid"}[i], files, []*ast.File{file}, nil)
		must(t, err)
	}
	return apiFacts([]*types.Package{last})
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
