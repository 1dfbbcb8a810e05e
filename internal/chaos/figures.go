package chaos

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Figures say what a run exercised, without which a clean check means little.
type Figures struct {
	Violations int
	Length     time.Duration
	// Outcomes counts the work of each form by the kind of its error, which is empty for a result.
	Outcomes map[Form]map[fault.Kind]int
	// Repeated counts the work of which some part ran more than once.
	Repeated map[Form]int
	Kinds    map[Kind]int
	Trends   []Trend

	harms                     map[Harm]int
	victims                   map[string]int
	long, most, packets, jobs int
	// served counts the requests over HTTP that succeeded.
	served int
	// acks and short, which is of the work of one step, are sorted.
	acks  []time.Duration
	short map[Form][]time.Duration
	// recovery is the longest time from the last fault of a round to its last outcome.
	recovery time.Duration
}

// Measure counts what happened in a history.
func Measure(history []Event) Figures {
	f := Figures{
		Violations: len(Check(history)), Trends: Trends(history), Outcomes: make(map[Form]map[fault.Kind]int),
		Repeated: make(map[Form]int), Kinds: make(map[Kind]int), harms: make(map[Harm]int), victims: make(map[string]int),
		short: make(map[Form][]time.Duration),
	}
	var active int
	var calm int64
	for _, e := range history {
		f.Kinds[e.Kind]++
		switch e.Kind {
		case Struck:
			active++
			f.harms[e.Fault.Harm]++
			f.victims[e.Role]++
			if f.most, calm = max(f.most, active), 0; e.Fault.For > 2*time.Second {
				f.long++
			}
		case Healed:
			if active, f.packets = active-1, f.packets+e.Packets; active == 0 {
				calm = e.At
			}
		case Read:
			f.Length = time.Duration(e.At - history[0].At)
		case Settled:
			if calm > 0 {
				f.recovery, calm = max(f.recovery, time.Duration(e.Ended-calm)), 0
			}
		case Browsed:
			if e.Status == 200 {
				f.served++
			}
		default:
		}
	}
	for _, s := range stories(history) {
		if len(s.events[Asked]) > 0 {
			f.add(s, s.events[Asked][0])
		}
	}
	slices.Sort(f.acks)
	for _, waits := range f.short {
		slices.Sort(waits)
	}
	return f
}

func (f *Figures) add(s story, asked Event) {
	form, parts := asked.Work.Form, make(map[int]bool)
	for _, e := range s.events[Began] {
		parts[e.Part] = true
	}
	if len(s.events[Began]) > len(parts) {
		f.Repeated[form]++
	}
	if acks := s.events[Acknowledged]; len(acks) > 0 {
		f.jobs, f.acks = f.jobs+1, append(f.acks, time.Duration(acks[0].At-asked.At))
	}
	if reads := s.events[Read]; len(reads) > 0 {
		if f.Outcomes[form] == nil {
			f.Outcomes[form] = make(map[fault.Kind]int)
		}
		if f.Outcomes[form][fault.Kind(reads[0].Error)]++; asked.Work.Steps == 1 {
			f.short[form] = append(f.short[form], time.Duration(reads[0].At-asked.At))
		}
	}
}

// String gives the tables of docs/reliability.md.
func (f Figures) String() string {
	var text strings.Builder
	row := func(cells ...string) { fmt.Fprintf(&text, "| %s |\n", strings.Join(cells, " | ")) }
	head := func(cells ...string) {
		text.WriteString("\n")
		row(cells...)
		text.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
	}
	head("Measure", "Figure")
	row("**Violations**", "**"+grouped(f.Violations)+"**")
	row("Length of the run", seconds(f.Length))
	row("Rounds", grouped(f.Kinds[Settled]))
	row("Kills / freezes / two-way / one-way partitions / losses", grouped(f.harms[Kill], f.harms[Freeze], f.harms[TwoWay], f.harms[OneWay], f.harms[Loss]))
	row("Faults of over 2 s", grouped(f.long))
	row("Most faults at once", grouped(f.most))
	row("Faults on a confirmed leader / other masters", grouped(f.victims[Leader], f.victims["master"]))
	row("Faults on agents / SeDs / stores", grouped(f.victims["agent"], f.victims["SeD"], f.victims["store"]))
	row("Packets dropped", grouped(f.packets))
	row("Changes of leader that a client saw", grouped(f.Kinds[Led]))
	row("Jobs acknowledged", grouped(f.jobs))
	for _, form := range Forms {
		ended, what := f.Outcomes[form], " that did so"
		if form == Forms[0] {
			what = " that succeeded / were cancelled / were at most once and lost / ran more than once"
		}
		row(capital(string(form))+what, grouped(ended[""], ended[fault.Cancelled], ended[fault.Lost], f.Repeated[form]))
	}
	row("Runs that resumed from a checkpoint", grouped(f.Kinds[Resumed]))
	row("Submissions that gave an error and were repeated", grouped(f.Kinds[Refused]))
	row("Requests over HTTP that were served / met an outage", grouped(f.served, f.Kinds[Browsed]-f.served))
	row("Wait for an acknowledgement: median, longest", spread(f.acks))
	row("A 20 ms job from start to outcome: median, longest", spread(f.short[Service]))
	row("A 20 ms call from start to outcome: median, longest", spread(f.short[Call]))
	row("From the end of a round's last fault to its last outcome, at most", seconds(f.recovery))

	if len(f.Trends) > 0 {
		titles := []string{"Phase", "Node"}
		for _, g := range gauges {
			titles = append(titles, capital(string(g)))
		}
		head(titles...)
	}
	for _, t := range f.Trends {
		if t.Role != Leader && t.Node != Client && t.Node != Stores[0] && !slices.Contains(Lasting, t.Node) {
			continue
		}
		cells := []string{capital(string(t.Phase)), t.Node + " as " + t.Role}
		for _, g := range gauges {
			cell := ""
			if last, sampled := t.Last[g]; sampled {
				cell = strings.TrimSuffix(g.format(t.Middle[g]), " MiB") + " → " + g.format(last)
			}
			cells = append(cells, cell)
		}
		row(cells...)
	}
	return text.String()
}

func capital(text string) string { return strings.ToUpper(text[:1]) + text[1:] }

// grouped writes numbers as in "1,024 / 7".
func grouped(numbers ...int) string {
	var texts []string
	for _, n := range numbers {
		text := strconv.Itoa(n)
		for at := len(text) - 3; at > 0; at -= 3 {
			text = text[:at] + "," + text[at:]
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, " / ")
}

func seconds(d time.Duration) string {
	if d >= 9950*time.Millisecond {
		return grouped(int(d.Round(time.Second).Seconds())) + " s"
	}
	return fmt.Sprintf("%.2g s", max(d, 0).Seconds())
}

func spread(sorted []time.Duration) string {
	if len(sorted) == 0 {
		return ""
	}
	return seconds(sorted[(len(sorted)-1)/2]) + ", " + seconds(sorted[len(sorted)-1])
}
