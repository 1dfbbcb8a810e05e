//go:build unix

package metricstest

import (
	"bytes"
	"maps"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/coppice-grid/coppice/internal/testgrid"
)

var quoted = regexp.MustCompile("`([^`]+)`")

// documented returns "name type labels" for each metric in some sections of the manual.
func documented(t *testing.T, sections ...string) (lines []string) {
	section := ""
	for line := range strings.Lines(readDoc(t, "metrics.md")) {
		if title, ok := strings.CutPrefix(line, "### "); ok {
			section = strings.TrimSpace(title)
		}
		if cells := strings.Split(line, "|"); strings.HasPrefix(line, "| `coppice_") && (sections == nil || slices.Contains(sections, section)) {
			labels := slices.Sorted(slices.Values(quoted.FindAllString(cells[3], -1)))
			lines = append(lines, strings.ReplaceAll(strings.Join(strings.Fields(cells[1]+cells[2]+strings.Join(labels, " ")), " "), "`", ""))
		}
	}
	return slices.Sorted(slices.Values(lines))
}

func exported(s sheet) []string {
	lines := make(map[string]bool)
	for name, family := range s {
		for _, m := range family.GetMetric() {
			line := name + " " + strings.ToLower(family.GetType().String())
			for _, label := range m.GetLabel() {
				line += " " + label.GetName()
			}
			if strings.HasPrefix(name, "coppice_") {
				lines[line] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(lines))
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(some, line) })
}

func TestEachKindOfNodeHasWhatTheManualSays(t *testing.T) {
	t.Parallel()
	g := start(t, testgrid.Options{Masters: 2, Tree: "m1(a1(s1))"})
	leads := g.Leader().Name
	follows := map[string]string{"m1": "m2", "m2": "m1"}[leads]
	leader, follower := g.via(leads), g.via(follows)
	usual := []string{"go_goroutines", "go_memstats_heap_inuse_bytes"}
	if runtime.GOOS == "linux" {
		usual = append(usual, "process_resident_memory_bytes", "process_open_fds")
	}
	// A master counts a request once it has answered it.
	leader.await("", "http_requests_total above 0")
	follower.await("", "http_requests_total above 0")
	var seen []string
	for node, sections := range map[string][]string{
		leads:   {"Every node", "Masters and agents", "Masters", "The leader"},
		follows: {"Every node", "Masters and agents", "Masters"},
		"a1":    {"Every node", "Masters and agents", "Agents and SeDs"},
		"s1":    {"Every node", "Agents and SeDs", "SeDs"},
	} {
		for _, r := range []rig{leader, follower} {
			r.await(node, "build_info is 1")
			text, err := r.text(node)
			must(t, err)
			if problems, err := promlint.New(bytes.NewReader(text)).Lint(); len(problems) > 0 || err != nil {
				t.Errorf("%s: %v, %v", node, problems, err)
			}
			s, err := r.scrape(node)
			must(t, err)
			got, want := exported(s), documented(t, sections...)
			if seen = append(seen, got...); !slices.Equal(got, want) {
				t.Errorf("%s lacks %q, and the manual lacks %q", node, without(want, got), without(got, want))
			}
			if missing := without(usual, slices.Collect(maps.Keys(s))); len(missing) > 0 {
				t.Errorf("%s lacks %q", node, missing)
			}
		}
	}
	if missing := without(documented(t), seen); len(missing) > 0 {
		t.Errorf("no node has %q", missing)
	}
	for _, name := range regexp.MustCompile(`coppice_\w+`).FindAllString(readDoc(t, "alerts.yml"), -1) {
		if !slices.ContainsFunc(seen, func(line string) bool {
			return strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, strings.TrimSuffix(name, "_count")+" histogram")
		}) {
			t.Errorf("an alert uses %s, which no node has", name)
		}
	}

	follower.await(leads, "master_leader is 1", "raft_state state=leader is 1", "raft_voters_up is 2")
	follower.await("", "master_leader is 0", "raft_state state=follower is 1", "raft_voters is 2", "raft_applied_index above 0")
	leader.Process("s1").Kill()
	follower.awaitRefusal("s1", "status 503", "cannot scrape s1: it is down")
	leader.Process(leads).Kill()
	follower.await("", "master_leader is 0", "raft_state state=candidate is 1")
	follower.awaitRefusal("a1", "status 503", "no leader")
	follower.awaitTargets("a1/agent/m1 m1/master/m1 m2/master/m2 s1/sed/m1")
}
