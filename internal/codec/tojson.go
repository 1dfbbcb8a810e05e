package codec

import (
	"bytes"
	"encoding/json"
	"math"
	"math/big"
	"slices"
	"strings"
	"time"
)

const (
	jsonNaN      = "NaN"
	jsonInfinity = "Infinity"
)

// ToJSON returns compact JSON with sorted keys. What JSON lacks takes these forms:
//
//	NaN and the infinities   "NaN", "Infinity", "-Infinity"
//	bytes                    text in base64
//	a time                   text in RFC 3339
//	a key that is not text   its JSON, as text
//	a typed array            a list of numbers
//	a matrix                 a list of rows
//	a complex number         [real, imaginary]
//	a file                   {"file": NAME}
//	text that is not UTF-8   U+FFFD for each bad byte
//	any other tag            its content
func ToJSON(raw Raw) ([]byte, error) {
	if len(raw) == 0 {
		return []byte("null"), nil
	}
	if err := wellFormed(raw); err != nil {
		return nil, err
	}
	w := newJSONWriter(raw, false)
	w.value()
	return w.out.Bytes(), nil
}

type jsonWriter struct {
	cursor
	out     bytes.Buffer
	scalars *json.Encoder
	// inKey is set within a key. Each further level of keys would double the escapes.
	inKey bool
	// unsound is set after a typed array or a matrix that is malformed. More of them may be nested
	// in it, and to try each would take quadratic time.
	unsound bool
}

func newJSONWriter(data []byte, inKey bool) *jsonWriter {
	w := &jsonWriter{data: data, inKey: inKey}
	w.scalars = json.NewEncoder(&w.out)
	w.scalars.SetEscapeHTML(false)
	return w
}

func (w *jsonWriter) value() {
	h := w.peek()
	for h.major == majorTag && h.arg > tagBigNegative && h.arg != tagFile {
		if (h.isVector() || h.isMatrix()) && w.numbers() {
			return
		}
		w.head()
		h = w.peek()
	}
	switch h.major {
	case majorArray:
		w.head()
		w.out.WriteByte('[')
		for n := uint64(0); w.more(h, n); n++ {
			if n > 0 {
				w.out.WriteByte(',')
			}
			w.value()
		}
		w.out.WriteByte(']')
	case majorMap:
		w.object(w.head())
	default:
		w.scalar(scalarOf(w.item()))
	}
}

// numbers writes a typed array or a matrix, and reports whether the next item is a sound one.
func (w *jsonWriter) numbers() bool {
	if w.unsound {
		return false
	}
	after := w.cursor
	list, bad := spellOut(after.item())
	if w.unsound = bad != nil; w.unsound {
		return false
	}
	w.cursor = cursor{data: list}
	w.value()
	w.cursor = after
	return true
}

func (w *jsonWriter) scalar(v any) {
	if w.scalars.Encode(v) != nil {
		w.out.WriteString("null")
		return
	}
	w.out.Truncate(w.out.Len() - len("\n"))
}

// object sorts the members, since a Go map is encoded in a different order each time.
func (w *jsonWriter) object(h head) {
	type member struct {
		key        string
		start, end int
	}
	var members []member
	base := w.out.Len()
	for n := uint64(0); w.more(h, n); n++ {
		m := member{key: "...", start: w.out.Len() - base}
		if key := w.item(); !w.inKey || headOf(key).major <= majorText {
			m.key = keyText(key)
		}
		w.scalar(m.key)
		w.out.WriteByte(':')
		w.value()
		m.end = w.out.Len() - base
		members = append(members, m)
	}
	slices.SortStableFunc(members, func(a, b member) int { return strings.Compare(a.key, b.key) })
	written := bytes.Clone(w.out.Bytes()[base:])
	w.out.Truncate(base)
	w.out.WriteByte('{')
	for i, m := range members {
		if i > 0 {
			w.out.WriteByte(',')
		}
		w.out.Write(written[m.start:m.end])
	}
	w.out.WriteByte('}')
}

// scalarOf returns what encoding/json must be given for an item that is no array or map.
func scalarOf(item []byte) any {
	h := headOf(item)
	if h.isTag(tagFile) {
		f, _ := as[File](item)
		return map[string]string{"file": f.name}
	}
	v, _ := as[any](item)
	switch v := v.(type) {
	case float64:
		switch {
		case math.IsNaN(v):
			return jsonNaN
		case math.IsInf(v, 1):
			return jsonInfinity
		case math.IsInf(v, -1):
			return "-" + jsonInfinity
		case h.first == itemFloat32:
			return float32(v)
		}
	case *big.Int:
		return json.Number(v.String())
	case time.Time:
		if h.isTag(tagTimeEpoch) {
			v = v.UTC()
		}
		return v.Format(time.RFC3339Nano)
	}
	return v
}

// keyText returns an item as the key of a JSON object.
func keyText(item []byte) string {
	if headOf(item).major == majorText {
		text, _ := as[string](item)
		return text
	}
	w := newJSONWriter(item, true)
	w.value()
	var text string
	if w.out.Bytes()[0] == '"' && json.Unmarshal(w.out.Bytes(), &text) == nil {
		return text
	}
	return w.out.String()
}
