package web

import (
	"errors"
	"fmt"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
)

func TestAnUploadCountsFilesFoldersAndPaths(t *testing.T) {
	for want, name := range map[int]func(int) string{
		maxUploadFiles - 1:    func(i int) string { return fmt.Sprint("src/", i) },
		maxUploadFiles / 4:    func(i int) string { return fmt.Sprint(i, "/a/b/c") },
		maxUploadPaths / 4096: func(i int) string { return fmt.Sprintf("%4096d", i) },
	} {
		u, taken := upload{paths: make(map[string]bool)}, 0
		for taken <= want && u.count(name(taken)) == nil {
			taken++
		}
		if taken != want {
			t.Errorf("it took %d files, want %d", taken, want)
		}
	}
}

func TestAZipOfTheLargestArrayFitsAndIsBulky(t *testing.T) {
	bulky := false
	d := zipDirectory{bulky: func() error { bulky = true; return nil }}
	files, err := 0, error(nil)
	for ; err == nil && files < 10_000_000; files++ {
		if err = d.add("task-1048575/out/result.csv"); files == 1000 && bulky {
			t.Fatal("a small zip waits for its turn")
		}
	}
	if !errors.Is(err, fault.TooLarge) || files < 1<<20 || !bulky {
		t.Errorf("after %d files: %v; bulky: %v", files, err, bulky)
	}
}
