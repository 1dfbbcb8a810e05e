package chaos

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Promise is something that every history must show.
type Promise string

// The promises.
const (
	Ends       Promise = "everything ends once the faults stop"
	Kept       Promise = "an acknowledged job is never lost"
	EndsOnce   Promise = "a job ends exactly once"
	RightValue Promise = "a result is right"
	RightError Promise = "an error is one that the policy allows"
	OnePerKey  Promise = "a key has one job"
	Unchanging Promise = "a result never changes"
	AtMostOnce Promise = "at-most-once code never runs twice"
	Cancels    Promise = "a confirmed cancellation holds"
	StaysUp    Promise = "no process exits by itself"
	LevelsOff  Promise = "what a node holds levels off"
)

// Violation is a broken promise.
type Violation struct {
	Promise Promise
	// About is a key, a job or a node.
	About, Detail string
}

func (v Violation) String() string { return fmt.Sprintf("%s: %s %s", v.Promise, v.About, v.Detail) }

// story is the events of one key.
type story struct {
	key    string
	events map[Kind][]Event
}

func stories(history []Event) []story {
	byKey := make(map[string]map[Kind][]Event)
	for _, e := range history {
		if e.Key == "" {
			continue
		}
		if byKey[e.Key] == nil {
			byKey[e.Key] = make(map[Kind][]Event)
		}
		byKey[e.Key][e.Kind] = append(byKey[e.Key][e.Kind], e)
	}
	var all []story
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		all = append(all, story{key, byKey[key]})
	}
	return all
}

type checker struct {
	violations []Violation
	// listed is the lists after the rounds by job, and owners has the key that each job was acknowledged for.
	listed map[string]Event
	owners map[string]string
}

// Check returns the promises that a whole history breaks. It takes all work to have retries to
// spare, and every submission to have been repeated until it was acknowledged.
func Check(history []Event) []Violation {
	c := checker{listed: make(map[string]Event), owners: make(map[string]string)}
	for _, e := range history {
		if e.Kind == Exited {
			c.broken(StaysUp, e.Node, "exited: %s", e.Message)
		}
		if e.Kind == Browsed && !slices.Contains([]int{0, http.StatusOK, http.StatusServiceUnavailable}, e.Status) {
			c.broken(RightError, e.Node, "answered %d to %s", e.Status, e.Message)
		}
		if e.Kind == Listed {
			if _, twice := c.listed[e.Job]; twice {
				c.broken(EndsOnce, "job "+e.Job, "is listed twice")
			}
			c.listed[e.Job] = e
		}
	}
	for _, s := range stories(history) {
		if len(s.events[Asked]) != 1 || s.events[Asked][0].Work == nil {
			c.broken(OnePerKey, s.key, "was not asked for exactly once")
			continue
		}
		work := *s.events[Asked][0].Work
		if runs := len(s.events[Began]); work.AtMostOnce && runs > 1 {
			c.broken(AtMostOnce, s.key, "ran %d times", runs)
		}
		c.checkOutcomes(s, work)
		if work.Form.IsJob() {
			c.checkJob(s)
		}
	}
	for _, job := range slices.Sorted(maps.Keys(c.listed)) {
		if c.owners[job] == "" {
			c.broken(OnePerKey, "job "+job, "exists, and no submission was given it")
		}
	}
	for _, t := range Trends(history) {
		c.checkLevel(t)
	}
	return c.violations
}

func (c *checker) broken(p Promise, about, format string, args ...any) {
	c.violations = append(c.violations, Violation{p, about, fmt.Sprintf(format, args...)})
}

func (e Event) outcome() string {
	if e.Error != "" {
		return fmt.Sprintf("the error %q (%s)", e.Error, e.Message)
	}
	return fmt.Sprintf("%s from run %s", e.Value, e.Run)
}

func (c *checker) checkOutcomes(s story, work Work) {
	if len(s.events[Read]) == 0 {
		c.broken(Ends, s.key, "never gave an outcome")
	}
	reads, right := slices.Concat(s.events[Read], s.events[Downloaded], s.events[Reread]), work.Right()
	for i, read := range reads {
		switch {
		case read.Error == string(fault.NotFound):
			c.broken(Kept, s.key, "gave %s", read.outcome())
		case i > 0:
			// A result names its run, so even an equal one from a second run is a change.
			if read.outcome() != reads[0].outcome() {
				c.broken(Unchanging, s.key, "gave %s, and then %s", reads[0].outcome(), read.outcome())
			}
		case read.Error == string(fault.Lost) && work.AtMostOnce:
		case read.Error == string(fault.Cancelled) && len(s.events[Cancelling]) > 0:
		case read.Error != "":
			c.broken(RightError, s.key, "gave %s", read.outcome())
		case read.Value != right:
			c.broken(RightValue, s.key, "gave %s, and not %s", read.outcome(), right)
		case !s.finished(work.Parts(), strings.Fields(read.Run)):
			c.broken(RightValue, s.key, "gave %s, which never finished", read.outcome())
		case work.Form == Workflow && !agree(work.Parts(), strings.Fields(read.Run)):
			c.broken(Unchanging, s.key, "gave %s, so a task's successors got different outputs", read.outcome())
		}
	}
	for _, e := range s.events[Browsed] {
		if e.Status == http.StatusOK && len(reads) > 0 && e.State != stateAfter(reads[0]) {
			c.broken(Unchanging, s.key, "gave %s, and was then %q over HTTP", reads[0].outcome(), e.State)
		}
	}
}

// finished reports whether each run finished the part at its place.
func (s story) finished(parts []int, runs []string) bool {
	return slices.EqualFunc(parts, runs, func(part int, run string) bool {
		return slices.ContainsFunc(s.events[Finished], func(e Event) bool { return e.Part == part && e.Run == run })
	})
}

// agree reports whether a part that comes twice has the same run both times.
func agree(parts []int, runs []string) bool {
	return slices.EqualFunc(parts, runs, func(part int, run string) bool { return run == runs[slices.Index(parts, part)] })
}

func (c *checker) checkJob(s story) {
	acks := s.events[Acknowledged]
	if len(acks) == 0 {
		c.broken(Ends, s.key, "was never acknowledged")
		return
	}
	job := acks[0].Job
	for _, ack := range acks {
		if owner := c.owners[ack.Job]; owner != "" && owner != s.key {
			c.broken(OnePerKey, s.key, "shares job %s with %s", ack.Job, owner)
		} else if ack.Job != job {
			c.broken(OnePerKey, s.key, "was given the jobs %s and %s", job, ack.Job)
		}
		c.owners[ack.Job] = s.key
	}
	entry, listed := c.listed[job]
	switch {
	case !listed:
		c.broken(Kept, s.key, "is job %s, which the list lacks", job)
	case entry.Ended == 0:
		c.broken(Ends, s.key, "is job %s, which is still %s: %s", job, entry.State, entry.Message)
	case entry.Endings > 1 || entry.Endings == 0 && entry.State == "succeeded":
		c.broken(EndsOnce, s.key, "is job %s, which %d attempts ended", job, entry.Endings)
	case len(s.events[Reread]) == 0:
		c.broken(Kept, s.key, "is job %s, whose outcome could not be read at the end", job)
	case s.events[Reread][0].Error == string(fault.NotFound): // checkOutcomes has reported it
	case entry.State != stateAfter(s.events[Reread][0]):
		c.broken(EndsOnce, s.key, "is listed as %s, and gave %s", entry.State, s.events[Reread][0].outcome())
	case len(s.events[Cancelled]) > 0 && entry.Ended > s.events[Cancelled][0].At:
		c.broken(Cancels, s.key, "became %s after it was cancelled", entry.State)
	case len(s.events[Read]) > 0 && entry.Ended > s.events[Read][0].At:
		c.broken(EndsOnce, s.key, "ended again after its outcome was read")
	}
}

func stateAfter(read Event) string {
	switch fault.Kind(read.Error) {
	case "":
		return "succeeded"
	case fault.Cancelled:
		return "cancelled"
	default:
		return "failed"
	}
}
