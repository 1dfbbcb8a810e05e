package workflowtest

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// recorded reads a run in the WfFormat, with its times and sizes scaled down. Each edge carries the
// files that one end writes and the other reads.
func (u user) recorded(name string, speedup, shrink float64) *flow.Flow {
	var file struct {
		Workflow struct {
			Specification struct {
				Tasks []struct {
					ID                                string
					Children, InputFiles, OutputFiles []string
				}
				Files []struct {
					ID          string
					SizeInBytes float64
				}
			}
			Execution struct {
				Tasks []struct {
					ID               string
					RuntimeInSeconds float64
				}
			}
		}
	}
	text, err := os.ReadFile(testenv.Data(u.t, "workflows/"+name+"-001.json"))
	must(u.t, err)
	must(u.t, json.Unmarshal(text, &file))
	spec, all, scripts, reads := file.Workflow.Specification, sizes{}, map[string]*script{}, map[string][]string{}
	for _, f := range spec.Files {
		all[f.ID] = int(f.SizeInBytes/shrink) + 1
	}
	for _, t := range file.Workflow.Execution.Tasks {
		sleep := time.Duration(t.RuntimeInSeconds / speedup * float64(time.Second))
		scripts[t.ID] = &script{Name: t.ID, Dir: u.dir, Sleep: sleep, Takes: map[string]sizes{}, Gives: sizes{}}
	}
	for _, t := range spec.Tasks {
		reads[t.ID] = t.InputFiles
	}
	f := &flow.Flow{Name: name}
	for _, t := range spec.Tasks {
		s := scripts[t.ID]
		task := flow.Task{Name: t.ID, Service: "step", Named: true, Input: s, Work: s.Sleep.Seconds(), Split: len(t.Children) > 0}
		for _, name := range t.OutputFiles {
			s.Gives[name] = all[name]
		}
		if task.Split {
			s.Sends = map[string]sizes{}
		}
		for _, child := range t.Children {
			edge := sizes{}
			for name, size := range s.Gives {
				if slices.Contains(reads[child], name) {
					edge[name] = size
				}
			}
			s.Sends[child], scripts[child].Takes[t.ID], task.Outputs = edge, edge, append(task.Outputs, flow.Output{To: child})
		}
		f.Tasks = append(f.Tasks, task)
	}
	return f
}

func TestRecordedWorkflowsSurviveTheDeathOfASeD(t *testing.T) {
	g := startGrid(t, testgrid.Options{Tree: "m1(s1 s2 s3)", Env: []string{"COPPICE_SLOTS=3"}})
	c := g.Client()
	for _, run := range []struct {
		name            string
		speedup, shrink float64
		// The SeD dies under the task at this index.
		victim int
	}{
		{"montage-chameleon-2mass-005d", 200, 100, 13},
		{"epigenomics-chameleon-hep-1seq-100k", 500, 200, 22},
		{"seismology-chameleon-100p", 100, 10, 50},
	} {
		u := newUser(t, c)
		f := u.recorded(run.name, run.speedup, run.shrink)
		victim := f.Tasks[run.victim].Name
		open := u.set(victim + ".gate")
		id := u.submit(f)
		node := u.awaitStart(victim)
		finished := map[string]bool{}
		testenv.Eventually(t, "a quarter of the tasks have finished", func() bool {
			for _, task := range u.ended(id) {
				finished[task.GetTaskName()] = true
			}
			return len(finished) > len(f.Tasks)/4
		})
		g.Process(node).Kill()
		open()
		u.wantResult(id, f)

		_, starts := u.diary()
		tasks := u.ended(id)
		if len(tasks) != len(f.Tasks) || len(starts[victim]) != 2 {
			t.Fatalf("%s: %d of %d tasks ended, and %s ran on %v", run.name, len(tasks), len(f.Tasks), victim, starts[victim])
		}
		for _, task := range tasks {
			name := task.GetTaskName()
			if ran := starts[name]; len(ran) != 1 && (finished[name] || len(ran) != 2 || ran[0] != node) {
				t.Errorf("%s ran on %v, and %s was killed", name, ran, node)
			}
		}
		g.AwaitNode(g.Process(node).Start().Name)
	}
}

func TestAWorkflowOutlivesItsSubmitterAndTheLeader(t *testing.T) {
	g := startGrid(t, testgrid.Options{Masters: 3, Tree: "m1(s1 s2)", Env: []string{"COPPICE_SLOTS=2"}})
	u := newUser(t, g.Client())
	f := u.graph(20_000, "a>b,c,d b>e c>e d>e e>f f")
	// This input is too large for the plan.
	f.Tasks[5].Input.(*script).Gives[string(make([]byte, 20_000))] = 1
	openB, openC := u.set("b.gate"), u.set("c.gate")
	id := u.submit(f)
	u.awaitStart("b")
	u.awaitStart("c")
	u.awaitTask(id, "d", "succeeded", "")
	must(t, u.Close())

	g.Leader().Kill()
	// One task ends while nobody leads, and the other under the next leader.
	openB()
	u.Client = g.Client()
	u.awaitTask(id, "b", "succeeded", "")
	u.awaitTask(id, "e", "queued", "waits for the output of c")
	openC()
	u.wantResult(id, f)
	u.wantStarts("a b c d e f")
}
