package sandbox

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

const doomedVariable = "COPPICE_TEST_DOOMED"

// doomed describes a SeD that runs one task until it is killed.
type doomed struct{ StateDir, Mark, CRIU, Engine, Image string }

func (d doomed) run(t *testing.T) {
	spec := shell(scatter, d.Mark)
	if d.CRIU != "" {
		spec = shell(`sleep "$1" & sleep "$1" & sleep "$1" &`+shellWaits, d.Mark)
	}
	spec.Image, spec.Dumpable = d.Image, d.CRIU != ""
	p, out := start(t, prepare(t, open(t, Config{StateDir: d.StateDir, CRIU: d.CRIU, Engine: d.Engine})), spec)
	out.await(t, "ready")
	awaitScattered(t, d.Mark)
	wait := func(Needs) error {
		fmt.Println("ready")
		_, err := io.ReadAll(os.Stdin)
		return err
	}
	if !spec.Dumpable {
		check(t, wait(Needs{}))
		return
	}
	check(t, p.Dump(t.Context(), filepath.Join(d.StateDir, "image"), wait))
}

func testNothingSurvivesTheSeD(t *testing.T, d doomed) {
	if text := os.Getenv(doomedVariable); text != "" {
		check(t, json.Unmarshal([]byte(text), &d))
		d.run(t)
		return
	}
	d.StateDir, d.Mark = t.TempDir(), newMark()
	text, err := json.Marshal(d)
	check(t, err)
	sed := exec.Command("/proc/self/exe", "-test.run", "^TestAlwaysNothingSurvivesTheSeD$")
	sed.Env = append(os.Environ(), doomedVariable+"="+string(text))
	_, err = sed.StdinPipe()
	check(t, err)
	out, err := sed.StdoutPipe()
	check(t, err)
	check(t, sed.Start())
	lines := bufio.NewReader(out)
	if line, _ := lines.ReadString('\n'); line != "ready\n" {
		rest, _ := io.ReadAll(lines)
		t.Errorf("the SeD said: %s%s", line, rest)
	}
	check(t, sed.Process.Kill())
	_ = sed.Wait()
	testenv.Eventually(t, "the task is gone", func() bool { return marked(d.Mark) == 0 })
	// The next start clears away the folders and cgroups.
	open(t, Config{StateDir: d.StateDir, Engine: d.Engine})
}
