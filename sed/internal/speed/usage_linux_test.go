package speed

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/testenv"
)

const roleVariable = "COPPICE_TEST_SPEED_ROLE"

// TestMain lets the test program play a SeD, which reports for each line of input the share of a
// core that it gets, or a task, which computes for a second and then says so.
func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "":
		m.Run()
	case "sed":
		for input := bufio.NewScanner(os.Stdin); input.Scan(); {
			fmt.Println(probe(context.Background()).share(0))
		}
	case "task":
		for x := uint32(1); familyUsage().cpu < time.Second; {
			x = compute(x)
		}
		fmt.Println(1)
		bufio.NewScanner(os.Stdin).Scan()
	}
}

// start returns a process, and a function that asks it for a number.
func start(t *testing.T, role string, command ...string) (*os.Process, func() float64) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = append(os.Environ(), roleVariable+"="+role, "GORACE=atexit_sleep_ms=0")
	in, err := cmd.StdinPipe()
	check(t, err)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() {
		in.Close()
		check(t, cmd.Wait())
	})
	return cmd.Process, func() (answer float64) {
		if role == "sed" {
			fmt.Fprintln(in)
		}
		_, err := fmt.Fscanln(out, &answer)
		check(t, err)
		return answer
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantSlow allows for a window that the throttle happens to miss.
func wantSlow(t *testing.T, share func() float64) {
	t.Helper()
	testenv.Eventually(t, "a small share of a core, twice in a row", func() bool {
		first, second := share(), share()
		t.Logf("shares of %.2f and %.2f", first, second)
		return min(first, second) > 0 && max(first, second) < 0.2
	})
}

func TestQuotaShows(t *testing.T) {
	enter := testenv.CPUQuota(t, 5)
	process, share := start(t, "sed", os.Args[0])
	share()
	enter(process.Pid)
	wantSlow(t, share)
}

func TestStopsShow(t *testing.T) {
	process, share := start(t, "sed", os.Args[0])
	share()
	var throttle sync.WaitGroup
	t.Cleanup(throttle.Wait)
	throttle.Go(func() {
		for t.Context().Err() == nil {
			_ = process.Signal(syscall.SIGSTOP)
			time.Sleep(95 * time.Millisecond)
			_ = process.Signal(syscall.SIGCONT)
			time.Sleep(5 * time.Millisecond)
		}
	})
	wantSlow(t, share)
}

func TestDescendantsCountAliveAndDead(t *testing.T) {
	before := familyUsage()
	wantSecond := func(t *testing.T) {
		if used := familyUsage().cpu - before.cpu; used < time.Second {
			t.Errorf("the family has used %s, and the task alone a second", used)
		}
	}
	t.Run("alive", func(t *testing.T) {
		_, done := start(t, "task", "sh", "-c", `"$0"; exit`, os.Args[0])
		done()
		wantSecond(t)
	})
	wantSecond(t)
}
