package chaos

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var manifold = map[string]Work{
	"array":    {Form: Array, Seed: 3, Steps: 2, Width: 3},
	"tree":     {Form: Kernels, Seed: 4, Steps: 2, Width: 3},
	"workflow": {Form: Workflow, Seed: 5, Steps: 2},
	"item":     {Form: Item, Seed: 6, Steps: 2, Place: 3},
}

// sound has a job that resumes, an at-most-once job that is lost, a cancelled job, a call, and the
// work of many parts in manifold.
func sound() []Event {
	job, call := &Work{Form: Service, Seed: 1, Steps: 9, In: 5, Out: 7}, &Work{Form: Call, Seed: 2, Steps: 1}
	history := []Event{
		{Kind: Asked, Key: "job", Work: job},
		{Kind: Refused, Key: "job", Error: "unavailable"},
		{Kind: Acknowledged, Key: "job", Job: "1"},
		{Kind: Began, Key: "job", Run: "a"},
		{Kind: Began, Key: "job", Run: "b"},
		{Kind: Resumed, Key: "job", Run: "b", Step: 4},
		{Kind: Finished, Key: "job", Run: "b"},
		{Kind: Finished, Key: "job", Run: "a"},
		{Kind: Read, Key: "job", Run: "b", Value: job.Right()},
		{Kind: Asked, Key: "once", Work: &Work{Form: Service, Steps: 1, AtMostOnce: true}},
		{Kind: Acknowledged, Key: "once", Job: "2"},
		{Kind: Began, Key: "once", Run: "c"},
		{Kind: Read, Key: "once", Error: "lost"},
		{Kind: Asked, Key: "unwanted", Work: &Work{Form: Service, Steps: 1}},
		{Kind: Acknowledged, Key: "unwanted", Job: "3"},
		{Kind: Cancelling, Key: "unwanted"},
		{Kind: Cancelled, Key: "unwanted"},
		{Kind: Read, Key: "unwanted", Error: "cancelled"},
		{Kind: Asked, Key: "call", Work: call},
		{Kind: Began, Key: "call", Run: "d"},
		{Kind: Finished, Key: "call", Run: "d"},
		{Kind: Read, Key: "call", Run: "d", Value: call.Right()},
		{Kind: Listed, Job: "1", State: "succeeded", Ended: 7, Endings: 1},
		{Kind: Listed, Job: "2", State: "failed", Ended: 12},
		{Kind: Listed, Job: "3", State: "cancelled", Ended: 16},
		{Kind: Reread, Key: "job", Run: "b", Value: job.Right()},
		{Kind: Reread, Key: "once", Error: "lost"},
		{Kind: Reread, Key: "unwanted", Error: "cancelled"},
	}
	history = append(history,
		Event{Kind: Browsed, Node: "m1"}, Event{Kind: Browsed, Node: "m2", Status: 503},
		Event{Kind: Browsed, Key: "job", Status: 200, State: "succeeded"},
		Event{Kind: Downloaded, Key: "job", Run: "b", Value: job.Right()},
	)
	for key, work := range manifold {
		history = append(history, Event{Kind: Asked, Key: key, Work: &work}, Event{Kind: Finished, Key: key, Part: 1, Run: "again"})
		var runs []string
		for _, part := range work.Parts() {
			runs = append(runs, fmt.Sprint("p", part))
			history = append(history, Event{Kind: Finished, Key: key, Part: part, Run: runs[len(runs)-1]})
		}
		read := Event{Kind: Read, Key: key, Run: strings.Join(runs, " "), Value: work.Right()}
		if history = append(history, read); work.Form.IsJob() {
			read.Kind = Reread
			history = append(history, read, Event{Kind: Acknowledged, Key: key, Job: key}, Event{Kind: Listed, Job: key, State: "succeeded", Ended: 1, Endings: 1})
		}
	}
	for i := range history {
		history[i].At = int64(i + 1)
	}
	return history
}

func TestSoundHistoryPassesAfterARoundTrip(t *testing.T) {
	var file bytes.Buffer
	for _, e := range sound() {
		if err := Record(&file, e); err != nil {
			t.Fatal(err)
		}
	}
	loaded, err := Load(&file)
	if violations := slices.Concat(Check(sound()), Check(loaded)); err != nil || len(loaded) != len(sound()) || len(violations) > 0 {
		t.Errorf("got %d events, %v, %v", len(loaded), violations, err)
	}
	table := Measure(loaded).String()
	for _, row := range []string{"| **Violations** | **0** |", "| Jobs acknowledged | 6 |", "| Jobs of a service that did so | 1 / 1 / 1 / 1 |", "outage | 1 / 2 |"} {
		if !strings.Contains(table, row) {
			t.Errorf("%q is missing from%s", row, table)
		}
	}
	if _, err := Load(strings.NewReader(`{"kind":"asked"}` + "\n" + `{"kind":`)); err == nil {
		t.Error("a torn history was loaded")
	}
}

type doctor func([]Event) []Event

// edit changes the events of some kinds that have a key, or else a job.
func edit(about string, change func(*Event), kinds ...Kind) doctor {
	return func(history []Event) []Event {
		for i, e := range history {
			if slices.Contains(kinds, e.Kind) && (e.Key == about || e.Job == about) {
				change(&history[i])
			}
		}
		return history
	}
}

func erase(about string, kinds ...Kind) doctor {
	return edit(about, func(e *Event) { *e = Event{} }, kinds...)
}

func insert(e Event) doctor { return func(history []Event) []Event { return append(history, e) } }

// pick makes a result of the values at some places of the right one.
func pick(key string, places ...int) doctor {
	return edit(key, func(e *Event) {
		values := strings.Fields(e.Value)
		var picked []string
		for _, place := range places {
			picked = append(picked, values[place])
		}
		e.Value = strings.Join(picked, " ")
	}, Read, Reread)
}

// restate gives an item the state that its stream has after the items at some places.
func restate(places ...int) doctor {
	var state uint64
	for _, place := range places {
		state = Advance(state, place)
	}
	return edit("item", func(e *Event) { e.Value = e.Value[:strings.LastIndex(e.Value, " ")+1] + Value(state, nil) }, Read)
}

func TestDoctoredHistoriesFail(t *testing.T) {
	short := Work{Seed: 1, Steps: 8, In: 5, Out: 7}.Right()
	for name, c := range map[string]struct {
		doctor doctor
		want   Promise
	}{
		"a job vanishes from the list":      {erase("1", Listed), Kept},
		"a job is not found at the end":     {edit("job", func(e *Event) { e.Error = "not found" }, Reread), Kept},
		"a result cannot be read again":     {erase("job", Reread), Kept},
		"a job still runs":                  {edit("1", func(e *Event) { e.State, e.Ended = "running", 0 }, Listed), Ends},
		"a call hangs":                      {erase("call", Read), Ends},
		"a submission never gets through":   {insert(Event{Kind: Asked, Key: "late", Work: &Work{}}), Ends},
		"two attempts end a job":            {edit("1", func(e *Event) { e.Endings = 2 }, Listed), EndsOnce},
		"no attempt ends a job":             {edit("1", func(e *Event) { e.Endings = 0 }, Listed), EndsOnce},
		"a job ends again later":            {edit("1", func(e *Event) { e.Ended = 20 }, Listed), EndsOnce},
		"the list disagrees":                {edit("1", func(e *Event) { e.State = "failed" }, Listed), EndsOnce},
		"a job is listed twice":             {insert(Event{Kind: Listed, Job: "2", State: "failed", Ended: 12}), EndsOnce},
		"a step is lost":                    {edit("job", func(e *Event) { e.Value = short }, Read, Downloaded, Reread), RightValue},
		"a call gets another's result":      {edit("call", func(e *Event) { e.Value = short }, Read), RightValue},
		"a result comes from no run":        {erase("job", Finished), RightValue},
		"an ordinary call is lost":          {edit("call", func(e *Event) { e.Error = "lost" }, Read), RightError},
		"a job is cancelled by nobody":      {erase("unwanted", Cancelling), RightError},
		"a key gets a second job":           {insert(Event{Kind: Acknowledged, Key: "job", Job: "4"}), OnePerKey},
		"a retry leaves a second job":       {insert(Event{Kind: Listed, Job: "4"}), OnePerKey},
		"a job is given to two keys":        {insert(Event{Kind: Acknowledged, Key: "once", Job: "1"}), OnePerKey},
		"code runs that nobody asked for":   {insert(Event{Kind: Began, Key: "ghost"}), OnePerKey},
		"another run's result takes over":   {edit("job", func(e *Event) { e.Run = "a" }, Reread), Unchanging},
		"a stored result rots":              {edit("job", func(e *Event) { e.Value = short }, Reread), Unchanging},
		"at-most-once code runs twice":      {insert(Event{Kind: Began, Key: "once", Run: "e"}), AtMostOnce},
		"a cancelled job goes on":           {edit("3", func(e *Event) { e.Ended = 18 }, Listed), Cancels},
		"an array lacks a task":             {pick("array", 0, 2), RightValue},
		"two tasks swap their outputs":      {pick("array", 1, 0, 2), RightValue},
		"a kernel is counted twice":         {pick("tree", 0, 1, 1, 2), RightValue},
		"a flow loses one side":             {pick("workflow", 0, 1, 4), RightValue},
		"a part comes from another's run":   {edit("tree", func(e *Event) { e.Run = "p1 again p3" }, Read, Reread), RightValue},
		"a workflow's task has two outputs": {edit("workflow", func(e *Event) { e.Run = "p1 p2 again p3 p4" }, Read, Reread), Unchanging},
		"a stream's state misses an item":   {restate(1, 3), RightValue},
		"a stream's state takes one twice":  {restate(1, 2, 2, 3), RightValue},
		"a stream's items change places":    {restate(2, 1, 3), RightValue},
		"an item never comes out":           {erase("item", Read), Ends},
		"a stream gives an item too many":   {insert(Event{Kind: Read, Key: "item/4"}), OnePerKey},
		"an item fails":                     {edit("item", func(e *Event) { e.Error = "data lost" }, Read), RightError},
		"a page gives an internal error":    {insert(Event{Kind: Browsed, Status: 500}), RightError},
		"a page shows an old state":         {edit("job", func(e *Event) { e.State = "running" }, Browsed), Unchanging},
		"a download differs":                {edit("job", func(e *Event) { e.Value = short }, Downloaded), Unchanging},
		"a master panics":                   {insert(Event{Kind: Exited, Node: "m1"}), StaysUp},
	} {
		violations := Check(c.doctor(sound()))
		if len(violations) == 0 || slices.ContainsFunc(violations, func(v Violation) bool { return v.Promise != c.want }) {
			t.Errorf("%s: got %v, want only that %s", name, violations, c.want)
		}
	}
}

func TestScheduleFollowsItsSeedAndSparesNoRole(t *testing.T) {
	faults := Schedule(7, 30)
	if !reflect.DeepEqual(faults, Schedule(7, 30)) || reflect.DeepEqual(faults, Schedule(8, 30)) {
		t.Error("the seed does not decide the schedule")
	}
	for _, role := range [][]string{{Leader}, Masters, Agents, SeDs, Stores} {
		for _, harm := range []Harm{Kill, Freeze, OneWay, TwoWay, Loss} {
			if !slices.ContainsFunc(faults, func(f Fault) bool { return f.Harm == harm && slices.Contains(role, f.Target) }) {
				t.Errorf("no %s hits %v", harm, role)
			}
		}
	}
}

func TestALastingLeaderIsNeverHarmedOrParted(t *testing.T) {
	faults := OneLeader.Admit(Schedule(7, 300))
	for _, f := range faults {
		if side := append(f.Allies, f.Target); f.Target == Leader || slices.ContainsFunc(Masters, func(m string) bool { return slices.Contains(side, m) }) {
			t.Errorf("%+v can change the leader", f)
		}
	}
	if len(faults) != 200 {
		t.Errorf("%d faults are left", len(faults))
	}
}
