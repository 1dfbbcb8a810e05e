// Package testenv finds what tests need from the machine, and waits for conditions.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// Patience is how long a test waits for something that must happen. It is far above the usual
// time, so that a busy machine fails no test.
const Patience = 60 * time.Second

// Skip skips the test with a reason. Under CI=true it fails the test instead.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI may skip no test: "+format, args...)
	}
	t.Skipf(format, args...)
}

// Root returns the folder that holds go.mod.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Data returns the path of a file among the public test data, or skips the test.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("COPPICE_TEST_DATA")
	if dir == "" {
		dir = filepath.Join(Root(), "..", "shared", "data")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Skip(t, "needs the test data %s; set COPPICE_TEST_DATA to the folder that holds it", name)
	}
	return path
}

// Program returns the path of a program in .tools or on the PATH, or skips the test.
func Program(t testing.TB, name, howToInstall string) string {
	t.Helper()
	for _, candidate := range []string{filepath.Join(Root(), ".tools", name), name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(t, "needs %s; install it with: %s", name, howToInstall)
	return ""
}

// OpenDir returns a temporary folder that tasks can read and write too, whichever user they run as.
func OpenDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("/var/tmp", "coppice-test")
	if err == nil {
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		err = os.Chmod(dir, 0o777)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// Eventually polls until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
