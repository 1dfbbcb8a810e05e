package codec

import (
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"pgregory.net/rapid"

	"github.com/coppice-grid/coppice/internal/fault"
)

func validJSON(text []byte) bool { return json.Valid(text) && utf8.Valid(text) }

func fromJSON(t testing.TB, text string) Value {
	t.Helper()
	raw, err := FromJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return encode(t, raw)
}

func TestJSONFitsTypedValues(t *testing.T) {
	type params struct {
		Limit uint64
		Rate  float64 `json:"learning_rate"`
		Sizes []int32
	}
	for text, want := range map[string]any{
		`3`:                         3.0,
		`3.0`:                       3,
		`-0`:                        0,
		`1e9`:                       uint32(1e9),
		`1e19`:                      uint64(1e19),
		`18446744073709551615`:      uint64(math.MaxUint64),
		`-9223372036854775808`:      int64(math.MinInt64),
		`9007199254740993.0`:        int64(9007199254740993),
		`1000000000000000000000000`: 1e24,
		`3.4028235e38`:              float32(math.MaxFloat32),
		`2e3`:                       big.NewInt(2000),
		`"-Infinity"`:               math.Inf(-1),
		`"aGk="`:                    []byte("hi"),
		`"NaN"`:                     "NaN",
		`"2031-02-03T04:05:06.7Z"`:  time.Date(2031, 2, 3, 4, 5, 6, 7e8, time.UTC),
		`{"1": 2.0, "-3": 4}`:       map[int]int{1: 2, -3: 4},
		`{"[1,2]": true}`:           map[[2]int]bool{{1, 2}: true},
		"\ufeff [1, 2.0, null]\r\n": []any{int64(1), 2.0, nil},

		`{"LIMIT": 1e9, "learning_rate": 3, "other": [{}], "sizes": [1, 2.0]}`: params{1e9, 3, []int32{1, 2}},
	} {
		out := reflect.New(reflect.TypeOf(want))
		if err := Decode(fromJSON(t, text), out.Interface()); err != nil || !reflect.DeepEqual(out.Elem().Interface(), want) {
			t.Errorf("%s gave %v, %v; want %v", text, out.Elem(), err, want)
		}
	}
	for text, into := range map[string]any{
		`1.5`: new(int), `1e39`: new(float32), `-1`: new(uint), `1e20`: new(uint64), `18446744073709551616`: new(uint64),
		`"3"`: new(int), `"hello"`: new([]byte), `"aGk="`: new([4]byte), `{"a": 1}`: new(map[int]int), `{"file": "a"}`: new(File),
	} {
		wantError(t, Decode(fromJSON(t, text), into), fault.Invalid, "expected")
	}
}

func TestFromJSONGivesThePosition(t *testing.T) {
	for text, want := range map[string]string{
		" ":                         "empty",
		`{"a": 1} x`:                "line 1, column 10",
		`1 2`:                       "line 1, column 3",
		"{\"é\": 1,\n  \"é\": 2}":   `line 2, column 3: the key "é" is given twice`,
		`[{"a": 1, "\u0061": 2}]`:   "column 11",
		`{a: 1}`:                    "column 2",
		`[1,]`:                      "column 4",
		`[1, 2`:                     "column 6",
		`[1e999]`:                   "column 2: the number 1e999 is out of range",
		"\"caf\xe9\"":               "column 5: this is not UTF-8",
		strings.Repeat("[", 100000): "more than 10000 deep",
	} {
		_, err := FromJSON([]byte(text))
		wantError(t, err, fault.Invalid, want)
	}
}

func TestToJSON(t *testing.T) {
	for _, c := range []struct {
		v    any
		want string
	}{
		{nil, `null`},
		{[]float64{math.NaN(), math.Inf(1), math.Inf(-1), 3, 0.1}, `["NaN","Infinity","-Infinity",3,0.1]`},
		{float32(0.1), `0.1`},
		{[]any{uint64(math.MaxUint64), int64(math.MinInt64)}, `[18446744073709551615,-9223372036854775808]`},
		{new(big.Int).Lsh(big.NewInt(-1), 70), `-1180591620717411303424`},
		{[]any{"<a&b>\n", "caf\xe9", []byte("hi")}, `["<a&b>\n","caf` + "\ufffd" + `","aGk="]`},
		{map[any]any{"b": 1, "a": struct{}{}, 7: true, false: nil, [2]int{1, 2}: 0}, `{"7":true,"[1,2]":0,"a":{},"b":1,"false":null}`},
		{time.Date(2031, 2, 3, 4, 5, 6, 7, time.UTC), `"2031-02-03T04:05:06.000000007Z"`},
		{[]File{tempFile(t, "in.txt"), {}}, `[{"file":"in.txt"},null]`},
		{cbor.Tag{Number: 999, Content: []int{1}}, `[1]`},
		{Raw("\x7f\x61a\x61b\xff"), `"ab"`},
	} {
		if got, err := ToJSON(encode(t, c.v).Data); err != nil || string(got) != c.want {
			t.Errorf("got %s, %v; want %s", got, err, c.want)
		}
	}
	_, err := ToJSON(Raw{0x82})
	wantError(t, err, fault.Invalid, "not well-formed")
}

func TestJSONFormsReadBack(t *testing.T) {
	type record struct {
		I int64
		U uint64
		F []float64
		G float32
		B []byte
		M map[int64]map[bool]string
	}
	rapid.Check(t, func(r *rapid.T) {
		in := rapid.Make[record]().Draw(r, "record")
		in.F = append(in.F, math.Inf(1))
		text, err := ToJSON(encode(t, in).Data)
		if err != nil {
			r.Fatal(err)
		}
		if out := decode[record](t, fromJSON(t, string(text))); !reflect.DeepEqual(in, out) {
			r.Fatalf("%s became %v", text, out)
		}
	})
}

func FuzzFromJSON(f *testing.F) {
	for _, seed := range []string{`{"b":[1,-2.5e3,"x\u00e9"],"a":{"c":null}}`, `18446744073709551616`, `1.8446744073709551615e19`, `{"a":1,"a":2}`, `[] []`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		raw, err := FromJSON(text)
		if err != nil {
			if !errors.Is(err, fault.Invalid) {
				t.Fatal(err)
			}
			return
		}
		back, err := ToJSON(raw)
		if err != nil || !validJSON(back) {
			t.Fatalf("got %s, %v", back, err)
		}
		var before, after any
		if json.Unmarshal(text, &before) == nil && (json.Unmarshal(back, &after) != nil || !reflect.DeepEqual(before, after)) {
			t.Fatalf("%s became %s", text, back)
		}
	})
}
