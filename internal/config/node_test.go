package config

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/textfile"
)

// isolate gives the test an empty home folder, which it returns, and none of our variables.
func isolate(t *testing.T) string {
	for _, s := range NodeSettings {
		t.Setenv(s.Env, "")
	}
	for _, name := range []string{nodeFileVariable, clientFileVariable, "XDG_CONFIG_HOME", "XDG_STATE_HOME"} {
		t.Setenv(name, "")
	}
	home := t.TempDir()
	for _, name := range []string{"HOME", "USERPROFILE", "AppData", "LocalAppData"} {
		t.Setenv(name, home)
	}
	return home
}

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, kind fault.Kind, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v; want an error of kind %q with %q", err, kind, text)
	}
}

// resaved returns text as various editors and hands would leave it.
func resaved(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	return map[string]string{
		"as it is":         text,
		"a mark":           "\ufeff" + text,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16":           wide,
		"no last line end": strings.TrimSuffix(text, "\n"),
		"trailing spaces":  strings.ReplaceAll(text, "\n", " \t\n"),
		"blank lines":      "\n\n" + strings.ReplaceAll(text, "\n", "\n\n"),
		"document marks":   "%YAML 1.2\n---\n" + text + "...\n",
		"a last separator": text + "---\n",
		"indented":         "  " + strings.ReplaceAll(text, "\n", "\n  "),
		"tab after colon":  strings.ReplaceAll(text, ": ", ":\t"),
		"no-break spaces":  strings.ReplaceAll(text, " ", "\u00a0"),
	}
}

const sampleNode = `# The café's machine.
token: abc
state_dir: ~/state
name: 007
parent: "rack-1"
listen: :7000
advertise: gpu.lab
slots: 4 # one is kept free
cores: 010
memory: 16 GiB
labels:
  gpu: a100
  cuda: 12.10
  shared: no
max_children: 8
call_grace: 1m
job_history: 50
job_history_age: 2d
certificate_lifetime: 30d
log_level: debug
detection_time: 500ms
mistake_recurrence: 7d
mistake_duration: 2s
`

func TestANodeFileHoweverItWasSaved(t *testing.T) {
	want := Node{
		Token: "abc", StateDir: filepath.Join(isolate(t), "state"), Name: "007", Parent: "rack-1", Listen: ":7000", Advertise: "gpu.lab:0",
		Slots: 4, Cores: 10, Memory: 16 << 30, Labels: map[string]string{"gpu": "a100", "cuda": "12.10", "shared": "no"},
		MaxChildren: 8, StopGrace: 25 * time.Second, MoveAfter: 10 * time.Second, CallGrace: time.Minute, LogLevel: slog.LevelDebug, Detector: fd.QoS{Detection: 500 * time.Millisecond, MistakeRecurrence: 7 * day, MistakeDuration: 2 * time.Second},
		JobHistory: 50, JobHistoryAge: 2 * day, CertificateLifetime: 30 * day,
	}
	for name, text := range resaved(sampleNode) {
		if got, err := LoadNode(write(t, text), nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestDefaults(t *testing.T) {
	isolate(t)
	for _, file := range []string{"", write(t, ""), write(t, "# nothing\n"), write(t, "{}"), write(t, "slots:\nlabels:\nmax_children: ~\nname: ''\n")} {
		if got, err := LoadNode(file, nil); err != nil || !reflect.DeepEqual(got, Node{MaxChildren: 64, StopGrace: 25 * time.Second, MoveAfter: 10 * time.Second, CallGrace: 30 * time.Second, JobHistory: 100_000, JobHistoryAge: 7 * day}) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestPrecedence(t *testing.T) {
	isolate(t)
	file := write(t, `{"name": "file", "parent": "file", "slots": 1, "state_dir": "state", "labels": "a=1"}`)
	t.Setenv(nodeFileVariable, file)
	t.Setenv("COPPICE_NAME", "not even valid")
	t.Setenv("COPPICE_PARENT", "variable")
	n, err := LoadNode("", map[string]string{"name": "flag", "parent": ""})
	if err != nil || n.Name != "flag" || n.Parent != "variable" || n.Slots != 1 || n.Labels["a"] != "1" || n.StateDir != filepath.Join(filepath.Dir(file), "state") {
		t.Errorf("got %+v, %v", n, err)
	}
	if n, err := LoadNode(write(t, "slots: 2"), map[string]string{"name": "flag", "state-dir": "here"}); err != nil || n.Slots != 2 || n.StateDir != "here" {
		t.Errorf("got %+v, %v", n, err)
	}
}

func TestErrorsNameTheirSource(t *testing.T) {
	isolate(t)
	for text, want := range map[string]string{
		"name: a\n\nslot: 4":         `c.yaml:3: unknown key "slot"; the nearest valid key is "slots"`,
		"state-dir: a":               `the nearest valid key is "state_dir"`,
		"# a\nslots: many":           `c.yaml:2: slots: expected a whole number of 1 or more, found "many"`,
		"slots: 0":                   "1 or more",
		"memory: 16":                 "c.yaml:1: memory: expected a size with a unit",
		"call_grace: 0s":             "more than zero",
		"log_level: loud":            "debug, info, warn or error",
		"name: My PC":                `try "my-pc"`,
		"name: [a]":                  "found a list",
		"name:\n  a: b":              "nested keys",
		"name: &a b":                 "anchors",
		"labels:\n  a: 1\n  b c: 2":  "c.yaml:3: labels: expected a label's name",
		"slots: 1\nslots: 2":         "c.yaml:2:",
		"slots:4":                    "c.yaml:1: expected lines of",
		"slots: 1\n---\nslots: 2":    "c.yaml:3: a second YAML document",
		"labels:\n\tgpu: a\n":        "c.yaml:2: not valid YAML",
		"name: a\nparent: 'unclosed": "c.yaml:2: not valid YAML",
		"name: a\n# caf\xe9":         "line 2 is not UTF-8",
	} {
		_, err := LoadNode(write(t, text), nil)
		wantError(t, err, fault.Invalid, want)
	}
	_, err := LoadNode("", map[string]string{"listen": "7000"})
	wantError(t, err, fault.Invalid, "--listen: expected HOST, HOST:PORT or :PORT")
	_, err = LoadNode("", map[string]string{"slot": "1"})
	wantError(t, err, fault.Invalid, `did you mean "slots"`)
	t.Setenv("COPPICE_DETECTION_TIME", "2")
	_, err = LoadNode("", nil)
	wantError(t, err, fault.Invalid, "COPPICE_DETECTION_TIME: expected a duration")
	t.Setenv(nodeFileVariable, filepath.Join(t.TempDir(), "missing"))
	_, err = LoadNode("", nil)
	wantError(t, err, fault.NotFound, nodeFileVariable)
}

func TestErrorsShowNoToken(t *testing.T) {
	isolate(t)
	token := strings.Repeat("Secret", 14)
	for _, form := range []string{
		"token: %s\n  slots: [", "token:%s", "token: '%s", "token: [%s]", "token: *%s", "token: |%s", "%s: 1", "%[1]s: 1\n%[1]s: 2",
		"name: %s", "slots: %s", "labels: %s", "labels: {%s: 1}", "listen: %s", "token: a\n%s\nslots: 1",
	} {
		if _, err := LoadNode(write(t, fmt.Sprintf(form, token)), nil); err == nil || strings.Contains(strings.ToLower(err.Error()), "secretsecret") {
			t.Errorf("%q: %v", form, err)
		}
	}
}

func TestTheManualListsEverySetting(t *testing.T) {
	manual, err := textfile.Read(filepath.Join(testenv.Root(), "docs", "configuration.md"))
	if err != nil {
		t.Fatal(err)
	}
	var got, want string
	for line := range strings.Lines(string(manual)) {
		if strings.HasPrefix(line, "| `--") {
			got += line
		}
	}
	for _, s := range NodeSettings {
		want += fmt.Sprintf("| `--%s` | `%s` | `%s` | %s | %s |\n", s.Flag, s.key, s.Env, strings.Join(s.Roles, ", "), s.Usage)
	}
	if got != want {
		t.Errorf("the table in docs/configuration.md should be:\n%s", want)
	}
}

func FuzzLoadNode(f *testing.F) {
	f.Add(sampleNode)
	f.Add("? a\n: !!str [b, {c: *d}]\n<<: >-\n  e\n")
	path := filepath.Join(f.TempDir(), "c.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		testenv.Frugal(t, len(text), func() {
			if _, err := LoadNode(path, nil); err != nil && !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.TooLarge) {
				t.Fatal(err)
			}
		})
	})
}
