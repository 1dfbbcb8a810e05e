package replay

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const (
	logHeader = "; Computer: a small one, for tests\n; UnixStartTime: 749458803\n; TimeZoneString: US/Pacific\n; MaxProcs: 8\n;\n"
	logJobs   = "1 0 -1 1451 8 2.5 -1 -1 -1 -1 -1 1 1 -1 -1 -1 -1 -1\n" +
		"2 1460 -1 10.5 -1 -1 -1 2 -1 -1 -1 1 1 -1 -1 -1 -1 -1\n" +
		"3 5198 -1 -1 4 -1 -1 -1 -1 -1 -1 1 1 -1 -1 -1 -1 -1\n"
	series = "cpu_util_percent,mem_util_percent\n16.5,87.25\n50,86\n0.125,90.5\n"
)

var european = strings.NewReplacer(",", ";", ".", ",", "\n", "\r\n")

func read(t *testing.T, content string, layout Layout) (*Trace, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path, layout)
}

func packed(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func wide(text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestALogReadsTheSameHoweverItWasSaved(t *testing.T) {
	want := &Trace{
		Jobs:  []Job{{Length: 1451 * time.Second, Slots: 8}, {Arrival: 1460 * time.Second, Length: 10500 * time.Millisecond, Slots: 2}},
		Start: time.Unix(749458803, 0), Zone: "US/Pacific", Processors: 8, Skipped: 1,
	}
	commas := strings.ReplaceAll(logJobs, " ", ",")
	for name, content := range map[string]string{
		"clean":               logHeader + logJobs,
		"gzipped":             packed(logHeader + logJobs),
		"UTF-16 with tabs":    wide(logHeader + strings.ReplaceAll(logJobs, " ", "\t")),
		"commas":              logHeader + commas,
		"decimal commas":      logHeader + strings.ReplaceAll(logJobs, ".", ","),
		"from a spreadsheet":  "\ufeffJobs of 1993;;;\r\n" + logHeader + "Job;Submit;Wait;Run;Procs;Average CPU\r\n" + european.Replace(commas) + ";;;;\r\n",
		"comments in cells":   strings.NewReplacer("; ", `";";`, ": ", ":;").Replace(logHeader) + european.Replace(commas),
		"an empty column":     logHeader + ";" + strings.ReplaceAll(european.Replace(commas), "\n", "\n;"),
		"a job in a comment":  logHeader + "; 9 9 -1 9 8 -1 -1 -1 -1 -1 -1 1 1 -1 -1 -1 -1 -1\n" + logJobs,
		"spaces in thousands": logHeader + strings.ReplaceAll(european.Replace(commas), "1451", "1\u202f451"),
	} {
		if got, err := read(t, content, Layout{}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestASeriesReadsTheSameHoweverItWasSaved(t *testing.T) {
	const step = 5 * time.Minute
	want := []Sample{{0, step, 0.165}, {step, step, 0.5}, {2 * step, step, 0.00125}}
	for name, content := range map[string]string{
		"clean":                 series,
		"from a spreadsheet":    "\ufeffCPU use, 2018;\r\n;\r\n" + european.Replace(series) + ";\r\n",
		"a hint of a delimiter": "sep=;\n" + european.Replace(series),
		"UTF-16 with tabs":      wide(strings.ReplaceAll(series, ",", "\t")),
		"quoted decimal commas": "mem,CPU\n1,\"16,5\"\n1,\"50\"\n1,\"0,125\"\n",
		"one column":            "Load of the cluster\ncpu\n16,5\n50\n0,125\n",
		"no heading":            "16.5\n50\n0.125\n",
		"percent signs":         "Load;Memory\n16,5 %;1\n50 %;1\n0,125 %;1\n",
		"parts of one":          "utilisation\n0.165\n0.5\n1.25E-03\n",
		"seconds":               "time,cpu\n0,16.5\n300,50\n600,0.125\n",
		"minutes":               "time (min),cpu\n0,16.5\n5,50\n10,0.125\n",
		"dates":                 "Zeit;CPU\n31.01.2024 23:55;16,5\n01.02.2024 00:00;50\n01.02.2024 00:05;0,125\n",
		"times of the day":      "at cpu\n23:55 16.5\n00:00 50\n00:05 0.125\n",
	} {
		if got, err := read(t, content, Layout{}); err != nil || !reflect.DeepEqual(got.Series, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	for _, column := range []string{"Last", "2"} {
		got, err := read(t, "Datum,last\n01/02/2024,16.5\n01/02/2024,50\n01/02/2024,0.125\n", Layout{Column: column, Step: step})
		if err != nil || !reflect.DeepEqual(got.Series, want) {
			t.Errorf("column %s: got %+v, %v", column, got, err)
		}
	}
}

func TestTimesInDays(t *testing.T) {
	if got, err := read(t, "time (days),cpu\n1,10\n2,50\n", Layout{}); err != nil || got.length() != 48*time.Hour {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestABadTraceIsRefusedWithItsCause(t *testing.T) {
	commas := strings.ReplaceAll(logJobs, " ", ",")
	narrow := strings.ReplaceAll(commas, ",-1\n", "\n")
	for content, cause := range map[string]string{
		narrow: "line 1: this looks like a job in Standard Workload Format, but has 17 figures",
		"Job,Submit,Wait,Run,Procs,Average CPU\n" + narrow: "line 2: this looks like a job",
		strings.Replace(commas, ",-1\n", "\n", 1):          "line 1: it has 17 columns, where a job has 18",
		"":                               "is empty",
		"PK\x03\x04":                     "save the sheet as CSV",
		packed(series)[:20]:              "cannot unpack",
		"caf\xe9\n" + series:             "line 1 is not UTF-8",
		"16,5\n50,1\n":                   "one number or two",
		"cpu,mem\n16,5,87,25\n":          "decimal marks",
		"cpu\n16\n120\n":                 `line 3: expected a utilisation from 0 to 100 in column 1, found "120"`,
		"cpu,mem\n#N/A,1\n16,1\n":        `line 2: expected a utilisation from 0 to 100 in column 1, found "#N/A"`,
		"cpu\nNaN\n16\n":                 "line 2: expected a utilisation",
		"cpu,mem\n16,1\n,1\n":            "line 3: expected a utilisation",
		"host,cpu\na,16\nAverage,16\n":   "looks like a summary",
		"a,b\n1.5,2.5\n":                 "--column",
		"cpu_user,cpu_system\n1.5,2\n":   "may be the load",
		"date,cpu\n1/2/24,1\n2/2/24,1\n": "--step",
		"date,cpu\n45292,5\n45293,5\n":   `found "45292"`,
		"time,cpu\n300,1.5\n0,1.5\n":     "oldest first",
		logHeader:                        "no job",
		logHeader + logJobs + "4 9 -1\n": "line 9: it has 3 columns",
		logHeader + strings.Replace(logJobs, "1451", "1,451", 1): "thousands or decimals",
		logHeader + strings.Replace(logJobs, "1460", "soon", 1):  "expected a number for the submit time",
	} {
		if _, err := read(t, content, Layout{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", content, err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{logHeader + logJobs, series, "time;cpu\n0;1,5\n60;2\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if trace, err := parse(text, Layout{}); err == nil && (trace.length() < 0 || len(trace.Jobs)+len(trace.Series) == 0) {
			t.Errorf("got %+v", trace)
		}
	})
}
