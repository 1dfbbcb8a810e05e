package chaos

import (
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"syscall"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// answerSampler has a node leave its usage beside the history at each SIGUSR1. Its metrics would not do,
// since they cannot ask for a collection.
func answerSampler() {
	asked := make(chan os.Signal, 1)
	signal.Notify(asked, syscall.SIGUSR1)
	for range asked {
		path := filepath.Join(filepath.Dir(os.Getenv(historyVariable)), os.Getenv("COPPICE_NAME"))
		usage, err := ownUsage(path)
		if err = cmp.Or(err, writeJSON(path+".new", usage), os.Rename(path+".new", path+".usage")); err != nil {
			fmt.Fprintln(os.Stderr, "cannot take a sample:", err)
		}
	}
}

// ownUsage samples this process, and leaves the profiles that say where a growth lies.
func ownUsage(path string) (Usage, error) {
	// It takes two collections to empty a sync.Pool.
	runtime.GC()
	debug.FreeOSMemory()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	var size, resident, shared int64
	statm, err := os.ReadFile("/proc/self/statm")
	_, scanErr := fmt.Sscan(string(statm), &size, &resident, &shared)
	descriptors, listErr := os.ReadDir("/proc/self/fd")
	usage := Usage{
		Heap: int64(stats.HeapAlloc), Resident: (resident - shared) * int64(os.Getpagesize()),
		Goroutines: int64(runtime.NumGoroutine()), Descriptors: int64(len(descriptors)),
	}
	for name, form := range map[string]int{"heap": 0, "goroutine": 1} {
		var profile bytes.Buffer
		err = cmp.Or(err, pprof.Lookup(name).WriteTo(&profile, form), os.WriteFile(path+"."+name, profile.Bytes(), 0o644))
	}
	return usage, cmp.Or(err, scanErr, listErr)
}

// sample records what every node and the client hold. It is for a calm moment.
func (w *world) sample(phase Phase) {
	w.grid.AwaitTree(wholeTree)
	leader, open := w.grid.Leader().Name, filepath.Dir(w.history.Name())
	for _, name := range Nodes {
		e, dir := Event{Kind: Sampled, Phase: phase, Node: name, Role: roleOf(name), Usage: make(Usage)}, ""
		switch p := w.processes[name].(type) {
		case *store:
			dir = p.dir
		case gridProcess:
			path := filepath.Join(open, name+".usage")
			must(w.t, syscall.Kill(p.PID(), syscall.SIGUSR1))
			testenv.Eventually(w.t, name+" gives its usage", func() bool { return exists(path) })
			must(w.t, cmp.Or(readJSON(path, &e.Usage), os.Remove(path)))
			dir = p.Dir
		}
		if name == leader {
			e.Role = Leader
		}
		weigh(dir, e.Usage)
		w.note(e)
	}
	usage, err := ownUsage(filepath.Join(open, Client))
	must(w.t, err)
	// All processes share the client's temporary directory.
	weigh(os.TempDir(), usage)
	w.note(Event{Kind: Sampled, Phase: phase, Node: Client, Role: Client, Usage: usage})
}

// weigh passes over what vanishes meanwhile.
func weigh(dir string, into Usage) {
	into[Stored], into[Files] = 0, 0
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			if into[Files]++; info.Mode().IsRegular() {
				into[Stored] += info.Size()
			}
		}
		return nil
	})
}
