package replay

import (
	"regexp"
	"strings"
	"time"
)

var (
	timeName = regexp.MustCompile(`(?i)time|date|^(t|ts|epoch|seconds?|minutes?|hours?)$`)
	dateName = regexp.MustCompile(`(?i)(\b|_)date`)
	dateForm = regexp.MustCompile(`^\d+[-/.]\w+[-/.]\d+|^\d\d?:\d\d`)
	// timeUnits go by a column's name, and the first that fits counts. Any other is in seconds.
	timeUnits = []struct {
		name *regexp.Regexp
		unit time.Duration
	}{
		{regexp.MustCompile(`(?i)(\b|_)(ms|milli\w*)\b`), time.Millisecond},
		{regexp.MustCompile(`(?i)(\b|_)min(ute)?s?\b`), time.Minute},
		{regexp.MustCompile(`(?i)(\b|_)(h|hours?|hrs?)\b`), time.Hour},
		{regexp.MustCompile(`(?i)(\b|_)days\b`), 24 * time.Hour},
	}
	// timeLayouts leave out dates with slashes and the year last, in which the day may come first or second.
	timeLayouts = []string{
		time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-1-2 15:04:05", "2006-1-2 15:04", "2006-1-2",
		"2006/1/2 15:04:05", "2006/1/2 15:04", "2.1.2006 15:04:05", "2.1.2006 15:04", "2.1.2006", "15:04:05", "15:04",
	}
)

// timeColumn returns the place of a series' times, or -1.
func timeColumn(heading, first row, load int) int {
	for i, c := range first.cells {
		if i != load && (timeName.MatchString(heading.cell(i)) || dateForm.MatchString(c)) {
			return i
		}
	}
	return -1
}

// moment reads a time. wallClock says that it has no zone, and clockOnly that it has no day either.
func (r row) moment(column int, name string) (at time.Time, wallClock, clockOnly bool, err error) {
	monday := (&Trace{}).start(time.UTC)
	cell := r.cell(column)
	if _, ok := number(cell); ok {
		x, err := r.quantity(column, "the time")
		unit := time.Second
		for _, u := range timeUnits {
			if u.name.MatchString(name) {
				unit = u.unit
				break
			}
		}
		// No trace is so long that a smaller number could be a Unix time.
		const leastUnixTime, mostUnixTime = 7e8, 5e9
		if x > 1000*leastUnixTime {
			unit = time.Millisecond
		}
		switch x *= unit.Seconds(); {
		case err != nil:
			return at, false, false, err
		case x >= leastUnixTime && x < mostUnixTime:
			return time.Unix(0, 0).Add(seconds(x)), false, false, nil
		// A date such as 20240131, or a spreadsheet's count of days, is no number of seconds.
		case x >= 0 && x < leastUnixTime && !dateName.MatchString(name):
			return monday.Add(seconds(x)), true, false, nil
		}
	}
	// A date and a time of day may have a cell each.
	for _, text := range []string{cell + " " + r.cell(column+1), cell} {
		for _, layout := range timeLayouts {
			if at, err = time.Parse(layout, text); err == nil && at.Year() == 0 {
				return monday.Add(at.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC))), true, true, nil
			} else if err == nil && at.Year() > 1970 && at.Year() < 2200 {
				return at, !strings.Contains(layout, "Z"), false, nil
			}
		}
	}
	other := "a number of seconds"
	if dateName.MatchString(name) {
		other = "a Unix time"
	}
	return at, false, false, r.problem("expected a time such as 2024-01-31 08:00 or %s, found %.32q; "+
		"write the times so, or give the time between rows with --step", other, cell)
}

// date gives each sample the time of its row, and lets it last until the next.
func (t *Trace) date(body []row, column int, name string) error {
	if len(body) == 1 {
		return t.space(defaultStep)
	}
	var days time.Duration
	for i, r := range body {
		at, wallClock, clockOnly, err := r.moment(column, name)
		if err != nil {
			return err
		}
		if i == 0 {
			t.Start, t.wallClock = at, wallClock
			continue
		}
		s, before := &t.Series[i], &t.Series[i-1]
		if s.At = at.Sub(t.Start) + days; clockOnly && before.At-s.At > 12*time.Hour {
			days, s.At = days+24*time.Hour, s.At+24*time.Hour
		}
		if s.At-before.At < time.Second || s.At > maxSpan {
			return r.problem("the time %.32q is not from 1 s to 20 years after the one before; "+
				"give one row for each time with the oldest first, or the time between rows with --step", r.cell(column))
		}
		before.Length, s.Length = s.At-before.At, s.At-before.At
	}
	return nil
}
