package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

const module = "github.com/coppice-grid/coppice/"

// source is a Go file that is no test. Its name starts at the root of the module.
type source struct {
	name string
	*ast.File
}

func (s source) dir() string { return path.Dir(s.name) }

func importPath(spec *ast.ImportSpec) string { return strings.Trim(spec.Path.Value, `"`) }

// ours returns the folders of the module's own packages that the file imports.
func (s source) ours() (dirs []string) {
	for _, spec := range s.Imports {
		if dir, ok := strings.CutPrefix(importPath(spec), module); ok {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// parseAll ignores build constraints, so the rules hold on every platform.
var parseAll = sync.OnceValues(func() (all []source, err error) {
	root := testenv.Root()
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch base := path.Base(name); {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (name == "bin" || base == "testdata" || base[0] == '.' || base[0] == '_'):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, name), nil, parser.SkipObjectResolution)
		all = append(all, source{name, file})
		return err
	})
	return all, err
})

func sources(t *testing.T) []source {
	t.Helper()
	all, err := parseAll()
	if err != nil || len(all) == 0 {
		t.Fatalf("found %d files: %v", len(all), err)
	}
	return all
}

// within reports whether dir is one of the folders, or lies below one.
func within(dir string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(dir+"/", folder+"/") })
}
