package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	historicalR1 = "#YY  MM DD hh mm  .0300  .0400\n1998 12 31 23 00  50  999\n1999 01 01 00 00  25  100\n"
	realtimeR1   = "#YY  MM DD hh mm r1_1 (freq_1) ... >\n" +
		"1998 12 31 23 00 0.50 (0.030) 999.00 (0.040) \n1999 01 01 00 00 0.25 (0.030) 1.00 (0.040) \n"
)

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text)) // a buffer takes everything
	_ = w.Close()
	return out.String()
}

func TestEveryLayoutGivesTheSameTable(t *testing.T) {
	first := time.Date(1998, 12, 31, 23, 0, 0, 0, time.UTC).Unix()
	want := fmt.Sprint([]float64{0.03, 0.04}, []int64{first, first + 3600}, []float64{0.5, math.NaN(), 0.25, 1})
	layouts := []struct {
		name, period string
		v            variable
		text         string
	}{
		{"historical", "1998", r1, historicalR1},
		{"no #", "1998", r2, "YYYY MM DD hh mm .03 .04\n1998 12 31 23 00 50 999\n1999 01 01 00 00 25 100\n"},
		{"no minute", "1998", r1, "YYYY MM DD hh .030 .040\n1998 12 31 23 50 999\n1999 01 01 00 25 100\n"},
		{"two-digit year", "1998", r1, "YY MM DD hh .030 .040\n98 12 31 23 50 999\n99 01 01 00 25 100\n"},
		{"a line of units", "1998", r1, strings.Replace(historicalR1, "\n", "\n#yr mo dy hr mn Hz Hz\n", 1)},
		{"two files in one", "1998", r1, "YY MM DD hh .03 .04\n98 12 31 23 50 999\n#YY MM DD hh mm .03 .04\n1999 01 01 00 00 25 100\n"},
		{"historical density", "1998", density, "YY MM DD hh .03 .04\n98 12 31 23 .50 999.00\n99 01 01 00 .25 1.00\n"},
		{"realtime", realtime, r1, realtimeR1},
		{"realtime density", realtime, density, "1998 12 31 23 00 9.999 0.5 (0.03) MM (0.04)\n1999 01 01 00 00 0.2 0.25 (0.03) 1 (0.04)\n"},
	}
	replace := func(from, to string) func(string) string {
		return func(s string) string { return strings.ReplaceAll(s, from, to) }
	}
	edits := map[string]func(string) string{
		"clean": strings.Clone, "gzip": zipped, "CRLF": replace("\n", "\r\n"), "CR": replace("\n", "\r"), "tabs": replace(" ", "\t"),
		"blank lines": replace("\n", "\n \n\n"), "no last line end": strings.TrimSpace,
		"BOM":                  func(s string) string { return "\ufeff" + s },
		"BOM in gzip":          func(s string) string { return zipped("\ufeff" + s) },
		"Ctrl-Z":               func(s string) string { return s + "\x1a" },
		"a comment in Latin-1": func(s string) string { return "# 28.9\xb0N\n" + s },
		"UTF-16 with no mark": func(s string) string {
			s, _ = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(s)
			return s
		},
		"UTF-32": func(s string) string {
			s, _ = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewEncoder().String(s)
			return s
		},
		"UTF-16": func(s string) string {
			s, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
			return s
		},
	}
	for _, l := range layouts {
		for name, edit := range edits {
			got, p := parse(strings.NewReader(edit(l.text)), l.period, l.v)
			if p != nil || fmt.Sprint(got.Frequencies, got.Times, got.Values) != want {
				t.Errorf("%s, %s: got %v, %v; want %s", l.name, name, got, p, want)
			}
		}
	}
}

func TestTwoDigitYears(t *testing.T) {
	for year, want := range map[string]int{"70": 1970, "99": 1999, "00": 2000, "04": 2004, "2019": 2019} {
		if got, ok := parseTime([]string{year, "02", "28", "23"}); !ok || got.Year() != want {
			t.Errorf("%s gives %v, %v; want %d", year, got, ok, want)
		}
	}
}

func TestProblemsNameTheLine(t *testing.T) {
	whole := zipped(historicalR1)
	for _, c := range []struct{ period, text, want string }{
		{"1998", "", ": has no rows"},
		{"1998", "YY MM DD hh .03 .04\n", ": has no rows"},
		{"1998", "<html>Not Found</html>", ":1: expected a header"},
		{"1998", "YY MM\n", ":1: expected two or more frequencies"},
		{"1998", "YY MM DD hh .04 .03\n", `:1: expected a frequency above 0.04 Hz, found ".03"`},
		{"1998", historicalR1 + "\n1999 01 01 01 00 25\n", ":5: the row has 6 columns instead of 7"},
		{"1998", historicalR1 + "1999 01 01 01 00 25 1 1\n", ":4: the row has 8 columns instead of 7"},
		{"1998", historicalR1 + "1999 02 30 01 00 25 1\n", `:4: "1999 02 30 01 00" is no time`},
		{"1998", historicalR1 + "1999 01 01 01 00 NaN 1\n", `:4: expected a number from 0 to 100 for r1, found "NaN"`},
		{"1998", historicalR1 + "1999 01 01 01 00 270 1\n", `:4: expected a number from 0 to 100 for r1, found "270"`},
		{"1998", historicalR1 + "1999 01 01 01 00 -1 1\n", ":4: expected a number"},
		{"1998", historicalR1 + "1999 01 01 01 00 0,5 1\n", ":4: expected a number"},
		{"1998", historicalR1 + "YY MM DD hh .03 .05\n", ":4: the frequencies differ from those of line 1"},
		{"1998", historicalR1 + "\x00", ": line 4 holds a zero byte"},
		{"1998", whole[:5], ":1: the gzip is cut off"},
		{"1998", whole[:len(whole)-4], ":4: the gzip is cut off"},
		{"1998", whole[:len(whole)-8] + "checksum", ":4: cannot be read past here: gzip: invalid checksum"},
		{realtime, "1998 12 31 22 00 0.5 (0.030)\n" + realtimeR1, ":1: the row has 7 columns instead of 9"},
		{realtime, realtimeR1 + "1999 01", ":4: the row has 2 columns instead of 9"},
		{realtime, realtimeR1 + "1999 01 01 01 00 0.2 (0.030) 0.2 (0.0", `:4: expected "value (frequency)", found "0.2 (0.0"`},
		{realtime, realtimeR1 + "1999 01 01 01 00 0.2 (0.030) 0.2 (0.050)", ":4: the frequencies differ from those of line 2"},
		{realtime, "Not Found", ":1: expected two or more frequencies"},
	} {
		if _, p := parse(strings.NewReader(c.text), c.period, r1); p == nil || !strings.HasPrefix(p.String(), c.want) {
			t.Errorf("%q: got %v, want %s", c.text, p, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(historicalR1, "1998", false)
	f.Add(realtimeR1, realtime, false)
	f.Add(realtimeR1, realtime, true)
	f.Fuzz(func(t *testing.T, text, period string, isDensity bool) {
		v := r1
		if isDensity {
			v = density
		}
		got, p := parse(strings.NewReader(text), period, v)
		if p == nil && (len(got.Frequencies) < 2 || len(got.Values) != len(got.Times)*len(got.Frequencies)) {
			t.Errorf("the table is ragged: %v", got)
		}
	})
}
