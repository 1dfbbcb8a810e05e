package chaos

import (
	"slices"
	"strings"
	"testing"
)

var usual = Usage{Heap: 10 << 20, Resident: 40 << 20, Goroutines: 100, Descriptors: 30, Stored: 50 << 20, Files: 200}

// series returns 18 samples of m1, in which one gauge is at some percent of the usual.
func series(g Gauge, percent func(round int) int, change func(round int, e *Event)) (history []Event) {
	for round := range 18 {
		e := Event{Kind: Sampled, Phase: AllFaults, Node: "m1", Role: "master", Usage: Usage{g: usual[g] * int64(percent(round)) / 100}}
		if change != nil {
			change(round, &e)
		}
		history = append(history, e)
	}
	return history
}

func TestOnlyLastingGrowthFails(t *testing.T) {
	when := func(is func(round int) bool) func(int) int {
		return func(round int) int {
			if is(round) {
				return 300
			}
			return 100
		}
	}
	late := func(round int) bool { return round >= 12 }
	leadLate := func(round int, e *Event) {
		if late(round) {
			e.Role = Leader
		}
	}
	for name, c := range map[string]struct {
		percent func(round int) int
		change  func(int, *Event)
		grows   bool
	}{
		"flat":                     {percent: func(int) int { return 100 }},
		"a cache that fills early": {percent: func(round int) int { return 100 + 50*min(round, 5) }},
		"a sawtooth":               {percent: func(round int) int { return 100 + 80*(round%3) }},
		"a spike at the end":       {percent: when(func(round int) bool { return round == 17 })},
		"a master that then leads": {percent: when(late), change: leadLate},
		"a steady leak":            {percent: func(round int) int { return 100 + 15*round }, grows: true},
		"a leak under a sawtooth":  {percent: func(round int) int { return 100 + 15*round + 80*(round%3) }, grows: true},
		"a late step":              {percent: when(late), grows: true},
		"a leak in a leader alone": {percent: func(round int) int { return 100 + 100*max(0, round-11) }, change: leadLate, grows: true},
	} {
		for _, g := range gauges {
			violations := Check(series(g, c.percent, c.change))
			if found := len(violations) == 1 && violations[0].Promise == LevelsOff && strings.Contains(violations[0].Detail, string(g)); found != c.grows || len(violations) > 1 {
				t.Errorf("%s, in %s: got %v", name, g, violations)
			}
		}
	}
}

func TestANodeThatIsKilledMayBeOlderAtTheEnd(t *testing.T) {
	kill := Event{Kind: Struck, Node: "m1", Fault: &Fault{Harm: Kill}}
	older := series(Goroutines, func(round int) int { return 100 + 100*min(1, round/12+round%6/5) }, nil)
	leak := series(Goroutines, func(round int) int { return 100 + 30*round }, nil)
	if lasting, killed, leaking := Check(older), Check(append(older, kill)), Check(append(leak, kill)); len(lasting) != 1 || len(killed) != 0 || len(leaking) != 1 {
		t.Errorf("got %v if it lasts, %v if it is killed, and %v if it also leaks", lasting, killed, leaking)
	}
}

func TestAShortSeriesIsNamed(t *testing.T) {
	history := series(Heap, func(int) int { return 100 }, nil)
	const m1 = "m1 with " + string(AllFaults)
	if short, long := Unjudged(Trends(history[:LeastSamples-1])), Unjudged(Trends(history)); !slices.Contains(short, m1) || slices.Contains(long, m1) || !slices.Contains(long, "the leader") {
		t.Errorf("got %q of a short series, and %q of a long one", short, long)
	}
}

func TestTrendsAreInTheFigures(t *testing.T) {
	table := Measure(series(Heap, func(round int) int { return 100 + 10*round }, nil)).String()
	for _, row := range []string{"| **Violations** | **1** |", "| All faults | m1 as master | 18.0 → 24.0 MiB |"} {
		if !strings.Contains(table, row) {
			t.Errorf("%q is missing from%s", row, table)
		}
	}
}
