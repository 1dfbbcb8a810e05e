package records

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/events"
)

func tell(r *Records, watched time.Duration, e ...Event) *Command {
	c := &Command{Events: &EventBatch{Watched: watched, Reports: []Report{{Source: 1, Batch: r.Events.Reports + 1, Events: e}}}}
	r.Apply(c)
	return c
}

func TestEventsAreBoundedAndLoggedOnce(t *testing.T) {
	r := New()
	r.Apply(tell(r, 0, Event{Kind: events.Election}, Event{Kind: events.Restart, Call: "c"}))
	early := r.Clone()
	for range 2 * keptEvents {
		tell(r, 0, Event{Kind: events.Checkpoint, Call: "c"})
	}
	all := slices.Collect(r.Events.Find(EventQuery{}))
	if len(all) != keptEvents+2 || all[0].Kind != events.Election || all[1].Kind != events.Restart || r.Events.Last != 2*keptEvents+2 {
		t.Fatalf("%d events are kept of %d, the first being %v", len(all), r.Events.Last, all[:2])
	}
	if n := len(slices.Collect(early.Events.Find(EventQuery{}))); n != 2 {
		t.Errorf("the clone has %d events", n)
	}
	for source := range uint64(3 * keptMarks) {
		r.Apply(&Command{Events: &EventBatch{Reports: []Report{{Source: source, Batch: 1}}}})
	}
	if n := len(r.Events.Marks); n > 2*keptMarks {
		t.Errorf("%d marks are kept", n)
	}
	r.Events.record(Event{Kind: events.Start, Node: "s1", Incarnation: 1})
	data, err := Encode(r)
	restored := New()
	if err != nil || Decode("the snapshot", data, restored) != nil || !reflect.DeepEqual(restored.Events, r.Events) {
		t.Errorf("a snapshot changes the log (%v)", err)
	}
}

func TestEventsAreFoundAcrossTheShelves(t *testing.T) {
	r := New()
	for range 2 {
		tell(r, 0, Event{Kind: events.Election, Node: "m1", Message: "Leads"},
			Event{Kind: events.Checkpoint, User: "ann", Call: "7"}, Event{Kind: events.Restart, User: "bob", Call: "8"})
	}
	for _, c := range []struct {
		query EventQuery
		want  []uint64
	}{
		{EventQuery{}, []uint64{1, 2, 3, 4, 5, 6}},
		{EventQuery{NewestFirst: true}, []uint64{6, 5, 4, 3, 2, 1}},
		{EventQuery{After: 1, Before: 5, NewestFirst: true}, []uint64{4, 3, 2}},
		{EventQuery{After: 5, Before: 2}, nil},
		{EventQuery{User: "ann"}, []uint64{1, 2, 4, 5}},
		{EventQuery{User: "ann", Kinds: []events.Kind{events.Restart, events.Checkpoint}}, []uint64{2, 5}},
		{EventQuery{Search: "leads M1"}, []uint64{1, 4}},
	} {
		later := r.Clone()
		found := later.Events.Find(c.query)
		tell(later, 0, Event{Kind: events.Election, Node: "m1", Message: "leads"})
		var got []uint64
		for e := range found {
			got = append(got, e.Number)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%+v gives %v, want %v", c.query, got, c.want)
		}
	}
}

func TestFailureRate(t *testing.T) {
	start := func(process, stopped uint64) Event {
		return Event{Kind: events.Start, Incarnation: process, Stopped: stopped}
	}
	stop, fail := Event{Kind: events.Stop, Incarnation: 1}, Event{Kind: events.Failure, Incarnation: 1}
	// The steps are an hour apart.
	for name, c := range map[string]struct {
		steps []Event
		kinds string
		rate  float64
	}{
		"clean stop":            {[]Event{start(1, 0), stop, start(2, 1)}, "start stop start", 0},
		"unheard clean stop":    {[]Event{start(1, 0), start(2, 1)}, "start stop start", 0},
		"late word of a stop":   {[]Event{start(1, 0), fail, start(2, 1)}, "start failure stop start", 0},
		"quick restart":         {[]Event{start(1, 0), start(2, 0)}, "start failure start", 1},
		"time down is no life":  {[]Event{start(1, 0), fail, fail, start(2, 0), start(2, 0)}, "start failure start", 0.5},
		"away, back, then stop": {[]Event{start(1, 0), fail, start(1, 0), stop, start(2, 1)}, "start failure start stop start", 0.5},
	} {
		r := New()
		for i, e := range c.steps {
			e.Node = "s1"
			tell(r, time.Duration(i)*time.Hour, e)
		}
		var kinds []string
		for _, e := range slices.Collect(r.Events.Find(EventQuery{})) {
			kinds = append(kinds, string(e.Kind))
		}
		if got, rate := strings.Join(kinds, " "), r.Events.FailureRate("s1"); got != c.kinds || rate != c.rate {
			t.Errorf("%s: got %q and %v an hour, want %q and %v", name, got, rate, c.kinds, c.rate)
		}
	}
}
