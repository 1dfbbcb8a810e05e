package flow

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/dag"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/units"
)

const (
	maxTasks = 100_000
	// maxName leaves room for a suffix within the 255 bytes of a file's name.
	maxName = 200
	noTask  = -1
)

// Check returns the first mistake in the flow, as an error that matches client.ErrInvalid. It reads
// no files and asks no grid.
func (f *Flow) Check() error {
	if m := f.firstMistake(); m != nil {
		return fault.New(fault.Invalid, "%w", m.err)
	}
	return nil
}

// A mistake says where it is, so that Load can give the line.
type mistake struct {
	task int
	// keys lead to it from its task, or with noTask from the top of the file.
	keys []string
	err  error
}

func mistakeAt(key, format string, args ...any) *mistake {
	return &mistake{task: noTask, keys: []string{key}, err: fmt.Errorf(format, args...)}
}

func (m *mistake) under(key string) *mistake {
	m.keys = append(m.keys, key)
	return m
}

func (m *mistake) in(task int) *mistake {
	m.task = task
	return m
}

func (f *Flow) firstMistake() *mistake {
	switch {
	case f == nil || len(f.Tasks) == 0:
		return mistakeAt("tasks", "the flow has no tasks; list them under tasks, each with a name and a service or a command")
	case len(f.Tasks) > maxTasks:
		return mistakeAt("tasks", "the flow has %d tasks, and the limit is %d; split it, or give each task more to do", len(f.Tasks), maxTasks)
	case len(f.Name) > 255 || !isPrintable(f.Name):
		return mistakeAt("name", "%.64q cannot be a flow's name; use at most 255 bytes of printable text", f.Name)
	}
	if m := f.Source.firstMistake(); m != nil {
		return m
	}
	index := make(map[string]int, len(f.Tasks))
	for i := range f.Tasks {
		t := &f.Tasks[i]
		if m := nameMistake(t.Name, i); m != nil {
			return m.in(i)
		}
		if first, twice := index[t.Name]; twice {
			return mistakeAt("name", "tasks %d and %d are both named %q; rename one", first+1, i+1, t.Name).in(i)
		}
		index[t.Name] = i
		for _, find := range []func() *mistake{t.programMistake, t.commandMistake, t.figureMistake} {
			if m := find(); m != nil {
				m.err = fmt.Errorf("the task %q: %w", t.Name, m.err)
				return m.in(i)
			}
		}
	}
	return f.edgeMistake(index)
}

// isPrintable allows the two invisible joiners, which Persian, Indic scripts and emoji need.
func isPrintable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) && !unicode.Is(unicode.Join_Control, r) })
}

func (s Source) firstMistake() *mistake {
	switch {
	case s.Size < 0:
		return mistakeAt("source", "the source's size is negative; give the bytes of one item").under("size")
	case s.Folder != "" && s.Service != "":
		return mistakeAt("source", "the source has both a folder and a service; remove one").under("service")
	case s.Service != "":
		if err := config.CheckService(s.Service); err != nil {
			return mistakeAt("source", "the source: %w", err).under("service")
		}
	}
	return nil
}

func nameMistake(name string, i int) *mistake {
	switch {
	case name == "":
		return mistakeAt("name", "task %d has no name; give it one", i+1)
	case name == flowtask.Source || name == flowtask.Input || name == flowtask.Previous:
		return mistakeAt("name", "the name %q is reserved for what a task receives from no other task; rename the task", name)
	case name == "." || name == ".." || len(name) > maxName || strings.ContainsAny(name, `/\`) || !isPrintable(name) || name != strings.TrimSpace(name):
		return mistakeAt("name", `%.64q cannot be a task's name, which also names a file; use 1 to %d bytes of printable text without / or \`, name, maxName)
	}
	return nil
}

// programMistake checks what the task runs, and that its other fields suit that.
func (t *Task) programMistake() *mistake {
	switch {
	case t.Service == "" && len(t.Command) == 0:
		return mistakeAt("name", "it has nothing to run; give it a service or a command")
	case t.Service != "" && len(t.Command) > 0:
		return mistakeAt("command", "it has both a service and a command; remove one")
	case t.Split && len(t.Outputs) == 0:
		return mistakeAt("split", "it has no successors to split its output among; give it outputs, or remove split")
	case t.Service == "" && t.Named:
		return mistakeAt("named", "named is for a service, since a command always finds its inputs by name; remove it")
	case t.Service == "":
		return nil
	}
	for _, field := range []struct {
		key   string
		isSet bool
	}{{"files", len(t.Files) > 0}, {"env", len(t.Env) > 0}, {"image", t.Image != ""}, {"format", t.Format != ""}, {"checkpoint", t.Checkpoint != ""}} {
		if field.isSet {
			return mistakeAt(field.key, "%s is for a command, and this task is a service; remove it", field.key)
		}
	}
	if t.Service == command.Service {
		return mistakeAt("service", "%q is the service that runs programs; write command: [PROGRAM, ARGUMENT] in its place", t.Service)
	}
	if err := config.CheckService(t.Service); err != nil {
		return mistakeAt("service", "%w", err)
	}
	return nil
}

func (t *Task) commandMistake() *mistake {
	if len(t.Command) == 0 {
		return nil
	}
	kind := command.Checkpoints(t.Checkpoint)
	switch {
	case t.Command[0] == "":
		return mistakeAt("command", "its command starts with an empty word; name the program first")
	case !slices.Contains([]string{"", flowtask.File, flowtask.Text, flowtask.JSON}, t.Format):
		return mistakeAt("format", "%.32q is no format; choose file, text or json", t.Format)
	case kind == command.Process && t.Image != "":
		return mistakeAt("checkpoint", "a process in a container cannot be checkpointed; use checkpoint: files, or remove the image")
	case t.CheckpointEvery > 0 && (kind == "" || kind == command.Off):
		return mistakeAt("checkpoint_every", "it has checkpoint_every but takes no checkpoints; set checkpoint to files or process")
	case slices.Contains(t.Files, ""):
		return mistakeAt("files", "one of its files has an empty path; remove it")
	}
	args := command.Texts(t.Command)
	for _, part := range []struct {
		key  string
		spec command.Spec
	}{{"command", command.Spec{Args: args}}, {"checkpoint", command.Spec{Args: args, Checkpoints: kind}}, {"image", command.Spec{Args: args, Image: t.Image}}} {
		if err := part.spec.Check(); err != nil {
			return mistakeAt(part.key, "%w", err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(t.Env)) {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.Contains(t.Env[name], "\x00") {
			return mistakeAt("env", "the variable %.64q cannot be set; write NAME: VALUE, with no = in the name and no NUL byte", name).under(name)
		}
	}
	return nil
}

func (t *Task) figureMistake() *mistake {
	// NaN fails both comparisons.
	isWork := func(x float64) bool { return x >= 0 && x <= units.Most }
	switch {
	case !isWork(t.Work):
		return mistakeAt("work", "its work is %v; give a number from 0 to %g", t.Work, units.Most)
	case t.Memory < 0:
		return mistakeAt("memory", "its memory is negative; give the bytes that it needs")
	case t.Cores < 0:
		return mistakeAt("cores", "its cores are negative; give 0 or more")
	case t.CheckpointEvery < 0:
		return mistakeAt("checkpoint_every", "the time between its checkpoints is negative; give a positive one")
	}
	for _, kind := range slices.Sorted(maps.Keys(t.WorkOn)) {
		if !isWork(t.WorkOn[kind]) {
			return mistakeAt("work_on", "its work on %.64q is %v; give a number from 0 to %g", kind, t.WorkOn[kind], units.Most).under(kind)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(t.Labels)) {
		if err := config.CheckLabel(key, t.Labels[key]); err != nil {
			return mistakeAt("labels", "%w", err).under(key)
		}
	}
	return nil
}

func (f *Flow) edgeMistake(index map[string]int) *mistake {
	successors := make([][]int, len(f.Tasks))
	// namedBy holds one more than the last task that had each as an output.
	namedBy := make([]int, len(f.Tasks))
	for i := range f.Tasks {
		t := &f.Tasks[i]
		for _, o := range t.Outputs {
			to, known := index[o.To]
			var m *mistake
			switch {
			case !known:
				m = mistakeAt("outputs", "the task %q has an output to the unknown task %.200q%s; outputs names the tasks that follow and no files, so correct the name, or add that task", t.Name, o.To, f.nearestName(o.To, t.Name))
			case namedBy[to] == i+1:
				m = mistakeAt("outputs", "the task %q has two outputs to %q; remove one", t.Name, o.To)
			case o.Size < 0:
				m = mistakeAt("outputs", "the output of the task %q to %q has a negative size; give its bytes for one item", t.Name, o.To)
			}
			if m != nil {
				return m.under(o.To).in(i)
			}
			namedBy[to], successors[i] = i+1, append(successors[i], to)
		}
	}
	_, cycle := dag.Order(successors)
	if cycle == nil {
		return nil
	}
	name := func(task int) string { return f.Tasks[task].Name }
	return mistakeAt("outputs", "the tasks form a cycle: %s; remove one of these outputs", dag.Describe(cycle, name)).under(name(cycle[0])).in(cycle[len(cycle)-1])
}

// nearestName suggests a successor of the task from.
func (f *Flow) nearestName(name, from string) string {
	var others []string
	for i := range f.Tasks {
		if f.Tasks[i].Name != from {
			others = append(others, f.Tasks[i].Name)
		}
	}
	return suggest.Hint(name, others)
}
