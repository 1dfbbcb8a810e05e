package datatest

import (
	"fmt"
	"os"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// traffic returns a function that gives what a process has read and written since, on sockets and in files.
func traffic(t *testing.T, pid int) func() (read, written float64) {
	count := func() (read, written float64) {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", pid))
		must(t, err)
		_, err = fmt.Sscanf(string(text), "rchar: %g\nwchar: %g", &read, &written)
		must(t, err)
		return read, written
	}
	readBefore, writtenBefore := count()
	return func() (float64, float64) {
		read, written := count()
		return read - readBefore, written - writtenBefore
	}
}

// This test must not be parallel, since it counts the bytes of its own process.
func TestDataCrossesEachLinkOnce(t *testing.T) {
	const size = 8 << 20
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1 s2 s3)", Env: []string{"COPPICE_SLOTS=4"}})
	u, want := newUser(t, g), noise(1, size)
	check := func(what string, bytes, times float64) {
		t.Helper()
		if t.Logf("%s %.3f times the size", what, bytes/size); bytes < times*size || bytes > (times+0.25)*size {
			t.Errorf("want %v times", times)
		}
	}

	atClient, atMaster := traffic(t, os.Getpid()), traffic(t, g.Process("m1").PID())
	d := u.put(want)
	for _, node := range []string{"s1", "s2", "s3", "s1", "s2", "s3"} {
		d, want = u.keepOn(node, d), next(want)
	}
	read, written := atClient()
	check("the client has written", written, 1)
	check("the client has read", read, 0)
	u.wantValue(d, want)
	read, written = atMaster()
	check("the master has read and written", read+written, 0)

	atHolder := traffic(t, g.Process("s3").PID())
	var calls []*client.Future[string]
	for range 8 {
		calls = append(calls, client.Go[string](u.ctx, u.Client, "where", d, client.On("s1")))
	}
	for _, call := range calls {
		_, err := call.Wait(u.ctx)
		must(t, err)
	}
	_, written = atHolder()
	check("for calls that came at once, the holder has written", written, 1)
}
