package compat

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Shape gives the facts of a type's form in CBOR. They name keys and never Go's own names, so that
// those stay free to change.
func Shape(name string, of reflect.Type) []string { return shape(name, of, nil) }

func shape(path string, t reflect.Type, within []reflect.Type) []string {
	if i := slices.Index(within, t); i >= 0 && t.Kind() == reflect.Struct {
		return []string{path + " nests"}
	}
	within = append(within, t)
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return shape(path, t.Elem(), within)
	case t.Implements(reflect.TypeFor[encoding.BinaryMarshaler]()):
		return []string{path + " has a form of its own"}
	case (kind == reflect.Slice || kind == reflect.Array) && t.Elem().Kind() == reflect.Uint8:
		return []string{path + " is bytes"}
	case kind == reflect.Slice || kind == reflect.Array:
		return shape(path+"[]", t.Elem(), within)
	case kind == reflect.Map:
		return shape(fmt.Sprintf("%s[%s]", path, t.Key().Kind()), t.Elem(), within)
	case kind == reflect.Struct:
		return fields(path, t, within)
	default:
		return []string{fmt.Sprintf("%s is %s", path, kind)}
	}
}

func fields(path string, t reflect.Type, within []reflect.Type) (facts []string) {
	marker, _ := t.FieldByName("_")
	inOrder, count := strings.Contains(marker.Tag.Get("cbor"), "toarray"), 0
	for field := range t.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("cbor"), ",")
		switch {
		case field.Anonymous && key == "":
			facts = append(facts, shape(path, field.Type, within)...)
		case !field.IsExported() || key == "-":
		case inOrder:
			facts = append(facts, shape(fmt.Sprintf("%s#%d", path, count), field.Type, within)...)
			count++
		default:
			facts = append(facts, shape(path+"."+cmp.Or(key, field.Name), field.Type, within)...)
		}
	}
	// An array of another length does not decode, so even a new field breaks it.
	if inOrder {
		facts = append(facts, fmt.Sprintf("%s has %d places", path, count))
	}
	return facts
}
