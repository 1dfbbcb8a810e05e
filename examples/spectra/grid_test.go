//go:build unix

package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestMain(m *testing.M) {
	testgrid.Main(m, nil, map[string]testgrid.Program{"sed": func(ctx context.Context) error {
		return run(ctx, append([]string{"serve"}, filepath.SplitList(os.Getenv("HOLD"))...), os.Stdout, os.Stderr)
	}})
}

// startGrid has a SeD for each entry of folders, which holds it, and points the program at the grid.
func startGrid(t *testing.T, folders map[string]string) {
	g := testgrid.Start(t, testgrid.Options{})
	for name, folder := range folders {
		g.Node("sed", name, "HOLD="+folder).Start()
	}
	for name := range folders {
		g.AwaitNode(name)
	}
	t.Setenv("COPPICE_CONFIG", g.ClientFile)
	t.Setenv("COPPICE_STATE_DIR", t.TempDir())
}

// This machine has no folder of that name, so only the SeDs can have read the files.
func TestReferenceValuesOnAGrid(t *testing.T) {
	held := "buoys=" + testenv.Data(t, "ndbc")
	startGrid(t, map[string]string{"s1": held, "s2": held, "s3": ""})
	checkReference(t, "buoys")
}

func TestFoldersOnAGrid(t *testing.T) {
	const joins = "this process joins the grid"
	held := t.TempDir()
	startGrid(t, map[string]string{"s1": held, "s2": "buoys=" + held})
	if log := checkDamaged(t, filepath.Join(held, "below")); strings.Contains(log, joins) {
		t.Errorf("the SeD that holds the folder was not used:\n%s", log)
	}
	if log := checkDamaged(t, filepath.Join(t.TempDir(), "year=1997,b")); !strings.Contains(log, joins) {
		t.Errorf("no SeD holds the folder, but the program says:\n%s", log)
	}
	if _, _, err := spectra(t, "buoys/belwo"); err == nil || !strings.Contains(err.Error(), "spectra serve buoys/belwo=DIR") {
		t.Errorf("a folder that is nowhere gives %v", err)
	}
}

func TestServeRefusesAMissingFolder(t *testing.T) {
	if _, _, err := spectra(t, "serve", "buoys="+filepath.Join(t.TempDir(), "absent")); err == nil || !strings.Contains(err.Error(), "no such file") {
		t.Errorf("got %v", err)
	}
}
