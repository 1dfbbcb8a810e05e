package flow_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
)

func saveFlow(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "f.flow.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const everyKey = `version: 1
source: {node: e4, size: 40Mbit, folder: frames}
tasks:
  - name: 007
    command: [sh, -c, " two  words ", 1.50, null, ""]
    outputs:
      b: 1KiB
      c:
    split: true
    stateful: yes
    files: run.sh
    env: {A: " x", B: }
    image: python:3.13
    format: json
    checkpoint: files
    checkpoint_every: 90s
    work: 2.5
    work_on: {arm: 1e1}
    memory: 1.5 GB
    cores: 2
    labels: {gpu: a100}
  - {name: b, service: b, named: true, outputs: [c], input: {n: 18446744073709551615, x: [.5, "1", ~, é]}}
  - {name: c, service: c, input: null}
`

const everyKeyAsJSON = `{
	"source": {"node": "e4", "size": "5MB", "folder": "frames"},
	"tasks": [
		{"name": "007", "command": ["sh", "-c", " two  words ", 1.50, "null", ""], "outputs": {"b": "1024B", "c": null},
		 "split": true, "stateful": true, "files": ["run.sh"], "env": {"A": " x", "B": ""}, "image": "python:3.13",
		 "format": "json", "checkpoint": "files", "checkpoint_every": "1m30s", "work": 2.5, "work_on": {"arm": 10},
		 "memory": "1500MB", "cores": 2, "labels": {"gpu": "a100"}},
		{"name": "b", "service": "b", "named": true, "outputs": "c", "input": {"n": 18446744073709551615, "x": [0.5, "1", null, "\u00e9"]}},
		{"name": "c", "service": "c"}]}`

func TestLoadReadsEveryKeyHoweverTheFileWasSaved(t *testing.T) {
	input, err := codec.FromJSON([]byte(`{"n": 18446744073709551615, "x": [0.5, "1", null, "é"]}`))
	if err != nil {
		t.Fatal(err)
	}
	want := &flow.Flow{Name: "f", Source: flow.Source{Node: "e4", Size: 5e6, Folder: "frames"}, Tasks: []flow.Task{
		{
			Name: "007", Command: []string{"sh", "-c", " two  words ", "1.50", "null", ""}, Outputs: []flow.Output{{To: "b", Size: 1024}, {To: "c"}},
			Split: true, Stateful: true, Files: []string{"run.sh"}, Env: map[string]string{"A": " x", "B": ""}, Image: "python:3.13",
			Format: "json", Checkpoint: "files", CheckpointEvery: 90 * time.Second, Work: 2.5, WorkOn: map[string]float64{"arm": 10},
			Memory: 1.5e9, Cores: 2, Labels: map[string]string{"gpu": "a100"},
		},
		{Name: "b", Service: "b", Named: true, Outputs: []flow.Output{{To: "c"}}, Input: input},
		{Name: "c", Service: "c"},
	}}
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(everyKey)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"plain": everyKey, "BOM and CRLF": "\ufeff" + strings.ReplaceAll(everyKey, "\n", "\r\n"), "UTF-16": wide, "JSON": everyKeyAsJSON,
	} {
		path := saveFlow(t, text)
		want.Dir = filepath.Dir(path)
		if got, err := flow.Load(path); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestLoadReportsAMistakeWithItsLine(t *testing.T) {
	// Each case goes on with the task "track", from line 6.
	const start = "tasks:\n  - {name: detect, service: s, outputs: [track]}\n\n  # a comment\n  - name: track\n"
	for rest, want := range map[string]string{
		"service: s\noutputs:\n  - detect":                     `8: the tasks form a cycle: detect -> track -> detect`,
		"service: s\noutputs: track":                           `7: the tasks form a cycle: track -> track`,
		"service: s\noutputs:\n  detect: 1MB\n  detetc:":       `9: the task "track" has an output to the unknown task "detetc" (did you mean "detect"?)`,
		"service: s\noutputs:\n- detect\n- detect":             `9: the task "track" has two outputs to "detect"`,
		"service: s\noutputs:\n  x: 5 parsecs":                 `8: x: expected a size with a unit`,
		"service: s\noutputs:\n  x: 2Gb":                       `8: x: "2Gb" may mean bytes or bits; write 2GB or 2Gbit`,
		"service: s\noutputs:\n  x: -1GB":                      `8: x: "-1GB" is negative`,
		"service: s\nmemory: 8Mbit":                            `7: memory: expected a size with a unit, such as 512MiB`,
		"service: s\nwork: .nan":                               `7: work: expected a number`,
		"service: s\ncores: 1.5":                               `7: cores: expected a whole number`,
		"service: s\ndepends_on: [detect]":                     `7: unknown key "depends_on"; the nearest valid key is "work_on", and the keys here are `,
		"service: s\nmemroy: 1GB":                              `7: unknown key "memroy"; the nearest valid key is "memory"`,
		"service: s\nservice: t":                               `7: the key "service" is given twice`,
		"service: s\ninput:\n  a: 1\n  b: .inf":                `9: input: JSON has no number .inf`,
		"service: s\nsplit: true":                              `7: the task "track": it has no successors to split`,
		"service: s\nimage: python":                            `7: the task "track": image is for a command`,
		"service: s\nlabels:\n  a b: c":                        `8: the task "track": expected a label's name`,
		"service: s\ncommand: [ls]":                            `7: the task "track": it has both`,
		"service: two words":                                   `6: the task "track": "two words" cannot be a service's name`,
		"work: 1":                                              `5: the task "track": it has nothing to run`,
		"command: ls -l":                                       `6: command: expected a list`,
		"command: [ls]\nformat: xml":                           `7: the task "track": "xml" is no format`,
		"command: [ls]\ncheckpoint: all":                       `7: the task "track": "all" is no kind of checkpoint`,
		"command: [ls]\ncheckpoint_every: 1m":                  `7: the task "track": it has checkpoint_every but takes no checkpoints`,
		"command: [ls]\nimage: a\ncheckpoint: process":         `8: the task "track": a process in a container`,
		"command: [ls]\nenv: {A=B: c}":                         `7: the task "track": the variable "A=B"`,
		"service: s\n<- {name: detect, service: s}":            `7: tasks 1 and 3 are both named "detect"`,
		"service: s\n<- {name: previous, service: s}":          `7: the name "previous" is reserved`,
		"service: s\n<- {name: ../x, service: s}":              `7: "../x" cannot be a task's name`,
		"service: s\n<- {service: s}":                          `7: task 3 has no name`,
		"service: s\n<<source:\n<<  folder: a\n<<  service: b": `9: the source has both`,
	} {
		text := start + strings.NewReplacer("    <<", "", "  <", "").Replace("    "+strings.ReplaceAll(rest, "\n", "\n    "))
		path := saveFlow(t, text)
		if _, err := flow.Load(path); !errors.Is(err, client.ErrInvalid) || !strings.HasPrefix(err.Error(), path+":"+want) {
			t.Errorf("got %v, want %s, for:\n%s", err, want, text)
		}
	}
}

func TestLoadRefusesOtherFiles(t *testing.T) {
	for _, c := range []struct {
		text, want string
		kind       fault.Kind
	}{
		{"", "no tasks", fault.Invalid},
		{"nodes: []", "a network file", fault.Invalid},
		{"tasks: {a: {service: s}}", "expected a list", fault.Invalid},
		{"novelty: 1\nversion: 2", ":2: the file has format version 2", fault.Incompatible},
	} {
		if _, err := flow.Load(saveFlow(t, c.text)); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v", c.text, err)
		}
	}
}

func TestCheckFindsWhatNoFileCanHold(t *testing.T) {
	for want, task := range map[string]flow.Task{
		"its work is NaN":           {Work: math.NaN()},
		`its work on "arm" is +Inf`: {WorkOn: map[string]float64{"arm": math.Inf(1)}},
		"memory is negative":        {Memory: -1},
		"negative size":             {Outputs: []flow.Output{{To: "b", Size: -1}}},
	} {
		task.Name, task.Service = "a", "s"
		f := flow.Flow{Tasks: []flow.Task{task, {Name: "b", Service: "s"}}}
		if err := f.Check(); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestNamesMayBeInAnyScript(t *testing.T) {
	f := flow.Flow{Name: "顔", Tasks: []flow.Task{{Name: "چهره\u200cها", Service: "s"}}}
	if err := f.Check(); err != nil {
		t.Error(err)
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, tasks := range []int{1000, 10_000} {
		var text strings.Builder
		text.WriteString("tasks:\n")
		for i := range tasks - 1 {
			fmt.Fprintf(&text, "  - name: t%d\n    service: s\n    work: 1\n    outputs:\n      t%d:\n", i, i+1)
		}
		fmt.Fprintf(&text, "  - {name: t%d, service: s}\n", tasks-1)
		path := saveFlow(b, text.String())
		b.Run(fmt.Sprint("tasks=", tasks), func(b *testing.B) {
			for b.Loop() {
				if _, err := flow.Load(path); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
