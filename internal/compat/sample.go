package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

func fixtures() string { return filepath.Join(testenv.Root(), "internal", "compattest", "testdata") }

// Keep adds a file to the set of fixtures that "make fixtures" names, and never overwrites one. In
// any other run it does nothing.
func Keep(t testing.TB, name string, write func() []byte) {
	t.Helper()
	set := os.Getenv("FIXTURES")
	if set == "" {
		return
	}
	if err := keep(filepath.Join(fixtures(), set, name), write); err != nil {
		t.Fatalf("%v; a fixture is never written twice, so name a new set", err)
	}
}

func keep(path string, write func() []byte) error {
	if _, err := os.Stat(path); err == nil {
		return &os.PathError{Op: "write", Path: path, Err: os.ErrExist}
	}
	data := write()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}

// Kept returns the file of a name from every set of fixtures that has it, by the set's name.
func Kept(t testing.TB, name string) map[string][]byte {
	t.Helper()
	sets, err := os.ReadDir(fixtures())
	kept := make(map[string][]byte)
	for _, set := range sets {
		if data, err := os.ReadFile(filepath.Join(fixtures(), set.Name(), name)); err == nil {
			kept[set.Name()] = data
		}
	}
	if len(kept) == 0 {
		t.Fatalf("no set of fixtures has %s (%v); write one with: make fixtures SET=NAME", name, err)
	}
	return kept
}
