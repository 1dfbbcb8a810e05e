package procfs

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestListReadsAnyNameAndLeavesOutWhatHasEnded(t *testing.T) {
	proc := t.TempDir()
	for name, stat := range map[string]string{
		"9":    "9 (a) R 1 (\n) S 7 9 9 0 -1 4 5 6 7 8 100 20 3 4 20 0 1 0 55 4096 66\n",
		"10":   "",
		"self": "",
	} {
		if err := os.Mkdir(filepath.Join(proc, name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(proc, name, "stat"), []byte(stat), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	want := Process{Dir: filepath.Join(proc, "9"), Name: "a) R 1 (\n", PID: 9, Parent: 7, Pages: 66, CPU: 120 * Tick, ReapedCPU: 7 * Tick}
	if got := List(proc); !slices.Equal(got, []Process{want}) {
		t.Errorf("got %+v", got)
	}
}

func TestAFamilyHasParentsFirstAndNoCycle(t *testing.T) {
	top, child, grandchild := Process{PID: 5, Parent: 2}, Process{PID: 8, Parent: 5}, Process{PID: 2, Parent: 8}
	all := []Process{grandchild, {PID: 3, Parent: 1}, top, child}
	if got := Family(all, top.PID); !slices.Equal(got, []Process{top, child, grandchild}) {
		t.Errorf("got %+v", got)
	}
	if got := Family(all, 1); got != nil {
		t.Errorf("a process that is gone has the family %+v", got)
	}
}
