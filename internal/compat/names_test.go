package compat

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/config"
)

func settingFacts(settings []config.Setting) (facts []string) {
	for _, s := range settings {
		for _, role := range s.Roles {
			facts = append(facts, fmt.Sprintf("%s, or %s, is a setting of a %s", s.Flag, s.Env, role))
		}
	}
	return facts
}

var variable = regexp.MustCompile(`COPPICE_[A-Z_]*[A-Z]`)

// variableFacts lists the variables that both the manual and the code name, such as those that a command gets.
func variableFacts(manual, code string) (facts []string) {
	for _, name := range variable.FindAllString(manual, -1) {
		// The code may add the last word itself, as that of a resource.
		stem := name[:strings.LastIndex(name, "_")+1]
		if strings.Contains(code, `"`+name+`"`) || strings.Contains(code, `"`+name+`=`) || stem != "COPPICE_" && strings.Contains(code, `"`+stem+`"`) {
			facts = append(facts, name+" is a variable")
		}
	}
	return facts
}

func TestBaselineOfSettings(t *testing.T) {
	t.Parallel()
	code, manual := sources(t, ".go"), sources(t, ".md")
	maps.DeleteFunc(code, func(path, _ string) bool {
		return strings.HasPrefix(path, "examples/") || strings.Contains(path, "test") || strings.Contains(path, "bench") || strings.Contains(path, "chaos")
	})
	whole := func(files map[string]string) string { return strings.Join(slices.Collect(maps.Values(files)), "\n") }
	settings := slices.DeleteFunc(variableFacts(whole(manual), whole(code)), func(fact string) bool {
		return slices.ContainsFunc(config.NodeSettings, func(s config.Setting) bool { return strings.HasPrefix(fact, s.Env+" ") })
	})
	Hold(t, "settings", append(settings, settingFacts(config.NodeSettings)...))
}

func TestSettingsCheckSeesBreaks(t *testing.T) {
	old, changed := settingFacts(config.NodeSettings), slices.Clone(config.NodeSettings)
	wantBreak(t, "a setting goes", Breaks(old, settingFacts(changed[1:])), changed[0].Env)
	changed[0].Roles = changed[0].Roles[1:]
	wantBreak(t, "a role goes", Breaks(old, settingFacts(changed)), "is a setting of a "+config.NodeSettings[0].Roles[0])
	const manual = "Read $COPPICE_TASK."
	wantBreak(t, "a variable is renamed", Breaks(variableFacts(manual, `"COPPICE_TASK="`), variableFacts(manual, `"COPPICE_TASKS="`)), "COPPICE_TASK")
}

// metricFacts reads the manual's tables, which internal/suites/metricstest holds to what real nodes export.
func metricFacts(manual string) (facts []string) {
	for line := range strings.Lines(manual) {
		if cells := strings.Split(strings.ReplaceAll(line, "`", ""), "|"); strings.HasPrefix(line, "| `coppice_") {
			name := strings.TrimSpace(cells[1])
			facts = append(facts, name+" is a "+strings.TrimSpace(cells[2]))
			for i, label := range strings.Split(strings.Split(line, "|")[3], "`") {
				if i%2 == 1 {
					facts = append(facts, name+" has the label "+label)
				}
			}
		}
	}
	return facts
}

func TestBaselineOfMetrics(t *testing.T) { Hold(t, "metrics", metricFacts(read(t, "docs/metrics.md"))) }

func TestMetricsCheckSeesBreaks(t *testing.T) {
	const row = "| `coppice_jobs` | gauge | `state`, `user` | Jobs. |\n"
	for _, c := range [][3]string{{"Jobs.", "All jobs.", ""}, {"_jobs", "_work", "coppice_jobs"}, {"gauge", "counter", "is a gauge"}, {", `user`", "", "label user"}} {
		wantBreak(t, c[1], Breaks(metricFacts(row), metricFacts(edit(t, row, c[0], c[1]))), c[2])
	}
}
