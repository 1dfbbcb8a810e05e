package chaos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/flowtask"
)

const (
	flowService = "pass-on"
	// itemGap is the time between a stream's items at their source.
	itemGap = 400 * time.Millisecond
)

// parcel is whatever the tasks of a flow receive and give. It travels as JSON text, which services and
// commands get alike.
type parcel struct {
	// Part is in a task's constant input.
	Part    int      `json:",omitzero"`
	In      input    `json:",omitzero"`
	Outputs []output `json:",omitzero"`
}

func (p parcel) text() string {
	text, _ := json.Marshal(p) // its types all encode
	return string(text)
}

// passOn is a task of a flow: it adds its own output to those of its predecessors.
func passOn(inputs map[string]string, k keeper) (string, error) {
	var own parcel
	var state uint64
	for _, name := range slices.Sorted(maps.Keys(inputs)) {
		var got parcel
		if err := json.Unmarshal([]byte(cmp.Or(inputs[name], "{}")), &got); err != nil {
			return "", fmt.Errorf("the input %s: %w", name, err)
		}
		if name == flowtask.Previous {
			if len(got.Outputs) > 0 {
				state = got.Outputs[len(got.Outputs)-1].Sum
			}
			continue
		}
		if own.Part, own.Outputs = max(own.Part, got.Part), append(own.Outputs, got.Outputs...); got.In.Key != "" {
			own.In = got.In
		}
	}
	out, err := chain(own.In, own.Part, k)
	own.Part, own.Outputs = 0, append(own.Outputs, out)
	if _, stateful := inputs[flowtask.Previous]; stateful {
		own.Outputs = append(own.Outputs, output{Sum: Advance(state, own.In.Work.Place)})
	}
	return own.text(), err
}

func flowProgram() error {
	entries, err := os.ReadDir("in")
	inputs := make(map[string]string)
	for _, entry := range entries {
		text, readErr := os.ReadFile(filepath.Join("in", entry.Name()))
		inputs[entry.Name()], err = string(text), cmp.Or(err, readErr)
	}
	if err != nil {
		return err
	}
	text, err := passOn(inputs, inFiles())
	return cmp.Or(err, os.WriteFile("out", []byte(text), 0o644))
}

// diamond is the flow of a task. Its right side is a command.
func (w *world) diamond(t task) *flow.Flow {
	f := &flow.Flow{Name: t.key, Tasks: []flow.Task{
		{Name: "fork", Outputs: []flow.Output{{To: "left"}, {To: "right"}}},
		{Name: "left", Outputs: []flow.Output{{To: "join"}}},
		{Name: "right", Outputs: []flow.Output{{To: "join"}}, Command: []string{w.program, flowService}, Env: w.commandEnv(), Format: "text", Checkpoint: "files"},
		{Name: "join", Stateful: t.work.Form == Item},
	}}
	for i := range f.Tasks {
		task, given := &f.Tasks[i], parcel{Part: i + 1}
		if i == 0 && t.work.Form == Workflow {
			given.In = t.input()
		}
		if task.Input, task.CheckpointEvery = given.text(), checkpointEvery; task.Command == nil {
			task.Service, task.Named = flowService, true
		}
	}
	return f
}

type flowResult struct{ Join string }

func (r flowResult) outputs(err error) ([]output, error) {
	var last parcel
	err = cmp.Or(err, json.Unmarshal([]byte(r.Join), &last))
	return last.Outputs, err
}

// item returns the one at a place of a stream. Only the first is as long and large as the task says.
func (t task) item(place int) task {
	t.key, t.work.Seed, t.work.Place = fmt.Sprint(t.key, "/", place), t.work.Seed+uint64(place)<<32, place
	if place > 1 {
		t.work.Steps, t.work.In, t.work.Out = min(t.work.Steps, 5), t.work.In%(2<<10), t.work.Out%(20<<10)
	}
	return t
}

// stream takes the nth thing that comes out for the outcome of the nth item, so one that is lost,
// repeated or out of order is a wrong result.
func (u *users) stream(t task) {
	ctx, cancel := context.WithCancel(u.ctx)
	defer cancel()
	each := func(from int, do func(task)) {
		for place := from; place <= t.items; place++ {
			do(t.item(place))
		}
	}
	each(1, u.ask)
	if t.cancelAfter > 0 {
		u.busy.Go(func() {
			if pause(ctx, t.cancelAfter) {
				each(1, func(item task) { u.w.note(Event{Kind: Cancelling, Key: item.key}) })
				cancel()
			}
		})
	}
	source := func(yield func(string) bool) {
		for place := 1; place <= t.items; place++ {
			if !yield(parcel{In: t.item(place).input()}.text()) || !pause(ctx, itemGap) {
				return
			}
		}
	}
	place := 1
	for result, err := range flow.Stream[flowResult](ctx, u.main, u.w.diamond(t), source) {
		if err != nil && !errors.As(err, new(*flow.ItemError)) {
			each(place, func(item task) { u.read(item, nil, err) })
			return
		}
		outputs, err := result.outputs(err)
		u.read(t.item(place), outputs, err)
		place++
	}
	if ctx.Err() != nil {
		each(place, func(item task) { u.read(item, nil, ctx.Err()) })
	}
}
