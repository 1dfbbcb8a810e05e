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

const (
	typesOnly  = packages.NeedName | packages.NeedTypes
	withSource = typesOnly | packages.NeedSyntax | packages.NeedTypesInfo
)

// load returns packages of the module, which must compile.
func load(t *testing.T, mode packages.LoadMode, patterns ...string) []*packages.Package {
	config := &packages.Config{Mode: mode, Dir: testenv.Root()}
	// What go test has compiled then serves here too.
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		config.BuildFlags = []string{"-race"}
	}
	loaded, err := packages.Load(config, patterns...)
	must(t, err)
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatal(p.Errors)
		}
	}
	return loaded
}

type importOne struct{ *types.Package }

func (i importOne) Import(string) (*types.Package, error) { return i.Package, nil }

// compile makes a package of one text, which may import one other.
func compile(t *testing.T, folder, text string, imported *types.Package, info *types.Info) (*types.Package, []*ast.File) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, "", text, 0)
	must(t, err)
	files := []*ast.File{file}
	compiled, err := (&types.Config{Importer: importOne{imported}}).Check(module+"/"+folder, positions, files, info)
	must(t, err)
	return compiled, files
}
