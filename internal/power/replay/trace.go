package replay

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/textfile"
)

const (
	maxText = textfile.MaxData
	// Each line and each cell takes far more memory than its text.
	maxLines, maxCells = 4_000_000, 64_000_000
	maxLine            = 1 << 20
	// maxSpan is the longest time in a trace.
	maxSpan = 20 * 365 * 24 * time.Hour
)

// Trace is a log of jobs, or a series of loads. Each is in the order of its times, which count from Start.
type Trace struct {
	Jobs   []Job
	Series []Sample
	// Start, Zone and Processors are zero unless the file gives them.
	Start      time.Time
	Zone       string
	Processors int
	// Skipped counts the log's jobs that never ran.
	Skipped int
	// Reading says how a series was understood.
	Reading string
	// wallClock says that Start had no zone.
	wallClock bool
}

// Job needs all its slots at once.
type Job struct {
	Arrival, Length time.Duration
	Slots           int
	// apart says that it is really one job for each slot.
	apart bool
}

// Sample is the part of all slots that is busy for a while.
type Sample struct {
	At, Length time.Duration
	Load       float64
}

// Layout is what a user says of a series. Zero means that the file must show it.
type Layout struct {
	// Column is a name, or a number from 1.
	Column string
	Step   time.Duration
}

// Read reads a log in Standard Workload Format or a table of utilisation, which may be gzipped.
func Read(path string, layout Layout) (*Trace, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	t, err := parse(string(text), layout)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

func parse(text string, layout Layout) (*Trace, error) {
	rows, err := split(text)
	switch {
	case err != nil:
		return nil, err
	case len(rows) == 0:
		return nil, fault.New(fault.Invalid, "the file is empty; give a log in Standard Workload Format, or a CSV of utilisation")
	case layout.Column == "" && isLog(rows):
		if layout.Step != 0 {
			return nil, fault.New(fault.Invalid, "this is a log of jobs, which has times of its own; leave out --step")
		}
		return parseLog(rows)
	}
	misshapen := misshapenLog(rows)
	t, err := parseSeries(rows, layout)
	if err != nil && layout.Column == "" {
		return nil, cmp.Or(misshapen, err)
	}
	return t, err
}

// readText is textfile.Read for a file that may be gzipped, or a pipe.
func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return textfile.Read(path) // for its message
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxText+1))
	if err != nil {
		return textfile.Read(path)
	}
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		var packed io.Reader
		if packed, err = gzip.NewReader(bytes.NewReader(data)); err == nil {
			data, err = io.ReadAll(io.LimitReader(packed, maxText+1))
		}
	}
	switch {
	case err != nil:
		return nil, fault.New(fault.Invalid, "cannot unpack %s: %w; fetch or pack it again", path, err)
	case len(data) > maxText:
		return nil, fault.New(fault.TooLarge, "%s has over %d MiB of text; replay a part of it", path, maxText>>20)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return nil, fault.New(fault.Invalid, "%s is a workbook or a zip archive; save the sheet as CSV, or unpack it", path)
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fault.New(fault.Invalid, "%s: %w", path, err)
	}
	return data, nil
}
