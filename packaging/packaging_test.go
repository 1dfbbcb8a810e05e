// Package packaging holds what "make dist" packs, and what "make check-dist" tries it with.
package packaging

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/config"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func unitValue(t *testing.T, role, key string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + key + `=(.*)$`).FindStringSubmatch(read(t, "systemd/coppice-"+role+".service"))
	if match == nil {
		t.Fatalf("the unit of the %s has no %s", role, key)
	}
	return match[1]
}

func TestEverySuggestedSettingWorksForItsRole(t *testing.T) {
	suggested := regexp.MustCompile(`(?m)^#(\w+):`)
	for _, role := range []string{"master", "agent", "sed"} {
		text := read(t, "config/"+role+".yaml")
		for _, match := range suggested.FindAllStringSubmatch(text, -1) {
			if !slices.ContainsFunc(config.NodeSettings, func(s config.Setting) bool {
				return s.Flag == strings.ReplaceAll(match[1], "_", "-") && slices.Contains(s.Roles, role)
			}) {
				t.Errorf("%s is no setting of the %s", match[1], role)
			}
		}
		file := filepath.Join(t.TempDir(), role+".yaml")
		if err := os.WriteFile(file, []byte(suggested.ReplaceAllString(text, "$1:")), 0o600); err != nil {
			t.Fatal(err)
		}
		node, err := config.LoadNode(file, nil)
		if err != nil {
			t.Fatal(err)
		}
		if made := "/var/lib/" + unitValue(t, role, "StateDirectory"); node.StateDir != made || node.Token == "" {
			t.Errorf("the %s has the token %q and its state in %s, and its unit makes %s", role, node.Token, node.StateDir, made)
		}
	}
}

func TestSystemdWaitsForTheLastCheckpoints(t *testing.T) {
	node, err := config.LoadNode("config/sed.yaml", nil)
	if err != nil {
		t.Fatal(err)
	}
	if timeout, _ := time.ParseDuration(unitValue(t, "sed", "TimeoutStopSec") + "s"); timeout < node.StopGrace+10*time.Second {
		t.Errorf("systemd kills the SeD after %s, and its grace is %s", timeout, node.StopGrace)
	}
}
