package config

import (
	"maps"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
)

func TestFoldersInEveryForm(t *testing.T) {
	home := isolate(t)
	for _, form := range []string{
		"folders: buoys = near/b, /data/, mine=~/m, =/a=b\n",
		"folders: [buoys=near/b, /data, mine=~/m, =/a=b]\n",
		"folders:\n  buoys/: near/b\n  /data: /data\n  mine: ~/m\n  /a=b: /a=b\n",
	} {
		for name, text := range resaved(form) {
			file := write(t, text)
			want := map[string]string{"buoys": filepath.Join(filepath.Dir(file), "near", "b"), "/data": "/data", "mine": filepath.Join(home, "m"), "/a=b": "/a=b"}
			if got, err := LoadNode(file, nil); err != nil || !maps.Equal(got.Folders, want) {
				t.Errorf("%q, %s: got %v, %v", form, name, got.Folders, err)
			}
		}
	}
}

func TestBadFolders(t *testing.T) {
	isolate(t)
	for text, want := range map[string]string{
		"folders: a=/x,a=/y":             `c.yaml:1: folders: two folders are named "a"`,
		"folders:\n  - /x\n  - a=":       `c.yaml:3: folders: the folder "a" has no path`,
		"folders:\n  a: /x\n  ../up: /y": "c.yaml:3: folders: expected a path",
	} {
		_, err := LoadNode(write(t, text), nil)
		wantError(t, err, fault.Invalid, want)
	}
}

func TestQuotesLetAFolderHoldACommaOrAQuote(t *testing.T) {
	home := isolate(t)
	n, err := LoadNode("", map[string]string{"folders": `a="~/x,y","b=~/""z"",",c=~/plain`})
	want := map[string]string{"a": filepath.Join(home, "x,y"), "b": filepath.Join(home, `"z",`), "c": filepath.Join(home, "plain")}
	if err != nil || !maps.Equal(n.Folders, want) {
		t.Errorf("got %v, %v; want %v", n.Folders, err, want)
	}
	_, err = LoadNode("", map[string]string{"folders": `a="/x,y`})
	wantError(t, err, fault.Invalid, "is not closed")
}
