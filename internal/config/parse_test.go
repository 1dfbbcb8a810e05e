package config

import (
	"errors"
	"maps"
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coppice-grid/coppice/internal/fault"
)

func testParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range bad {
		if got, err := parse(text); !errors.Is(err, fault.Invalid) {
			t.Errorf("%q gave %v, %v; want it refused", text, got, err)
		}
	}
}

func TestParseSize(t *testing.T) {
	testParser(t, ParseSize,
		map[string]uint64{"0": 0, "12B": 12, "512MiB": 512 << 20, " 1.5 GB ": 15e8, "16g": 16e9, "2Gi": 2 << 30, ".5kb": 500, "1\u00a0TB": 1e12},
		"", "512", "-1GB", "1,5GB", "1 5GB", "GB", "3 apples", "99999EB", "1e3B")
}

func TestParseMemory(t *testing.T) {
	testParser(t, ParseMemory, map[string]int64{"0": 0, "512m": 512e6, "512mb": 512e6, "2GiB": 2 << 30}, "512", "8Mbit", "10EB")
}

func TestParseDuration(t *testing.T) {
	testParser(t, ParseDuration,
		map[string]time.Duration{"0": 0, "500ms": 500 * time.Millisecond, "1h 30m": 90 * time.Minute, "30d": 30 * day, "1.5 days": 36 * time.Hour, "1d12h": 36 * time.Hour},
		"", "30", "-1s", "1,5s", "1h30", "s", "1M", "2w", "200000d", "106751d 24h", "99999999999999999999ns")
	rapid.Check(t, func(t *rapid.T) {
		d := time.Duration(rapid.Int64Range(0, math.MaxInt64).Draw(t, "d"))
		if got, err := ParseDuration(d.String()); err != nil || got != d {
			t.Fatalf("%v gave %v, %v", d, got, err)
		}
	})
}

func TestParseLabels(t *testing.T) {
	if got, err := ParseLabels(" gpu = a100, site=Main lab,"); err != nil || !maps.Equal(got, map[string]string{"gpu": "a100", "site": "Main lab"}) {
		t.Errorf("got %v, %v", got, err)
	}
	count := func(s string) (int, error) {
		labels, err := ParseLabels(s)
		return len(labels), err
	}
	testParser(t, count, map[string]int{"": 0}, "gpu", "=a", "gpu=", "a=1,a=2", "a=1;b=2", "a=1 b=2", "a b=1")
}

func TestAddresses(t *testing.T) {
	testParser(t, parseListen, map[string]string{
		"node-7.lab": "node-7.lab:0", "10.0.0.1:7000": "10.0.0.1:7000", ":7000": ":7000", "0.0.0.0": "0.0.0.0:0",
		"::1": "[::1]:0", "[::1]": "[::1]:0", "[fe80::1%eth0]:080": "[fe80::1%eth0]:80",
	}, "", "7000", ":", "a:", "a:65536", "a:http", "a:-1", "https://a:1", "a b", "10.0.0.256", "[]", "a:1:2")
	testParser(t, parseAdvertise, map[string]string{":7000": ":7000", "a": "a:0"}, "0.0.0.0:7000", "::")
	testParser(t, parsePeer, map[string]string{"a:1": "a:1"}, "a", ":1", "a:0")
}

func TestNames(t *testing.T) {
	testParser(t, parseName, map[string]string{"a": "a", "7.b_c@d-": "7.b_c@d-"}, "", "-a", "Ann", "a b", "a/b", "a\n", strings.Repeat("a", 64))
	for in, want := range map[string]string{
		"Zoë's MacBook.local": "zoe-s-macbook.local", `LAB\Ann Lee`: "ann-lee", "_www": "www", "host$": "host", "東京": "unnamed", "": "unnamed",
	} {
		if got := CleanName(in); got != want {
			t.Errorf("CleanName(%q) = %q, want %q", in, got, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		name := CleanName(rapid.StringN(0, 200, -1).Draw(t, "s"))
		if err := CheckName("name", name); err != nil || CleanName(name) != name {
			t.Fatalf("%q: %v", name, err)
		}
	})
}
