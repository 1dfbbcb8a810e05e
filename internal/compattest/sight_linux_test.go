package compattest

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"
)

const recordFile = "seen.json"

// record is what a fixture must show. Its form is part of the fixtures.
type record struct {
	// Resting is what the release showed while no SeD ran, and Working is due once they do.
	Resting, Working []sight
	// Pass is ada's token for HTTP, VoidPass one that was revoked, and Token lets cy join.
	Pass, VoidPass, Token string
}

// sight is what one command gave.
type sight struct {
	User, Command string
	Code          int `json:",omitempty"`
	// JSON stands for Stdout if the command has --json. Stderr is kept only of logs, since messages may change.
	JSON           any    `json:",omitempty"`
	Stdout, Stderr string `json:",omitempty"`
	// Files are those that it put into the folder "fetched".
	Files map[string]string `json:",omitempty"`
	// NeedsData says that it depends on persistent data or checkpoints, which a backup lacks.
	NeedsData bool `json:",omitempty"`
}

// remarks are Coppice's own lines among those of a log.
var remarks = regexp.MustCompile(`(?m)^(Job |==> ).*\n`)

func (s site) look(user, command string) sight {
	s.t.Helper()
	seen := sight{User: user, Command: command}
	stdout, stderr, code := s.try(user, command)
	if seen.Code, seen.Stdout = code, stdout; strings.Contains(command, "--json") && stdout != "" {
		if strings.HasPrefix(command, "events") {
			stdout = `{"events": [` + strings.ReplaceAll(strings.TrimSpace(stdout), "\n", ",") + "]}"
		}
		must(s.t, json.Unmarshal([]byte(stdout), &seen.JSON))
		seen.Stdout = ""
	}
	if strings.HasPrefix(command, "job logs") && code == 0 {
		seen.Stderr = remarks.ReplaceAllString(stderr, "")
	}
	seen.Files = s.files("fetched")
	must(s.t, os.RemoveAll(s.path("fetched")))
	return seen
}

func (s site) compare(sights []sight) {
	s.t.Helper()
	for _, want := range sights {
		got := s.look(want.User, want.Command)
		settle(want.JSON)
		if lack := missing("", want.JSON, got.JSON); lack != "" {
			s.t.Errorf("coppice %s: %s", want.Command, lack)
		}
		if got.Code != want.Code || got.Stdout != want.Stdout || got.Stderr != want.Stderr || !maps.Equal(got.Files, want.Files) {
			_, message, _ := s.try(want.User, want.Command)
			got.JSON, want.JSON = nil, nil
			s.t.Errorf("coppice %s:\n got %+.300v\nwant %+.300v\n%.300s", want.Command, got, want, message)
		}
	}
}

// settle drops what is not stored, but depends on the clock or on who is there to ask.
func settle(value any) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			settle(item)
		}
	case map[string]any:
		if statistics, isJob := value["statistics"].(map[string]any); isJob && value["ended"] == nil {
			delete(statistics, "wait_seconds")
			for _, key := range []string{"reason", "interval", "progress", "progress_share", "warning"} {
				delete(value, key)
			}
		}
		// Each leader counts a user's part of the store anew, by its sweeps.
		if _, isShare := value["dominant_share"]; isShare {
			delete(value, "stored")
		}
		delete(value, "protected")
		for _, item := range value {
			settle(item)
		}
	}
}

// missing names the first thing of want that got lacks or has otherwise. Objects may have gained
// fields, and the list of events may have grown.
func missing(path string, want, got any) string {
	switch want := want.(type) {
	case map[string]any:
		fields, _ := got.(map[string]any)
		for key, value := range want {
			if lack := missing(path+"."+key, value, fields[key]); lack != "" {
				return lack
			}
		}
	case []any:
		items, _ := got.([]any)
		if len(items) < len(want) || len(items) > len(want) && path != ".events" {
			return fmt.Sprintf("%s has %d items, and had %d", path, len(items), len(want))
		}
		for i := range want {
			if lack := missing(fmt.Sprintf("%s[%d]", path, i), want[i], items[i]); lack != "" {
				return lack
			}
		}
	default:
		if want != got {
			return fmt.Sprintf("%s is %v, and was %v", path, got, want)
		}
	}
	return ""
}

func TestComparisonSeesLosses(t *testing.T) {
	const before = `{"jobs": [{"id": "1", "code": 3}], "events": [1]}`
	for after, lack := range map[string]string{
		`{"jobs": [{"id": "1", "code": 3, "new": 1}], "events": [1, 2]}`: "",
		`{"jobs": [{"id": "1"}], "events": [1]}`:                         ".jobs[0].code is <nil>, and was 3",
		`{"jobs": [{"id": "1", "code": 3}, {}], "events": [1]}`:          ".jobs has 2 items, and had 1",
		`{"jobs": [{"id": "1", "code": 3}], "events": []}`:               ".events has 0 items, and had 1",
	} {
		var both [2]any
		must(t, json.Unmarshal([]byte("["+before+","+after+"]"), &both))
		if got := missing("", both[0], both[1]); got != lack {
			t.Errorf("%s: got %q", after, got)
		}
	}
}
