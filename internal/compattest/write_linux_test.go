//go:build fixtures

package compattest

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/compat"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// holdScript saves a file and waits. It ends only when it finds that file, or as an array's first task.
const holdScript = `[ "$COPPICE_TASK_INDEX" = 1 ] && exec echo early
[ -e "$COPPICE_CHECKPOINT_DIR/saved" ] && exec cat "$COPPICE_CHECKPOINT_DIR/saved"
echo resumed >"$COPPICE_CHECKPOINT_DIR/saved"
echo began
while :; do
	[ -e "$COPPICE_CHECKPOINT_WANTED" ] && cat "$COPPICE_CHECKPOINT_WANTED"
	sleep 0.05
done
`

const (
	endingFlow = `name: ending
tasks:
  - {name: make, command: [sh, -c, 'echo making >&2; yes word | head -n 20000 >out'], outputs: [count, break]}
  - {name: count, command: [sh, -c, 'wc -l <in/make'], format: json}
  - {name: break, command: [sh, -c, 'exit 4'], outputs: [never]}
  - {name: never, command: ["true"]}
`
	holdingFlow = `name: holding
tasks:
  - {name: first, command: [sh, -c, 'yes word | head -n 20000 >out'], outputs: [last], labels: {sed: NAME}}
  - {name: hold, command: [sh, hold.sh], files: [hold.sh], checkpoint: files, checkpoint_every: 1s, outputs: [last], labels: {sed: NAME}}
  - {name: last, command: [sh, -c, 'wc -l <in/first; tail -n 1 in/hold'], format: text}
`
	streamFlow = `version: 1
source: {folder: items}
tasks:
  - {name: copy, command: [cat, in/source], outputs: [size]}
  - {name: size, command: [sh, -c, 'wc -c <in/copy'], format: json}
`
	network = "version: 1\nnodes: [{name: one, speed: 7, memory: 1GB}, {name: two, speed: 1, memory: 1GB}]\nlinks: [{between: [one, two], bandwidth: 1B/s}]\n"
)

// writer makes a fixture as users would, by commands.
type writer struct {
	site
	record
}

// TestFixture is what "make fixtures" runs. Each kind of record is made twice: what the
// SeD "one" did ends up in the master's snapshot, and what "two" did in its log.
func TestFixture(t *testing.T) {
	if testnet.Isolate(t) == nil {
		return
	}
	compat.Keep(t, archiveName, func() []byte {
		w := &writer{site: newSite(t)}
		w.found()
		w.work("one")
		w.run(admin, "down --dir grid")
		w.run(admin, "master recover --state-dir grid/master-1")
		w.up("")
		w.Pass = w.run("ada", "ui --api-token --lifetime "+century)
		w.run(admin, "user set ada --priority 2 --max-running 40")
		w.run(admin, "power set --idle 2h --protect mon-fri~8-18 --zone UTC")
		w.work("two")
		w.observe()
		w.run(admin, "master backup grid.backup")
		w.run(admin, "down --dir grid")
		return w.pack()
	})
}

func (w *writer) token(flags string) string { return w.run(admin, "token create "+flags) }

func (w *writer) found() {
	w.up("--agents 1 --seds 0")
	// The founder's certificate lasts only a year.
	w.run("founder", "login "+w.token("--role admin --name admin"))
	must(w.t, os.Rename(w.path("founder.yaml"), w.path(admin+".yaml")))
	for _, name := range []string{"ada", "bob"} {
		w.run(name, "login "+w.token("--role user --name "+name))
	}
	w.Token = w.token("--role user --name cy --lifetime " + century)
	w.VoidPass = w.run("ada", "ui --api-token --lifetime "+century)
	w.run("ada", "ui --revoke")
	w.run(admin, "user revoke bob")
	w.run(admin, "user set ada --weight 2.5 --max-queued 90 --max-stored 1GiB")
	w.run(admin, "power set --idle 1h")
	idle := w.sed("idle", "running", "COPPICE_TOKEN="+w.token("--role sed"))
	w.run(admin, "node drain idle --wait")
	idle.Terminate()
	must(w.t, os.Mkdir(w.path("items"), 0o700))
	for name, text := range map[string]string{
		"hold.sh": holdScript, "ending.yaml": endingFlow, "stream.yaml": streamFlow, "network.yaml": network,
		"items/a.txt": "item\n", "large.txt": strings.Repeat("a line\n", 50_000), "lines.txt": "north\nsouth\n",
	} {
		w.write(name, text)
	}
}

// expect adds what a command of ada's must print once the SeDs run.
func (w *writer) expect(command, stdout string, needsData bool) {
	w.Working = append(w.Working, sight{User: "ada", Command: command, Stdout: stdout + "\n", NeedsData: needsData})
}

// work runs a SeD for a while, and stops it under some jobs that only it can resume.
func (w *writer) work(name string) {
	sed := w.sed(name, "running", "COPPICE_TOKEN="+w.token("--role sed"), "COPPICE_PARENT=agent-1", "COPPICE_LABELS=sed="+name, writingVariable+"=1")
	kept, removed := w.run("ada", "data put --replicate [1,2.5]"), w.run("ada", "data put --replicate 0")
	w.run("ada", "data remove "+removed)
	w.expect("data get "+kept, "[1,2.5]", true)
	w.expect("data get "+w.run("ada", `data put "moved"`), `"moved"`, true)
	w.Working = append(w.Working, sight{User: "ada", Command: "data get " + removed, Code: 1, NeedsData: true})

	w.run(admin, "job wait "+w.run(admin, "call --detach echo 1"))
	for _, command := range []string{
		`call --detach echo {"a":[1,2.5,null],"b":"é"}`,
		"call --detach fail",
		"run --detach --name copy --input large.txt --output out --env A=b -- sh -c cp~large.txt~out;echo~$A;echo~oh~>&2",
		"run --detach -- sh -c echo~failing;exit~3",
		"run --detach --array 1-3 --output out -- sh -c echo~$COPPICE_TASK_INDEX|tee~out;[~$COPPICE_TASK_INDEX~!=~2~]",
		"run --detach --each lines.txt -- echo",
		"flow run --detach ending.yaml",
	} {
		w.try("ada", "job wait "+w.run("ada", command))
	}
	w.run("ada", "job cancel "+w.run("ada", "run --detach --labels sed=none -- true"))
	keyed := "call --detach echo 5 --key " + name
	id := w.run("ada", keyed)
	w.run("ada", "job wait "+id)
	w.expect(keyed, id, false)
	w.run("ada", "flow profile stream.yaml")
	w.run(admin, "flow network --set network.yaml")

	// These wait for a label that the SeDs have only later.
	w.expect("job logs --follow "+w.run("ada", "run --detach --labels later=yes --input large.txt -- wc -l large.txt"), "50000 large.txt", false)
	w.expect("job wait "+w.run("ada", `call --detach --labels later=yes echo {"data":"`+kept+`"}`), "[1,2.5]", true)

	here := " --detach --checkpoint-every 1s --labels sed=" + name
	hold := "run" + here + " --checkpoint files --input hold.sh "
	w.write("holding.yaml", strings.ReplaceAll(holdingFlow, "NAME", name))
	var running []string
	for _, job := range []struct{ submit, task, ask, stdout string }{
		{"call state" + here, "", "wait", `{"Bytes":"AP8=","Counts":{"most":18446744073709551615},"Floats":[0.5,-2],"Text":"étape","When":"2001-02-03T04:05:06.000000007Z"}`},
		{"call files" + here, "", "wait", `"7 noted"`},
		{"call tree {}" + here, "", "wait", `{"Early":true,"Late":true}`},
		{hold + "-- sh hold.sh", "", "logs --follow", "began\nresumed"},
		{hold + "--array 1-2 -- sh hold.sh", " --task 2", "logs --follow", "began\nresumed"},
		{"flow run --detach holding.yaml", " --task hold", "wait", `{"last":"20000\nresumed\n"}`},
	} {
		id := w.run("ada", job.submit)
		if running = append(running, id+job.task); job.ask != "wait" {
			id += job.task
		}
		w.expect("job "+job.ask+" "+id, job.stdout, true)
	}
	for _, job := range running {
		testenv.Eventually(w.t, "job "+job+" has a checkpoint", func() bool {
			shown, _ := w.look("ada", "job show --json "+job).JSON.(map[string]any)
			if shown["ended"] != nil {
				w.t.Fatalf("job %s has ended: %v", job, shown)
			}
			count, _ := shown["checkpoints"].(float64)
			return count > 0
		})
	}
	if code := sed.Terminate(); code != 0 {
		w.t.Fatalf("%s exited with %d", name, code)
	}
	testenv.Eventually(w.t, "no job runs", func() bool {
		return !strings.Contains(w.run("ada", "job list --json --limit 0"), `"outcome": "running"`) && !strings.Contains(w.run("ada", "share --json"), `"running": 1`)
	})
}

func (w *writer) see(user, command string) sight {
	seen := w.look(user, command)
	w.Resting = append(w.Resting, seen)
	return seen
}

func (w *writer) observe() {
	for _, command := range []string{"user list", "share", "events", "power status", "job list --limit 0 --all-users"} {
		if seen := w.see(admin, command+" --json"); seen.Code != 0 {
			w.t.Fatalf("%s failed", command)
		}
	}
	w.see("ada", "data list --json")
	// The rate follows from the profile. The rest of a plan is the planner's to choose.
	plan := w.look("ada", "flow plan stream.yaml --network network.yaml --json")
	fields, _ := plan.JSON.(map[string]any)
	if plan.JSON = map[string]any{"throughput": fields["throughput"]}; fields["throughput"] == nil {
		w.t.Fatalf("there is no plan: %+v", plan)
	}
	w.Resting = append(w.Resting, plan)
	w.see("bob", "job list")
	var list struct {
		Jobs []struct {
			ID, Title string
			Ended     *string
			Tasks     *struct{ Total int }
		}
	}
	must(w.t, json.Unmarshal([]byte(w.run("ada", "job list --json --limit 0")), &list))
	for _, job := range list.Jobs {
		w.see("ada", "job show --json "+job.ID)
		if job.Ended != nil {
			w.see("ada", "job wait "+job.ID)
		}
		for _, command := range []string{"job logs ", "job fetch --to fetched "} {
			if seen := w.look("ada", command+job.ID); seen.Stdout+seen.Stderr != "" || len(seen.Files) > 0 {
				w.Resting = append(w.Resting, seen)
			}
		}
		tasks := map[string][]string{"ending": {"make", "count", "break", "never"}, "holding": {"first", "hold", "last"}}[job.Title]
		for i := 1; job.Tasks != nil && len(tasks) < job.Tasks.Total; i++ {
			tasks = append(tasks, fmt.Sprint(i))
		}
		for _, task := range tasks {
			if seen := w.see("ada", "job show --json "+job.ID+" --task "+task); seen.Code != 0 {
				w.t.Fatalf("job %s has no task %s", job.ID, task)
			}
		}
	}
}

func (w *writer) pack() []byte {
	text, err := json.MarshalIndent(w.record, "", " ")
	must(w.t, err)
	w.write(recordFile, string(text))
	host, err := os.Hostname()
	must(w.t, err)
	for name := range w.files(".") {
		// None of these outlasts a process, or is read again.
		if filepath.Ext(name) == ".log" || slices.Contains([]string{"lock", "pid"}, filepath.Base(name)) {
			must(w.t, os.Remove(w.path(name)))
			continue
		}
		// A short name would turn up in any key by chance.
		if text := w.read(name); strings.Contains(text, filepath.Dir(w.dir)) || strings.Contains(text, testenv.Root()) || len(host) > 5 && strings.Contains(text, host) {
			w.t.Fatalf("%s holds a path or the name of this machine", name)
		}
	}
	var archive bytes.Buffer
	files := zip.NewWriter(&archive)
	must(w.t, files.AddFS(os.DirFS(w.dir)))
	must(w.t, files.Close())
	return archive.Bytes()
}
