package units

import (
	"strings"
	"testing"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "5MB": 5e6, "1 GiB": 1 << 30, "8Mbit": 1e6, "8Kibit": 1024, "1.5kB": 1500, "2KB": 2000, "1e3 bytes": 1000, "1bit": 1, "2G": 2e9, "1Mi": 1 << 20,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "unit", "5": "unit", "500m": "unit", "1,5MB": "unit", "5MB/s": "unit", "NaN": "unit", "5iB": "unit",
		"5Mb": "write 5MB or 5Mbit", "5gib": "write 5GiB or 5Gibit", "-1MB": "negative", "1e30B": "too large",
	} {
		if got, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestParseBandwidth(t *testing.T) {
	for text, want := range map[string]float64{
		"10MB/s": 1e7, "80Mbit/s": 1e7, "80 Mbps": 1e7, "80Mb/s": 1e7, "80mbit": 1e7, "10MBps": 1e7, "1MiB/s": 1 << 20, "8kbps": 1000, "8bps": 1, "1 Gbit/sec": 1.25e8,
	} {
		if got, err := ParseBandwidth(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{"10": "unit", "10MB": "unit", "10M/s": "unit", "10MB/h": "unit", "10mbps": "write 10MB/s or 10Mbit/s", "10MBPS": "bytes or bits"} {
		if got, err := ParseBandwidth(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestSize(t *testing.T) {
	for bytes, want := range map[float64]string{0: "0 B", 999: "999 B", 999_999: "1 MB", 1 << 30: "1.07 GB", 2.5e18: "2500 PB"} {
		if got := Size(bytes); got != want {
			t.Errorf("%v: got %s", bytes, got)
		}
	}
}

func TestProgress(t *testing.T) {
	for want, got := range map[string]string{"451 of 2,000": Progress(451, 2000), "0.333 of 1.5": Progress(1.0/3, 1.5)} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
