package flow

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/flowprofile"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

// fileVersion is the newest format of a flow file.
const fileVersion = 1

// Load reads a flow file, in YAML or JSON, and checks it. An error names the file and the line.
// A flow with no name gets that of its file. The figures that it leaves out come from its profile, if
// "coppice flow profile" has left one beside it. docs/flow-files.md lists the keys.
func Load(path string) (*Flow, error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	if err := root.CheckVersion(fileVersion); err != nil {
		return nil, err
	}
	if nodes, found := root.Find("nodes"); found {
		return nil, nodes.Blame(errors.New("this looks like a network file; give a flow file, which lists tasks"))
	}
	f := &Flow{Dir: filepath.Dir(path)}
	if dir, err := filepath.Abs(f.Dir); err == nil {
		f.Dir = dir
	}
	if err := flowFields.Read(root, f); err != nil {
		return nil, err
	}
	if f.Name == "" {
		f.Name = strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), ".flow")
	}
	if m := f.firstMistake(); m != nil {
		return nil, m.placeIn(root).Blame(m.err)
	}
	profile, err := flowprofile.Read(path)
	if err != nil {
		return nil, err
	}
	f.fillIn(profile)
	return f, nil
}

// placeIn returns the nearest thing to the mistake that the file has.
func (m *mistake) placeIn(root yamlfile.Entry) yamlfile.Entry {
	at := root
	if m.task != noTask {
		tasks, _ := root.Find("tasks")
		at = tasks.Elements()[m.task]
	}
	for _, key := range m.keys {
		if at.IsList() {
			for _, e := range at.Elements() {
				if _, has := e.Find(key); has || isText(e, key) {
					at = e
				}
			}
		}
		at, _ = at.Find(key)
	}
	at.Key = ""
	return at
}

func isText(e yamlfile.Entry, want string) bool {
	text, err := e.Scalar()
	return err == nil && text == want
}

type fileEntry = yamlfile.Entry

func readText(e fileEntry, into *string) error { return yamlfile.Set(e, into, yamlfile.String) }

var flowFields = yamlfile.Fields[Flow]{
	"version": func(*Flow, fileEntry) error { return nil },
	"name":    func(f *Flow, e fileEntry) error { return readText(e, &f.Name) },
	"source":  func(f *Flow, e fileEntry) error { return sourceFields.Read(e, &f.Source) },
	"tasks":   readTasks,
}

var sourceFields = yamlfile.Fields[Source]{
	"node":    func(s *Source, e fileEntry) error { return readText(e, &s.Node) },
	"size":    func(s *Source, e fileEntry) error { return yamlfile.Set(e, &s.Size, units.ParseSize) },
	"folder":  func(s *Source, e fileEntry) error { return readText(e, &s.Folder) },
	"service": func(s *Source, e fileEntry) error { return readText(e, &s.Service) },
}

var taskFields = yamlfile.Fields[Task]{
	"name":             func(t *Task, e fileEntry) error { return readText(e, &t.Name) },
	"service":          func(t *Task, e fileEntry) error { return readText(e, &t.Service) },
	"command":          readCommand,
	"outputs":          readOutputs,
	"input":            readInput,
	"named":            func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Named, yamlfile.Bool) },
	"split":            func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Split, yamlfile.Bool) },
	"stateful":         func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Stateful, yamlfile.Bool) },
	"files":            func(t *Task, e fileEntry) (err error) { t.Files, err = e.Words(); return err },
	"env":              func(t *Task, e fileEntry) error { return readMap(e, &t.Env, fileEntry.Verbatim) },
	"image":            func(t *Task, e fileEntry) error { return readText(e, &t.Image) },
	"format":           func(t *Task, e fileEntry) error { return readText(e, &t.Format) },
	"checkpoint":       func(t *Task, e fileEntry) error { return readText(e, &t.Checkpoint) },
	"checkpoint_every": func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.CheckpointEvery, config.ParseDuration) },
	"work":             func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Work, units.ParseNumber) },
	"work_on":          func(t *Task, e fileEntry) error { return readMap(e, &t.WorkOn, readWork) },
	"memory":           func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Memory, config.ParseMemory) },
	"cores":            func(t *Task, e fileEntry) error { return yamlfile.Set(e, &t.Cores, parseCores) },
	"labels":           func(t *Task, e fileEntry) error { return readMap(e, &t.Labels, fileEntry.Text) },
}

func readTasks(f *Flow, list fileEntry) error {
	if !list.IsList() {
		return list.Blame(errors.New(`expected a list, with "- name: NAME" at the start of each task`))
	}
	for _, e := range list.Elements() {
		var t Task
		if err := taskFields.Read(e, &t); err != nil {
			return err
		}
		f.Tasks = append(f.Tasks, t)
	}
	return nil
}

func readCommand(t *Task, e fileEntry) (err error) {
	if !e.IsList() {
		return e.Blame(errors.New(`expected a list, such as [python3, detect.py]; for a shell's line write [sh, -c, "LINE"]`))
	}
	t.Command, err = e.Words()
	return err
}

// readOutputs takes a mapping from successors to sizes, a name, or a list of either.
func readOutputs(t *Task, outputs fileEntry) error {
	for _, element := range outputs.Elements() {
		if !element.IsMapping() {
			name, err := element.Text()
			if err != nil {
				return err
			}
			t.Outputs = append(t.Outputs, Output{To: name})
			continue
		}
		entries, err := element.Entries()
		if err != nil {
			return err
		}
		for _, e := range entries {
			output := Output{To: e.Key}
			if !e.IsNull() {
				if err := yamlfile.Set(e, &output.Size, units.ParseSize); err != nil {
					return err
				}
			}
			t.Outputs = append(t.Outputs, output)
		}
	}
	return nil
}

func readInput(t *Task, e fileEntry) error {
	text, err := e.JSON()
	if err != nil {
		return err
	}
	value, err := codec.FromJSON(text)
	t.Input = codec.MarkHandles(value, data.Meant)
	return e.Blame(err)
}

func readMap[V any](parent fileEntry, into *map[string]V, read func(fileEntry) (V, error)) error {
	entries, err := parent.Entries()
	if len(entries) > 0 {
		*into = make(map[string]V, len(entries))
	}
	for _, e := range entries {
		if (*into)[e.Key], err = read(e); err != nil {
			break
		}
	}
	return err
}

func readWork(e fileEntry) (work float64, err error) {
	err = yamlfile.Set(e, &work, units.ParseNumber)
	return work, err
}

func parseCores(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("expected a whole number of 0 or more, found %s", yamlfile.Show(text))
	}
	return int(n), nil
}
