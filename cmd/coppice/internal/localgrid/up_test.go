package localgrid

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
)

func TestARemovedNodeIsToldWhatToDelete(t *testing.T) {
	g := Grid{Dir: t.TempDir()}
	_, refusal := identity.Ruling{Generation: 1, Revoked: true}.Judge(identity.Principal{Name: "sed-1", Role: identity.SeD})
	if err := os.WriteFile(g.logFile("sed-1"), []byte("an earlier line\ncoppice: "+refusal.Error()+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := g.stopped("sed-1"); !strings.Contains(err.Error(), "delete "+filepath.Join(g.Dir, "sed-1")+" ") {
		t.Errorf("got %v", err)
	}
}

func TestUpTakesTheShapeThatTheCommandBeforeItLeft(t *testing.T) {
	g := Grid{Dir: t.TempDir()}
	first := true
	// Another command saves its shape after this one's first look. It is one that Up refuses.
	_, err := g.Up(t.Context(), nil, func(*Shape) {
		if first {
			first = false
			if err := g.saveShape(Shape{Version: shapeVersion, Masters: 2}); err != nil {
				t.Fatal(err)
			}
		}
	})
	if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "--masters is 2") {
		t.Errorf("got %v", err)
	}
}
