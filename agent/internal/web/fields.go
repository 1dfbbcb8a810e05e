package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/view"
)

// fields are those of a form, a query or a JSON object, as the options of an order. Their names are
// those of the flags, with _ for -.
type fields map[string][]string

func (fields) Spell(name string) string           { return strings.ReplaceAll(name, "-", "_") }
func (f fields) StringSlice(name string) []string { return f[f.Spell(name)] }
func (f fields) IsSet(name string) bool           { return f.String(name) != "" }
func (f fields) String(name string) string        { return strings.Join(f.StringSlice(name), "") }

func (x *exchange) parameters() fields { return fields(x.request.URL.Query()) }

// repeatable are the fields that may be given more than once. An empty argument is one too.
var repeatable = []string{"arg", "env", "output"}

// add takes a field if it is among the known.
func (f fields) add(name, value string, known []string) error {
	switch known = view.All(known, f.Spell); {
	case !slices.Contains(known, name):
		return fault.New(fault.Invalid, "there is no field %.64q%s; the fields are %s", name, suggest.Hint(name, known), strings.Join(known, ", "))
	case value == "" && name != "arg":
	case f[name] != nil && !slices.Contains(repeatable, name):
		return fault.New(fault.Invalid, "the field %s is given twice; give it once", name)
	default:
		f[name] = append(f[name], value)
	}
	return nil
}

// limitBody refuses a body of over so many bytes, at once if its length is known.
func (x *exchange) limitBody(limit int64, advice string) (explain func(error) error, err error) {
	tooLarge := fault.New(fault.TooLarge, "the request is over the limit of %s; %s", humanize.IBytes(uint64(limit)), advice)
	if x.request.ContentLength > limit {
		return nil, tooLarge
	}
	x.request.Body = http.MaxBytesReader(nil, x.request.Body, limit)
	if x.request.ContentLength < 0 || x.request.ContentLength > maxFields {
		err = x.bulky()
	}
	return func(err error) error {
		if _, over := errors.AsType[*http.MaxBytesError](err); over {
			return tooLarge
		} else if fault.KindOf(err) == fault.Internal {
			return fault.New(fault.Invalid, "the request's body is cut short or malformed (%w); send it again", err)
		}
		return err
	}, err
}

// readObject reads a body of JSON, or none. The value of "input" stays JSON.
func (x *exchange) readObject(known ...string) (fields, error) {
	explain, err := x.limitBody(maxJSON, "put a large input on the grid with: coppice data put")
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(x.request.Body)
	if err != nil {
		return nil, explain(err)
	}
	var members map[string]json.RawMessage
	if text, err = textfile.Decode(text); err == nil && len(bytes.TrimSpace(text)) > 0 {
		err = json.Unmarshal(text, &members)
	}
	if deep := codec.TooDeep(err); deep != nil {
		return nil, deep
	}
	if _, other := errors.AsType[*json.UnmarshalTypeError](err); other {
		err = errors.New("it is another kind of value")
	}
	if err != nil {
		return nil, fault.New(fault.Invalid, `the body is no JSON object (%w); send one such as {"%s": ...}`, err, fields{}.Spell(known[0]))
	}
	f := make(fields)
	for name, raw := range members {
		value := string(raw)
		switch {
		case name == "input":
		case raw[0] == '{' || raw[0] == '[':
			err = fault.New(fault.Invalid, "the field %.64q holds a list or an object; give text as for the flag of that name, such as \"a=1,b=2\"", name)
		case raw[0] == '"' || value == "null":
			value = ""
			err = json.Unmarshal(raw, &value)
		}
		if err = cmp.Or(f.add(name, value, known), err); err != nil {
			return nil, err
		}
	}
	return f, nil
}
