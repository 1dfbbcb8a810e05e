package compat

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantBreak checks that a change gives a break which holds want, or with "" that it gives none.
func wantBreak(t *testing.T, change string, breaks []string, want string) {
	t.Helper()
	if got := strings.Join(breaks, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("%s: got the breaks %q, want %q", change, got, want)
	}
}

// edit replaces the first of a text, which must be there.
func edit(t *testing.T, text, from, to string) string {
	t.Helper()
	if !strings.Contains(text, from) {
		t.Fatalf("there is no %q to change", from)
	}
	return strings.Replace(text, from, to, 1)
}

func TestBreaks(t *testing.T) {
	const old = "a is int;b is int;b requires c;b requires at most 10;b requires at least 2"
	for _, c := range [][3]string{
		{"a is int", "a is int;new;new requires x", ""},
		{";b requires c", "", ""},
		{"most 10", "most 11", ""},
		{"least 2", "least 1", ""},
		{"a is int", "a is string", "gone or changed: a is int"},
		{"a is int", "a is int;a requires x", "newly demanded: a requires x"},
		{"most 10", "most 9", "at most 9"},
		{"least 2", "least 3", "at least 3"},
	} {
		wantBreak(t, c[1], Breaks(strings.Split(old, ";"), strings.Split(edit(t, old, c[0], c[1]), ";")), c[2])
	}
}

func TestOnlyForceRecordsABreak(t *testing.T) {
	path := filepath.Join(t.TempDir(), "facts.txt")
	for i, step := range []struct {
		mode                 Mode
		facts, failure, file string
	}{
		{Renew, "a", "FORCE=1", ""},
		{Force, "b a", "", "a b"},
		{Check, "a b", "", "a b"},
		{Check, "a b c", "record them", "a b"},
		{Renew, "a b c", "", "a b c"},
		{Check, "a c", "gone or changed: b", "a b c"},
		{Renew, "a c d", "gone or changed: b", "a b c"},
		{Force, "", "no facts", "a b c"},
		{Force, "a c", "", "a c"},
	} {
		err := hold(path, strings.Fields(step.facts), step.mode)
		text, _ := os.ReadFile(path)
		if (err == nil) != (step.failure == "") || err != nil && !strings.Contains(err.Error(), step.failure) || strings.Join(strings.Fields(string(text)), " ") != step.file {
			t.Errorf("step %d: got %v, and the baseline %q", i, err, text)
		}
	}
}

func TestAFixtureIsNeverOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "set", "file")
	must(t, keep(path, func() []byte { return []byte("first") }))
	err := keep(path, func() []byte { return []byte("second") })
	if text, _ := os.ReadFile(path); !errors.Is(err, os.ErrExist) || string(text) != "first" {
		t.Errorf("got %v, and %q", err, text)
	}
}

func TestShapeSeesBreaks(t *testing.T) {
	type pair struct {
		_    struct{} `cbor:",toarray"`
		A, B int
	}
	type triple struct {
		_       struct{} `cbor:",toarray"`
		A, B, C int
	}
	type first struct {
		Name  string  `cbor:"1,keyasint"`
		Pairs []pair  `cbor:"2,keyasint"`
		Next  []first `cbor:"3,keyasint"`
	}
	type renamed struct {
		Title string    `cbor:"1,keyasint,omitempty"`
		List  []*pair   `cbor:"2,keyasint"`
		Next  []renamed `cbor:"3,keyasint"`
		More  bool      `cbor:"4,keyasint"`
	}
	type broken struct {
		Name  string   `cbor:"4,keyasint"`
		Pairs []triple `cbor:"2,keyasint"`
	}
	old := Shape("x", reflect.TypeFor[first]())
	wantBreak(t, "renamed", Breaks(old, Shape("x", reflect.TypeFor[renamed]())), "")
	for _, want := range []string{"x.1 is string", "x.2[] has 2 places", "x.3[] nests"} {
		wantBreak(t, "broken", Breaks(old, Shape("x", reflect.TypeFor[broken]())), want)
	}
}
