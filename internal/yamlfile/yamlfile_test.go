package yamlfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
)

func asJSON(text string) (string, error) {
	root, err := Parse("f", []byte(text))
	if err != nil {
		return "", err
	}
	out, err := root.JSON()
	return string(out), err
}

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		"": "null",
		"[1, -1.50, +2, .5, 1., 1e3, 0x1F, 007, 1_000, 1.2.3, ., no, True, ~, '1', !!str 2]": `[1,-1.50,2,0.5,1.0,1e3,31,"007","1_000","1.2.3",".","no",true,null,"1","2"]`,
		"a:\nb:\n  c:\n  # note\n  d:\ne:\n- f:\n  g:\n- h:\n    i\nj:":                      `{"a":null,"b":{"c":null,"d":null},"e":[{"f":null,"g":null},{"h":"i"}],"j":null}`,
		"{a: , b, c: {d: }, e: [1]}":              `{"a":null,"b":null,"c":{"d":null},"e":[1]}`,
		"a: |\n  x: # 1\n   y\nb: >-\n  p\n  q\n": `{"a":"x: # 1\n y\n","b":"p q"}`,
		"a:\u00a0\"10\u00a0km\"\u00a0# note":      "{\"a\":\"10\u00a0km\"}",
		"{\n\t\"a\": \"\\ud83d\\ude00\\/\"\n}":    `{"a":"😀/"}`,
		"---\n? a\n: 1\n...\n":                    `{"a":1}`,
	} {
		if got, err := asJSON(text); got != want || err != nil {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"a: 1\nb: [1\nc: 2":        "not valid YAML",
		": 1":                      "f:1: ",
		"a: 1\n---\nb: 2":          "f:3: a second YAML document",
		"a: &x 1":                  "f:1: anchors",
		"{\"a\": 1,\n\n \"a\": 2}": `f:3: the key "a" is given twice`,
	} {
		if _, err := asJSON(text); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestWhatWouldTakeLongIsRefused(t *testing.T) {
	var wide strings.Builder
	for i := range maxKeys + 2 {
		fmt.Fprintf(&wide, "k%d: 1\n", i)
	}
	for _, c := range []struct{ text, want string }{
		{strings.Repeat("[", 1000), "nested"},
		{strings.Repeat("[", 1000) + strings.Repeat("]", 1000), "nested"},
		{strings.Repeat("- ", 1000), "nested"},
		{strings.Repeat(",", maxMarks+1), "too many values"},
		{strings.Repeat("#", MaxSize+1), "16 MiB"},
		{wide.String(), "too many keys"},
	} {
		if _, err := parse("f", []byte(c.text)); !errors.Is(err, fault.TooLarge) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.20q: got %v", c.text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("a:\n  - {b: , c: [1, 'x']}\n  - ? d\n    : !!str |\n      e\n")
	f.Fuzz(func(t *testing.T, text string) {
		out, err := asJSON(text)
		if err != nil {
			return
		}
		if again, err := asJSON(out); again != out || err != nil {
			t.Errorf("%s is read back as %s, %v", out, again, err)
		}
	})
}
