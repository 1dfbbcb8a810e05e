package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

func show(value string) string { return yamlfile.Show(value) }

func expected(what, found string) error {
	return fault.New(fault.Invalid, "expected %s, found %s", what, show(found))
}

// decimal has no commas, since 1,500 is one and a half in much of the world.
const decimal = `(\d+(?:\.\d*)?|\.\d+)`

var sizeForm = regexp.MustCompile(`^` + decimal + `[\s\p{Zs}]*([A-Za-z]+)$`)

// ParseSize reads a size such as "512MiB" or "1.5 GB". Only zero may go without a unit, since a bare
// number means megabytes to some tools and bytes to others.
func ParseSize(s string) (uint64, error) {
	s = strings.TrimSpace(s)
	if s == "0" {
		return 0, nil
	}
	if m := sizeForm.FindStringSubmatch(s); m != nil {
		if size, err := humanize.ParseBytes(m[1] + m[2]); err == nil {
			return size, nil
		}
	}
	return 0, expected("a size with a unit, such as 512MiB or 1.5GB", s)
}

// ParseMemory reads a size for a field that is signed. Flow files and network files use it, so that
// their memory is written as in a flag.
func ParseMemory(s string) (int64, error) {
	size, err := ParseSize(s)
	if size > units.Most {
		return 0, expected("a size of at most 1EB", s)
	}
	return int64(size), err
}

const day = 24 * time.Hour

var (
	durationTerm  = regexp.MustCompile(`^` + decimal + `[\s\p{Zs}]*(\pL+)[\s\p{Zs}]*`)
	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": day, "day": day, "days": day,
	}
)

// ParseDuration reads a duration such as "500ms", "1h30m" or "30 days". It is never negative, and
// only zero may go without a unit.
func ParseDuration(s string) (time.Duration, error) {
	s = strings.TrimSpace(s)
	if s == "0" {
		return 0, nil
	}
	var total time.Duration
	for rest := s; ; {
		m := durationTerm.FindStringSubmatch(rest)
		if m == nil || durationUnits[m[2]] == 0 {
			return 0, expected("a duration with a unit, such as 500ms, 90s, 1h30m or 30d", s)
		}
		unit := durationUnits[m[2]]
		digits, fraction, _ := strings.Cut(m[1], ".")
		whole, err := strconv.ParseInt("0"+digits, 10, 64)
		share, _ := strconv.ParseFloat("0."+fraction, 64)
		part := time.Duration(math.Round(share * float64(unit)))
		if room := math.MaxInt64 - total - part; err != nil || room < 0 || whole > int64(room/unit) {
			return 0, expected("a duration of at most 292 years", s)
		}
		total += time.Duration(whole)*unit + part
		if rest = rest[len(m[0]):]; rest == "" {
			return total, nil
		}
	}
}

var labelKey = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._/-]{0,62}$`)

// ParseLabels reads labels such as "gpu=a100,site=lab". No text gives no labels.
func ParseLabels(s string) (map[string]string, error) {
	var labels map[string]string
	for pair := range strings.SplitSeq(s, ",") {
		if pair = strings.TrimSpace(pair); pair == "" {
			continue
		}
		key, value, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, expected("labels such as gpu=a100,site=lab", pair)
		}
		if labels == nil {
			labels = map[string]string{}
		}
		if err := addLabel(labels, strings.TrimSpace(key), strings.TrimSpace(value)); err != nil {
			return nil, err
		}
	}
	return labels, nil
}

// CheckLabel refuses a bad name or value of a label.
func CheckLabel(key, value string) error { return addLabel(map[string]string{}, key, value) }

func addLabel(labels map[string]string, key, value string) error {
	if !labelKey.MatchString(key) {
		return expected("a label's name of 1 to 63 letters, digits and . _ / -, starting with a letter or digit", key)
	}
	// An "=" in a value is nearly always a pair that was set off by something other than a comma.
	if value == "" || strings.ContainsAny(value, ",=\n") {
		return expected(`one value, without "," or "=", for the label `+show(key), value)
	}
	if !utf8.ValidString(value) {
		return expected("text in UTF-8 for the label "+show(key), value)
	}
	if _, twice := labels[key]; twice {
		return fault.New(fault.Invalid, "the label %s is given twice; remove one", show(key))
	}
	labels[key] = value
	return nil
}

func parseCount(s string) (int, error) {
	n, err := strconv.ParseInt(s, 10, 32)
	if err != nil || n < 1 {
		return 0, expected("a whole number of 1 or more", s)
	}
	return int(n), nil
}

// positive refuses zero, which the caller could not tell from a setting that was left out.
func positive[T uint64 | time.Duration](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := parse(s)
		if err == nil && v == 0 {
			err = expected("more than zero", s)
		}
		return v, err
	}
}
