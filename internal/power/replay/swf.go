package replay

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// The columns of Standard Workload Format, from 0.
const (
	submitColumn, runColumn, processorsColumn, requestedColumn = 1, 3, 4, 7
	logColumns                                                 = 18
	maxProcessors                                              = 1 << 24
)

var (
	// headerForm allows for the cells and quotes that a spreadsheet puts into a comment.
	headerForm = regexp.MustCompile(`^[;,"\s]*(UnixStartTime|TimeZoneString|MaxProcs|MaxNodes):[;,"\s]*([\w/+-]+)`)
	shareName  = regexp.MustCompile(`(?i)util|percent|%`)
)

// figures counts the cells that are numbers.
func (r row) figures() (n int) {
	for _, c := range r.cells {
		if _, ok := number(c); ok {
			n++
		}
	}
	return n
}

// isLog reports whether the rows have the header of a log, or its columns under no name of a share.
func isLog(rows []row) bool {
	for i, r := range rows[:min(len(rows), 2*sampleLines)] {
		if headerForm.MatchString(r.text) {
			return true
		}
		if !r.comment() && r.figures() == logColumns {
			return i == 0 || rows[i-1].comment() || !shareName.MatchString(rows[i-1].text)
		}
	}
	return false
}

// misshapenLog explains rows that would be a log but for their number of columns. Such a row has many
// figures, and among them the -1 that no share is.
func misshapenLog(rows []row) error {
	for _, r := range rows[:min(len(rows), sampleLines)] {
		if n := r.figures(); !r.comment() && n > logColumns/2 && n != logColumns && slices.Contains(r.cells, "-1") {
			return r.problem("this looks like a job in Standard Workload Format, but has %d figures where a job has %d; "+
				"save it with just those columns and -1 for what is unknown, or give --column if it is a table of utilisation", n, logColumns)
		}
	}
	return nil
}

// comment tells a comment from a row of a table whose first cell is empty.
func (r row) comment() bool {
	first := r.cells[r.first()]
	if first[0] == ';' || remark.MatchString(first) {
		return true
	}
	return r.text[0] == ';' && r.figures() <= processorsColumn
}

func parseLog(rows []row) (*Trace, error) {
	t, header := &Trace{}, make(map[string]string)
	var model row
	for _, r := range rows {
		if r.comment() || model.cells == nil && r.figures() <= processorsColumn {
			if m := headerForm.FindStringSubmatch(r.text); m != nil {
				header[m[1]] = m[2]
			} else if !r.comment() && r.figures() > 1 && r.figures() == len(r.cells) {
				return nil, r.problem("a job has %d columns, and this line %d; mend or remove it", logColumns, len(r.cells))
			}
			continue
		}
		if model.cells == nil {
			model = r
		}
		if err := t.addJob(r, model); err != nil {
			return nil, err
		}
	}
	if len(t.Jobs) == 0 {
		return nil, fault.New(fault.Invalid, "the log has no job with a run time in column 4 and processors in column 5; check that it is in Standard Workload Format")
	}
	slices.SortStableFunc(t.Jobs, func(a, b Job) int { return cmp.Compare(a.Arrival, b.Arrival) })
	t.describe(header)
	return t, nil
}

// addJob reads a row that must be laid out as the model is.
func (t *Trace) addJob(r, model row) error {
	at := model.first()
	if n := len(model.cells) - at; n < logColumns && len(r.cells)-at == logColumns {
		return model.problem("it has %d columns, where a job has %d; mend or remove the line", n, logColumns)
	}
	if n := len(r.cells) - at; len(r.cells) != len(model.cells) || n > logColumns {
		return r.problem("it has %d columns, where a job has %d; mend or remove the line", n, min(len(model.cells)-at, logColumns))
	}
	_, numberErr := r.quantity(at, "the job's number")
	submit, submitErr := r.quantity(at+submitColumn, "the submit time")
	run, runErr := r.quantity(at+runColumn, "the run time")
	processors, err := r.quantity(at+processorsColumn, "the processors")
	if err == nil && processors <= 0 && r.cell(at+requestedColumn) != "" {
		processors, err = r.quantity(at+requestedColumn, "the requested processors")
	}
	switch err = cmp.Or(numberErr, submitErr, runErr, err); {
	case err != nil:
		return err
	case submit < 0 || run < 0 || processors <= 0:
		t.Skipped++
		return nil
	case run > maxSpan.Seconds()/20 || submit > 5*maxSpan.Seconds():
		return r.problem("the job is submitted after %g s and runs for %g s, which is beyond any log; give both in seconds", submit, run)
	case processors > maxProcessors || processors != float64(int(processors)):
		return r.problem("expected a whole number of processors up to %d, found %g; mend or remove the line", maxProcessors, processors)
	}
	t.Jobs = append(t.Jobs, Job{Arrival: seconds(submit), Length: seconds(run), Slots: int(processors)})
	return nil
}

func seconds(x float64) time.Duration {
	return time.Duration(x * float64(time.Second)).Round(time.Millisecond)
}

// describe takes what it can use of the header, and starts the trace with its first job.
func (t *Trace) describe(header map[string]string) {
	if n, err := strconv.Atoi(cmp.Or(header["MaxProcs"], header["MaxNodes"])); err == nil && n > 0 && n <= maxProcessors {
		t.Processors = n
	}
	if zone := header["TimeZoneString"]; strings.Contains(zone, "/") {
		if _, err := time.LoadLocation(zone); err == nil {
			t.Zone = zone
		}
	}
	first := t.Jobs[0].Arrival
	if start, err := strconv.ParseUint(header["UnixStartTime"], 10, 32); err == nil {
		t.Start = time.Unix(int64(start), 0).Add(first)
	} else {
		t.Start, t.wallClock = t.start(time.UTC).Add(first), true
	}
	for i := range t.Jobs {
		t.Jobs[i].Arrival -= first
	}
}
