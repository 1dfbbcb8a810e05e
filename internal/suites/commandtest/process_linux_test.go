package commandtest

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
	pb "github.com/coppice-grid/coppice/proto"
)

func (r *rig) compile(to string, flags ...string) {
	r.t.Helper()
	if got := r.begin(r.dir, testenv.Program(r.t, "gcc", "apt-get install gcc"), append(flags, "-pthread", "-o", to, "threads.c")...)(); got.code != 0 {
		r.t.Fatal(got.stderr)
	}
}

// odyssey migrates a program, kills its next SeD, and compares what it leaves on a third with a plain
// run. Each SeD has a network namespace of its own.
func odyssey(t *testing.T, prepare func(*rig) (input string, command []string), outputs ...string) {
	t.Parallel()
	network := testnet.Isolate(t)
	if network == nil {
		return
	}
	r := newRig(t, testgrid.Options{Listen: testnet.Gateway + ":7440", Env: []string{withCRIU(t)}})
	host := func(name string) *testgrid.Process {
		p := r.Node("sed", name)
		p.Prefix = network.Host(name).Prefix
		r.AwaitNode(p.Start().Name)
		return p
	}
	input, command := prepare(r)
	args := []string{"run", "--checkpoint", "process", "--checkpoint-every", "1s", "--input", input}
	for _, name := range outputs {
		args = append(args, "--output", name)
	}
	first := host("s1")
	wait := r.begin(r.dir, r.coppice, append(append(append(args, "--"), command...), r.gate())...)
	r.awaitCheckpoint("1")

	second := host("s2")
	r.do("job", "migrate", "1", "--to", "s2")
	r.awaitHistory("1", "s1 moved, s2 resumed running")
	first.Kill()
	r.awaitCheckpoint("1")
	// What it does from here on is lost, and must not show twice.
	r.do("job", "set", "1", "--checkpoint-every", "off")
	host("s3")
	second.Kill()
	r.awaitHistory("1", "s1 moved, s2 resumed lost, s3 resumed running")
	r.openGate()
	got := wait()
	ended := r.awaitJob(1, "has ended", func(job *pb.Job) bool { return job.GetEnded() != 0 })
	if s := ended.GetStatistics(); s.GetPaused() <= 0 || s.GetSaved() <= 0 || s.GetCpu() <= 0 || s.GetPeakMemory() == 0 {
		t.Errorf("its statistics are %v", s)
	}

	plain := t.TempDir()
	must(t, os.Link(filepath.Join(r.dir, input), filepath.Join(plain, input)))
	want := r.begin(plain, command[0], append(command[1:], r.gate())...)()
	if got.code != 3 || want.code != 3 || got.stdout != want.stdout || r.try("job", "logs", "1").stdout != want.stdout {
		t.Errorf("on the grid it gave %+v\nand alone %+v", got, want)
	}
	for _, name := range outputs {
		fetched, err := os.ReadFile(filepath.Join(r.dir, name))
		must(t, err)
		if wanted, err := os.ReadFile(filepath.Join(plain, name)); err != nil || string(fetched) != string(wanted) {
			t.Errorf("%s differs from that of a plain run (%v)", name, err)
		}
	}
}

func TestUnmodifiedPython(t *testing.T) {
	odyssey(t, func(*rig) (string, []string) { return "chain.py", []string{"python3", "chain.py"} }, "résultat 1.txt")
}

func TestUnmodifiedThreadedC(t *testing.T) {
	odyssey(t, func(r *rig) (string, []string) {
		r.compile("threads")
		return "threads", []string{"./threads"}
	}, "part-0.txt", "part-1.txt", "part-2.txt", "part-3.txt")
}

func TestAnImageWaitsForItsBinaryAndItsProcessor(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)", Env: []string{withCRIU(t)}})
	program := filepath.Join(r.open, "threads")
	r.compile(program)
	id := r.do("run", "--detach", "--retries", "0", "--checkpoint", "process", "--", program, r.gate())
	r.awaitOutput(id)

	arm := r.Node("sed", "arm")
	arm.Command = []string{testenv.Program(t, "qemu-aarch64-static", "apt-get install qemu-user-static"), testenv.Build(t, "cmd/coppice", "arm64"), "sed"}
	r.AwaitNode(arm.Start().Name)
	r.Process("s1").Terminate()
	r.await(id, "says why it waits", func(j job) bool { return j.State == "queued" && strings.Contains(j.Reason, "no SeD") })

	must(t, os.Rename(program, program+".kept"))
	r.compile(program, "-O2")
	second := r.sed("s2")
	r.await(id, "names the binary", func(j job) bool { return j.history() == "s1 moved" && strings.Contains(j.Reason, program) })

	must(t, os.Rename(program+".kept", program))
	second.Terminate()
	r.AwaitNode(second.Start().Name)
	r.awaitHistory(id, "s1 moved, s2 resumed running")
	r.openGate()
	if got := r.try("job", "wait", id); got.code != 3 || strings.Count(r.do("job", "logs", id), "\n") != 399 {
		t.Errorf("got %+v", got)
	}
}

func TestStateMovesFromThisProcessorToARM(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{})
	native, arm := r.Node("sed", "native"), r.Node("sed", "arm")
	native.Command = []string{testenv.Build(t, "examples/primes", ""), "serve"}
	arm.Command = []string{testenv.Program(t, "qemu-aarch64-static", "apt-get install qemu-user-static"), testenv.Build(t, "examples/primes", "arm64"), "serve"}
	r.AwaitNode(arm.Start().Name)
	r.do("node", "drain", "arm")
	r.do("node", "drain", r.AwaitNode(native.Start().Name).GetName())
	// Each resumption may finish a short count, so the limit rises until one is caught in the middle.
	for _, known := range [][2]int{{1e9, 50847534}, {4e9, 189961812}, {1e10, 455052511}} {
		id := r.do("call", "--detach", "--checkpoint-every", "10ms", "primes", strconv.Itoa(known[0]))
		r.do("node", "resume", "native")
		r.await(id, "saves a checkpoint", func(j job) bool { return j.Checkpoints > 0 })
		r.do("node", "drain", "native")
		if r.await(id, "stops", func(j job) bool { return j.State != "running" }).State == "succeeded" {
			continue
		}
		r.do("node", "resume", "arm")
		if got := r.do("job", "wait", id); got != strconv.Itoa(known[1]) {
			t.Errorf("there are %d primes, not %s", known[1], got)
		}
		r.awaitHistory(id, "native moved, arm resumed succeeded")
		return
	}
	t.Fatal("every count ended before it could move")
}

func TestAFailedDumpLeavesTheTaskRunningAndSaysWhy(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)", Env: []string{withCRIU(t)}})
	const connected = `
import os, socket, sys, time
server = socket.create_server(("127.0.0.1", 0))
near = socket.create_connection(server.getsockname())
far, _ = server.accept()
while not os.path.exists(sys.argv[1]):
    print("alive")
    time.sleep(0.05)
near.send(b"!")
print(far.recv(1))
`
	id := r.do("run", "--detach", "--checkpoint", "process", "--checkpoint-every", "off", "--", "python3", "-c", connected, r.gate())
	r.awaitOutput(id)
	r.sed("s2")
	refused := r.try("job", "migrate", id)
	mentions(t, refused.stderr, "stays on s1", "TCP")
	r.await(id, "warns", func(j job) bool { return strings.Contains(j.Warning, "TCP") })
	r.awaitOutput(id)
	r.openGate()
	r.do("job", "wait", id)
	mentions(t, r.do("job", "logs", id), "b'!'")
	r.awaitHistory(id, "s1 succeeded")
}

func TestAProcessCheckpointWaitsForCRIU(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_CRIU=/bin/false"}})
	id := r.do("run", "--detach", "--checkpoint", "process", "--", "true")
	r.await(id, "says why it waits", func(j job) bool { return strings.Contains(j.Reason, "has a working CRIU") })
	mentions(t, r.try("doctor").stdout, "not offered", "CRIU")
	r.sed("s2", withCRIU(t))
	r.awaitHistory(id, "s2 succeeded")
}

func TestAMoveSurvivesAFullTargetAndKeepsHardLinks(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1)", Env: []string{withCRIU(t)}})
	const script = `head -c 20000000 /dev/urandom >big; echo 0 >a; ln a b; exec 3>>a; until [ -e "$0" ]; do echo step; sleep 0.05; done; echo 1 >&3; cat b`
	id := r.do("run", "--detach", "--retries", "0", "--checkpoint", "process", "--", "sh", "-c", script, r.gate())
	r.awaitOutput(id)
	full := r.Node("sed", "s2")
	full.Prefix = []string{"unshare", "--mount", "sh", "-c", `mkdir -p "$COPPICE_STATE_DIR" && mount -t tmpfs -o size=15m none "$COPPICE_STATE_DIR" && exec "$0"`}
	r.AwaitNode(full.Start().Name)
	// The command says where the job was sent, and may not wait until it has resumed there.
	if said := r.try("job", "migrate", id, "--to", "s2").stderr; !strings.Contains(said, "yet to resume on s1") {
		mentions(t, said, "no space left", "sent to s1")
	} else {
		mentions(t, said, "no space left")
	}
	r.openGate()
	r.awaitHistory(id, "s1 moved, s1 resumed succeeded")
	if log := r.do("job", "logs", id); !strings.HasSuffix(log, "step\n0\n1") {
		t.Errorf("the log is %q", log)
	}
}

func TestAProgramThatReadsAGrowingFileStays(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{withCRIU(t)}})
	grows := filepath.Join(r.open, "grows")
	must(t, os.WriteFile(grows, nil, 0o644))
	id := r.do("run", "--detach", "--checkpoint", "process", "--", "sh", "-c", `exec 3<"$0"; while echo step; do sleep 0.05; done`, grows)
	r.awaitOutput(id)
	must(t, os.WriteFile(grows, []byte("more"), 0o644))
	mentions(t, r.try("job", "migrate", id).stderr, "it stays", grows)
	r.awaitOutput(id)
}
