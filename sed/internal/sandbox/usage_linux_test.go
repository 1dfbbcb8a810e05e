package sandbox

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/sed/internal/procfs"
)

// burner holds $1 MiB, uses 0.2 s of CPU time, says how much that has come to, and waits if it has a $2.
const burner = `import os, sys, time
held = b"x" * (int(sys.argv[1]) << 20)
while time.process_time() < 0.2: pass
os.write(1, b"%d\n" % time.process_time_ns())
sys.argv[2:] and time.sleep(600)`

// burned waits for so many burners, and returns the sum of their own accounts.
func burned(t *testing.T, out *transcript, burners int) (sum time.Duration) {
	t.Helper()
	testenv.Eventually(t, "all have burned", func() bool { return strings.Count(out.String(), "\n") >= burners })
	for line := range strings.FieldsSeq(out.String()) {
		n, err := strconv.Atoi(line)
		check(t, err)
		sum += time.Duration(n)
	}
	return sum
}

func expectUsage(t *testing.T, got Usage, cpu time.Duration, mebibytes uint64) {
	t.Helper()
	// Each process's two times in /proc are rounded down, and Python has some memory and an end of its own.
	if got.CPU < cpu-6*procfs.Tick || got.CPU > cpu*3/2 || got.Memory < mebibytes<<20 || got.Memory > (mebibytes+30)<<20 {
		t.Errorf("it used %s and %d MiB, want %s and %d MiB", got.CPU, got.Memory>>20, cpu, mebibytes)
	}
}

func TestAlwaysMeasuresTheWholeTree(t *testing.T) {
	testenv.Program(t, "python3", "apt-get install python3")
	m := open(t, Config{})

	// One has ended, one is an orphan, and one runs. The last two hold their memory at once.
	p, out := start(t, prepare(t, m), shell(`python3 -c "$1" 0; (python3 -c "$1" 40 wait &); python3 -c "$1" 40 wait`, burner))
	cpu := burned(t, out, 3)
	expectUsage(t, p.Usage(), cpu, 80)
	p.Kill()
	expectUsage(t, p.Usage(), cpu, 80)

	// Nothing looks at these while they run. The second is left behind, and the later tasks may get the first's keeper.
	for _, c := range []struct {
		script    string
		burners   int
		mebibytes uint64
	}{
		{`python3 -c "$1" 90; python3 -c "$1" 0 wait | head -n 1 >said & until [ -s said ]; do sleep 0.1; done; cat said`, 2, 90},
		{`python3 -c "$1" 50`, 1, 50},
	} {
		task, err := m.PrepareFor("kin")
		check(t, err)
		p, out := start(t, task, shell(c.script, burner))
		p.Wait()
		expectUsage(t, p.Usage(), burned(t, out, c.burners), c.mebibytes)
		check(t, task.Remove())
	}

	p, _ = start(t, prepare(t, m), Spec{Args: []string{"true"}})
	if p.Wait(); p.Usage().Memory != 0 || p.Usage().CPU <= 0 {
		t.Errorf("a tiny program used %+v, which would be its keeper's memory", p.Usage())
	}
}
