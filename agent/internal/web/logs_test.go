package web

import (
	"encoding/json"
	"net/http/httptest"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestLogKeepsLettersWhereverItIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, recorder := rapid.String().Draw(t, "text"), httptest.NewRecorder()
		w := &logWriter{stream: &stream{x: newExchange(recorder, httptest.NewRequest("GET", "/", nil))}, name: "stdout"}
		for rest := text; rest != ""; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "cut")
			if _, err := w.Write([]byte(rest[:n])); err != nil {
				t.Fatal(err)
			}
			rest = rest[n:]
		}
		got := ""
		for line := range strings.Lines(recorder.Body.String()) {
			var piece struct{ Stdout string }
			if data, found := strings.CutPrefix(line, "data: "); found && json.Unmarshal([]byte(data), &piece) == nil {
				got += piece.Stdout
			}
		}
		if got != text {
			t.Fatalf("%q came as %q", text, got)
		}
	})
}
