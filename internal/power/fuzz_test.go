package power

import (
	"testing"
	"time"
)

// Each span lies within a day's length of its start, holds its first and last minute, and repeats weekly.
func FuzzParseHours(f *testing.F) {
	f.Add("mon-fri 08:00-18:00, sat 22-02")
	f.Add("Sat–Sun 0-24,23:59-0")
	sunday := time.Date(2024, 1, 7, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		hours, err := ParseHours(text)
		if len(hours) > 7*maxSpans || err == nil && text != "" && len(hours) == 0 {
			t.Fatalf("got %d spans", len(hours))
		}
		for _, s := range hours {
			holds := func(minute int) bool {
				return Hours{s}.Within(sunday.Add(time.Duration(s.start+minute)*time.Minute), 0)
			}
			if s.length > dayMinutes || holds(-1) || !holds(0) || !holds(s.length-1) || holds(s.length) || !holds(weekMinutes) {
				t.Fatalf("%+v holds the wrong minutes", s)
			}
		}
	})
}
