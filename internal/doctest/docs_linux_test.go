package doctest

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

type block struct{ page, language, text string }

var fenced = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```")

func blocks(t *testing.T) (all []block) {
	pages, err := filepath.Glob(filepath.Join(testenv.Root(), "docs", "*.md"))
	must(t, err)
	for _, page := range append(pages, filepath.Join(testenv.Root(), "README.md")) {
		for _, match := range fenced.FindAllStringSubmatch(read(t, page), -1) {
			if match[1] != "" {
				all = append(all, block{filepath.Base(page), match[1], match[2]})
			}
		}
	}
	return all
}

// fill returns a file of testdata with its holes filled, and the blocks that went into them.
func fill(t *testing.T, name string) (filled string, used []block) {
	all := blocks(t)
	for line := range strings.Lines(read(t, filepath.Join("testdata", name))) {
		hole, isHole := strings.CutPrefix(strings.TrimSpace(line), "@")
		if !isHole {
			filled += line
			continue
		}
		changes := strings.Split(hole, " ;; ")
		page, text, _ := strings.Cut(changes[0], " ")
		found := slices.DeleteFunc(slices.Clone(all), func(b block) bool { return b.page != page || !strings.Contains(b.text, text) })
		if len(found) != 1 {
			t.Fatalf("%s: %d blocks of %s have %q, and one must", name, len(found), page, text)
		}
		text, used = found[0].text, append(used, found[0])
		for _, change := range changes[1:] {
			from, to, _ := strings.Cut(change, " => ")
			if !strings.Contains(text, from) {
				t.Fatalf("%s: the block of %s no longer has %q", name, page, from)
			}
			text = strings.ReplaceAll(text, from, to)
		}
		filled += text
	}
	return filled, used
}

func TestEveryBlockIsRunOrExcused(t *testing.T) {
	files, err := os.ReadDir("testdata")
	must(t, err)
	var covered []block
	for _, file := range files {
		_, used := fill(t, file.Name())
		covered = append(covered, used...)
	}
	for _, b := range blocks(t) {
		if first, _, _ := strings.Cut(b.text, "\n"); slices.Contains([]string{"sh", "go", "python"}, b.language) && !slices.Contains(covered, b) {
			t.Errorf("nothing in testdata has the block of %s that starts: %s", b.page, first)
		}
	}
}

// buildSamples compiles the docs' Go as one program, since linking is what takes the time.
func buildSamples(t *testing.T, bin string) {
	dir, overlay := t.TempDir(), make(map[string]string)
	for file, place := range map[string]string{
		"calling.go.txt": "calling.go", "serving.go.txt": "serving.go", "server.go.txt": "server/main.go", "caller.go.txt": "caller/main.go",
	} {
		text, _ := fill(t, file)
		must(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
		overlay[filepath.Join(testenv.Root(), "examples", "samples", place)] = filepath.Join(dir, file)
	}
	text, err := json.Marshal(map[string]any{"Replace": overlay})
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, "overlay.json"), text, 0o600))
	build := exec.Command("go", "build", "-buildvcs=false", "-overlay", filepath.Join(dir, "overlay.json"), "-o", bin, "./examples/samples")
	build.Dir, build.Env = testenv.Root(), append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("the docs' Go does not compile: %v\n%s", err, output)
	}
}

// run runs a script in an empty home. bin is first on its PATH, and gets the programs that it names.
func run(t *testing.T, name, bin string, programs ...string) {
	for _, program := range programs {
		must(t, os.Symlink(testenv.Build(t, program, ""), filepath.Join(bin, filepath.Base(program))))
	}
	home := t.TempDir()
	common, _ := fill(t, "common.sh")
	script, _ := fill(t, name)
	log, err := os.Create(filepath.Join(bin, "log"))
	must(t, err)
	defer log.Close()
	shell := exec.CommandContext(t.Context(), "timeout", "4m", "bash", "-euxc", common+script)
	shell.Dir, shell.Stdout, shell.Stderr, shell.SysProcAttr = home, log, log, &syscall.SysProcAttr{Setpgid: true}
	shell.Env = []string{"HOME=" + home, "PATH=" + bin + ":" + os.Getenv("PATH"), "ROOT=" + testenv.Root()}
	for _, variable := range []string{"FIRST", "SECOND"} {
		address, err := node.LastingLoopbackAddress()
		must(t, err)
		shell.Env = append(shell.Env, variable+"="+address)
	}
	if err = shell.Run(); shell.Process != nil {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // its own trap has stopped them, unless it was cut short
	}
	if text := read(t, log.Name()); err != nil {
		t.Errorf("%s: %v; it ended with:\n%s", name, err, text[max(0, len(text)-4000):])
	}
}

func TestUsersPages(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	buildSamples(t, bin)
	run(t, "user.sh", bin, "cmd/coppice", "examples/primes")
}

func TestAdminsPages(t *testing.T) {
	t.Parallel()
	run(t, "admin.sh", t.TempDir(), "cmd/coppice")
}
