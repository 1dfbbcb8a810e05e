package codec

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/fault"
)

// maxDigits bounds the quadratic cost of reading a long number.
const maxDigits = 10_000

// FromJSON converts one JSON value. Integers stay exact. Decode reads the forms of ToJSON, apart
// from that of a file, wherever the receiving type calls for them.
func FromJSON(text []byte) (Raw, error) {
	r := jsonReader{text: bytes.TrimPrefix(text, []byte("\ufeff"))}
	if err := r.checkSyntax(); err != nil {
		return nil, err
	}
	r.tokens = json.NewDecoder(bytes.NewReader(r.text))
	r.tokens.UseNumber()
	r.out = appendHead(nil, majorTag, tagFromJSON)
	if err := r.value(); err != nil {
		return nil, err
	}
	if len(r.out) > MaxValue {
		return nil, tooLarge()
	}
	return r.out, nil
}

type jsonReader struct {
	text   []byte
	tokens *json.Decoder
	out    []byte
}

func (r *jsonReader) errorAt(offset int, format string, args ...any) error {
	before := r.text[:max(0, offset)]
	line := bytes.Count(before, []byte("\n")) + 1
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
	return fault.New(fault.Invalid, "bad JSON at line %d, column %d: %s", line, column, fmt.Sprintf(format, args...))
}

// checkSyntax comes first because a json.Decoder reports no exact positions, sets no limit on depth
// and silently replaces bytes that are not UTF-8.
func (r *jsonReader) checkSyntax() error {
	if len(bytes.TrimSpace(r.text)) == 0 {
		return fault.New(fault.Invalid, "the JSON is empty; write null for no value")
	}
	for at := 0; at < len(r.text); {
		c, size := utf8.DecodeRune(r.text[at:])
		if c == utf8.RuneError && size == 1 {
			return r.errorAt(at, "this is not UTF-8; save the text as UTF-8, and write bytes in base64")
		}
		at += size
	}
	if json.Valid(r.text) {
		return nil
	}
	err := json.Unmarshal(r.text, new(json.RawMessage))
	if deep := TooDeep(err); deep != nil {
		return deep
	}
	offset := len(r.text)
	if e, ok := errors.AsType[*json.SyntaxError](err); ok && !strings.HasPrefix(e.Error(), "unexpected end") {
		offset = int(e.Offset) - 1
	}
	return r.errorAt(offset, "%v; give one JSON value, with text and keys in double quotes", err)
}

// TooDeep names the limit if that is why encoding/json, whose limit is the same, gave err. Else it returns nil.
func TooDeep(err error) error {
	if e, ok := errors.AsType[*json.SyntaxError](err); ok && strings.HasSuffix(e.Error(), "exceeded max depth") {
		return fault.New(fault.Invalid, "the JSON nests more than %d deep; check its brackets, or use a list", maxDepth)
	}
	return nil
}

// next returns the next token and the offset at which it starts.
func (r *jsonReader) next() (json.Token, int, error) {
	start := len(r.text) - len(bytes.TrimLeft(r.text[r.tokens.InputOffset():], " \t\r\n,:"))
	token, err := r.tokens.Token()
	if err != nil {
		return nil, start, r.errorAt(start, "%v", err)
	}
	return token, start, nil
}

func (r *jsonReader) value() error {
	token, start, err := r.next()
	if err != nil {
		return err
	}
	switch t := token.(type) {
	case json.Delim:
		return r.container(t == '{')
	case json.Number:
		var ok bool
		if token, ok = number(string(t)); !ok {
			return r.errorAt(start, "the number %s is out of range; send it as text", clip(string(t), 40))
		}
	}
	item, err := encoder.Marshal(token)
	r.out = append(r.out, item...)
	return err
}

func (r *jsonReader) container(isObject bool) error {
	major := majorArray
	if isObject {
		major = majorMap
	}
	r.out = openContainer(r.out, major)
	keys := map[string]bool{}
	for r.tokens.More() {
		if isObject {
			token, start, err := r.next()
			if err != nil {
				return err
			}
			key, _ := token.(string)
			if keys[key] {
				return r.errorAt(start, "the key %q is given twice; remove one", clip(key, 40))
			}
			keys[key] = true
			r.out = append(appendHead(r.out, majorText, uint64(len(key))), key...)
		}
		if err := r.value(); err != nil {
			return err
		}
	}
	r.out = append(r.out, itemBreak)
	_, _, err := r.next()
	return err
}

// number returns an integer for digits alone, and for a whole number of up to 64 bits that a float
// would round. Anything else is a float.
func number(text string) (any, bool) {
	if len(text) > maxDigits {
		return nil, false
	}
	if text != "-0" {
		if n, ok := new(big.Int).SetString(text, 10); ok {
			return n, true
		}
	}
	x, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return nil, false
	}
	if size := math.Abs(x); size >= 1<<53 && size <= 1<<64 {
		if exact, ok := new(big.Rat).SetString(text); ok && exact.IsInt() {
			if _, same := exact.Float64(); !same {
				return exact.Num(), true
			}
		}
	}
	return x, true
}
