// Package yamlfile reads YAML and JSON files so that every mistake can be reported with its line.
package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
)

// An Entry is a key of a file with its value. Values are read as the text that was typed, so
// the name 007 is no number and the label "no" is no boolean.
type Entry struct {
	File, Key string
	Line      int
	value     *value
}

type kind int

const (
	null kind = iota
	// plain is a single value without quotes, which may stand for a number or a boolean.
	plain
	quoted
	list
	mapping
	anchor
)

// value is the same for YAML and JSON.
type value struct {
	kind kind
	line int
	text string
	// members of a mapping are its keys and values in turn.
	members []*value
}

// MaxShown is below the length of a token and of a line of PEM, so neither gets into a message even
// when it was given to the wrong setting.
const MaxShown = 48

// Show quotes a value for a message, unless it is long enough to be a secret.
func Show(text string) string {
	if len(text) > MaxShown {
		return fmt.Sprintf("a value of %d bytes", len(text))
	}
	return strconv.Quote(text)
}

// IsNull reports whether no value was given.
func (e Entry) IsNull() bool { return e.value.kind == null }

// IsList reports whether the value is a list.
func (e Entry) IsList() bool { return e.value.kind == list }

// IsMapping reports whether the value has keys.
func (e Entry) IsMapping() bool { return e.value.kind == mapping }

// Blame puts the entry's place in front of an error.
func (e Entry) Blame(err error) error {
	switch {
	case err == nil:
		return nil
	case e.Key == "":
		return fault.New(fault.Invalid, "%s:%d: %w", e.File, e.Line, err)
	}
	return fault.New(fault.Invalid, "%s:%d: %.140s: %w", e.File, e.Line, e.Key, err)
}

// Unknown is the error for a key that is none of known.
func (e Entry) Unknown(known []string) error {
	const mostListed = 30
	var all string
	if suggest.Hint(e.Key, known) == "" && len(known) <= mostListed {
		all = ", and the keys here are " + strings.Join(slices.Sorted(slices.Values(known)), ", ")
	}
	return fault.New(fault.Invalid, "%s:%d: unknown key %s; the nearest valid key is %q%s", e.File, e.Line, Show(e.Key), suggest.Ranked(e.Key, known)[0], all)
}

// Entries reads the value as a mapping. No value is an empty one.
func (e Entry) Entries() ([]Entry, error) {
	switch e.value.kind {
	case anchor:
		return nil, e.Blame(errAnchor)
	case plain, quoted, list:
		return nil, e.Blame(errors.New(`expected lines of "key: value", with a space after the colon`))
	}
	entries := make([]Entry, 0, len(e.value.members)/2)
	seen := make(map[string]bool, cap(entries))
	for pair := range slices.Chunk(e.value.members, 2) {
		child := Entry{File: e.File, Line: pair[0].line, value: pair[1]}
		key, err := pair[0].verbatim()
		if key = strings.TrimSpace(key); err == nil && seen[key] {
			err = errTwice(key)
		}
		if err != nil {
			return nil, child.Blame(err)
		}
		child.Key, seen[key] = key, true
		entries = append(entries, child)
	}
	return entries, nil
}

func errTwice(key string) error {
	return errors.New("the key " + Show(key) + " is given twice; remove one")
}

// Elements reads the value as a list, and leaves out those that are empty. A single value is a list of one.
func (e Entry) Elements() []Entry { return slices.DeleteFunc(e.elements(), Entry.IsNull) }

func (e Entry) elements() []Entry {
	values := e.value.members
	if !e.IsList() {
		values = []*value{e.value}
	}
	elements := make([]Entry, len(values))
	for i, v := range values {
		elements[i] = Entry{File: e.File, Key: e.Key, Line: v.line, value: v}
	}
	return elements
}

// Scalar reads the value as a single one, without the spaces around it. It is empty where none was
// given. The error has no place yet.
func (e Entry) Scalar() (string, error) {
	if e.IsNull() {
		return "", nil
	}
	text, err := e.value.verbatim()
	return strings.TrimSpace(text), err
}

// Text is Scalar with the entry's place in the error.
func (e Entry) Text() (string, error) {
	text, err := e.Scalar()
	return text, e.Blame(err)
}

// Verbatim is Text for a value in which spaces matter, and in which null and ~ are words.
func (e Entry) Verbatim() (string, error) {
	text, err := e.value.verbatim()
	return text, e.Blame(err)
}

// Words reads a list of values as Verbatim does.
func (e Entry) Words() (words []string, err error) {
	for _, element := range e.elements() {
		word, err := element.Verbatim()
		if err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	return words, nil
}

var errAnchor = errors.New("anchors and aliases are not read; write the value out, in quotes if it starts with & or *")

func (v *value) verbatim() (string, error) {
	switch v.kind {
	case anchor:
		return "", errAnchor
	case list:
		return "", errors.New("expected a single value, found a list; quote a value that starts with [")
	case mapping:
		return "", errors.New("expected a single value, found nested keys; check the indentation")
	}
	return v.text, nil
}
