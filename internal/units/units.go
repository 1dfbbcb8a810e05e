// Package units reads and writes the figures of flows and networks, in which bits and bytes both occur.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/coppice-grid/coppice/internal/fault"
)

// Most is the largest figure that is read.
const Most = 1e18

// number has no commas, since 1,500 is one and a half in much of the world.
const number = `\+?((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)`

var (
	numberForm = regexp.MustCompile(`^` + number + `$`)
	// The groups are the number, the prefix, the i of a binary one, the unit, and "a second".
	amountForm = regexp.MustCompile(`^` + number + `[\s\p{Zs}]*(?i:(?:([kmgtp])(i?))?(bits?|bytes?|b)?(ps| ?/ ?s(?:ec)?)?)$`)
)

func expected(what, found string) error {
	if strings.HasPrefix(found, "-") {
		return fault.New(fault.Invalid, "%.48q is negative; give %s", found, what)
	}
	return fault.New(fault.Invalid, "expected %s, found %.48q", what, found)
}

// ParseNumber reads a figure with no unit, from 0 to Most.
func ParseNumber(s string) (float64, error) {
	if !numberForm.MatchString(s) {
		return 0, expected("a number of 0 or more, such as 2.5", s)
	}
	return scaled(s, s, 1)
}

func scaled(whole, digits string, unit float64) (float64, error) {
	x, err := strconv.ParseFloat(digits, 64)
	if err != nil || x*unit > Most {
		return 0, fault.New(fault.Invalid, "%.48q is too large; check its digits and its unit", whole)
	}
	return x * unit, nil
}

// ParseSize reads the bytes of a transfer from text such as "5MB", "1 GiB" or "8Mbit". Only zero may go without a unit.
func ParseSize(s string) (int64, error) {
	const what = "a size with a unit, such as 5MB, 1GiB or 8Mbit"
	m := amountForm.FindStringSubmatch(s)
	switch {
	case s == "0":
		return 0, nil
	case m == nil || m[5] != "" || m[4] == "" && (m[2] == "" || m[2] == "m"):
		return 0, expected(what, s)
	case m[4] == "b":
		return 0, ambiguous(m, "")
	}
	bytes, err := bytesOf(m)
	if bytes > 0 {
		bytes = max(bytes, 1)
	}
	return int64(math.Round(bytes)), err
}

// ParseBandwidth reads bytes a second from text such as "10MB/s", "100Mbit/s" or "100 Mbps".
func ParseBandwidth(s string) (float64, error) {
	m := amountForm.FindStringSubmatch(s)
	switch {
	// As in tc, "100mbit" is a rate.
	case m == nil || m[4] == "" || m[5] == "" && !strings.HasPrefix(strings.ToLower(m[4]), "bit"):
		return 0, expected("a bandwidth with a unit, such as 10MB/s or 100Mbit/s", s)
	// Text all in one case does not tell b from B: tc's "mbps" is in bytes, and most people's in bits.
	case m[4] == "b" && (m[2] == "m" || m[2] == "g" || m[2] == "t"), m[4] == "B" && m[5] == "PS":
		return 0, ambiguous(m, "/s")
	}
	return bytesOf(m)
}

func ambiguous(m []string, per string) error {
	start := m[1] + strings.ToUpper(m[2]) + strings.ToLower(m[3])
	return fault.New(fault.Invalid, "%.48q may mean bytes or bits; write %.48sB%s or %.48[2]sbit%[3]s", m[0], start, per)
}

func bytesOf(m []string) (float64, error) {
	unit, base := 1.0, 1000.0
	if m[3] != "" {
		base = 1024
	}
	if m[2] != "" {
		unit = math.Pow(base, float64(1+strings.Index("kmgtp", strings.ToLower(m[2]))))
	}
	if m[4] == "b" || strings.HasPrefix(strings.ToLower(m[4]), "bit") {
		unit /= 8
	}
	return scaled(m[0], m[1], unit)
}

// Number writes three significant digits, or all those before the point.
func Number(x float64) string {
	if x < 1000 {
		x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
		return strconv.FormatFloat(x, 'g', -1, 64)
	}
	return strconv.FormatFloat(x, 'f', 0, 64)
}

// Size writes bytes in decimal units.
func Size[T int64 | float64](bytes T) string {
	x, prefixes := float64(bytes), []string{"", "k", "M", "G", "T", "P"}
	for ; x >= 999.5 && len(prefixes) > 1; x /= 1000 {
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%s %sB", Number(x), prefixes[0])
}

// Bandwidth writes bytes a second in decimal units.
func Bandwidth(bytes float64) string { return Size(bytes) + "/s" }

// Percent writes a part of one in whole hundredths.
func Percent(part float64) string { return fmt.Sprintf("%.0f%%", 100*part) }

// Throughput writes items a second.
func Throughput(items float64) string {
	if Number(items) == "1" {
		return "1 item a second"
	}
	return Number(items) + " items a second"
}

// Progress writes how far some work has come, with up to three decimals.
func Progress(done, total float64) string {
	write := func(x float64) string {
		if x != math.Trunc(x) {
			x = math.Round(x*1000) / 1000
		}
		return humanize.Commaf(x)
	}
	return write(done) + " of " + write(total)
}
