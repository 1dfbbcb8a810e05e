package compat

import (
	"regexp"
	"strings"
	"testing"
)

// wireWords are the constants that nodes and clients compare, and that the .proto files know only as text.
var wireWords = []struct {
	file, what string
	form       *regexp.Regexp
}{
	{"internal/fault/fault.go", "a kind of error", regexp.MustCompile(`Kind = (".*?")`)},
	{"internal/events/event.go", "a kind of event", regexp.MustCompile(`Kind = (".*?")`)},
	{"internal/transport/server.go", "a protocol of the handshake", regexp.MustCompile(`Protocol += (".*?")`)},
	{"internal/transport/guard.go", "the protocol's version", regexp.MustCompile(`const Protocol = (\d+)`)},
	{"internal/transport/guard.go", "the header of the version", regexp.MustCompile(`const protocolHeader = (".*?")`)},
}

func wireFacts(t *testing.T, source func(file string) string) (facts []string) {
	for _, words := range wireWords {
		found := words.form.FindAllStringSubmatch(source(words.file), -1)
		if len(found) == 0 {
			t.Errorf("%s no longer declares %s; say in wireWords where that has gone", words.file, words.what)
		}
		for _, m := range found {
			facts = append(facts, m[1]+" is "+words.what)
		}
	}
	return facts
}

func TestBaselineOfWireWords(t *testing.T) {
	Hold(t, "wire", wireFacts(t, func(file string) string { return read(t, file) }))
}

func TestWireCheckSeesBreaks(t *testing.T) {
	old := wireFacts(t, func(file string) string { return read(t, file) })
	for _, c := range [][3]string{
		{`"too large"`, `"too big"`, "too large"}, {`"restart"`, `"retry"`, "restart"},
		{`"coppice-raft"`, `"raft"`, "coppice-raft"}, {"const Protocol = ", "const Protocol = 9", "version"},
	} {
		wantBreak(t, c[1], Breaks(old, wireFacts(t, func(file string) string { return strings.ReplaceAll(read(t, file), c[0], c[1]) })), c[2])
	}
}
