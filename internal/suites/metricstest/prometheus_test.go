//go:build unix

package metricstest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

const howToInstall = "sudo .ci/install-prometheus"

func TestEachAlertFiresWhenItShould(t *testing.T) {
	t.Parallel()
	const cases = "testdata/alerts_test.yml"
	if output, err := exec.Command(testenv.Program(t, "promtool", howToInstall), "test", "rules", cases).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
	tested, err := os.ReadFile(cases)
	must(t, err)
	alerts := func(text string) []string {
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`Coppice[A-Z]\w+`).FindAllString(text, -1))))
	}
	rules := alerts(readDoc(t, "alerts.yml"))
	if manual, tested := alerts(readDoc(t, "metrics.md")), alerts(string(tested)); !slices.Equal(rules, manual) || !slices.Equal(rules, tested) {
		t.Errorf("the rules are %q, the manual has %q, and the cases have %q", rules, manual, tested)
	}
}

// prometheus is the address of a real one.
type prometheus struct {
	t       *testing.T
	address string
}

// startPrometheus uses the manual's configuration and rules, with the grid's addresses and shorter times.
func startPrometheus(r rig, program string) prometheus {
	_, config, _ := strings.Cut(readDoc(r.t, "metrics.md"), "```yaml\n")
	config, _, _ = strings.Cut(config, "```")
	for _, master := range []string{"m1", "m2", "m3"} {
		config = strings.ReplaceAll(config, master+".example.org:7440", r.via(master).address)
	}
	if strings.Contains(config, "example.org") {
		r.t.Fatalf("the configuration names a host that is not the test's:\n%s", config)
	}
	dir := r.t.TempDir()
	for name, text := range map[string]string{
		"prometheus.yml": strings.NewReplacer("30s", "1s", "global:", "global:\n  evaluation_interval: 500ms").Replace(config),
		"alerts.yml":     regexp.MustCompile(`for: \w+`).ReplaceAllString(readDoc(r.t, "alerts.yml"), "for: 0s"),
		"coppice.token":  r.Scraper.Token + "\n",
		"coppice-ca.pem": r.Admin.Creds.PEM().CA,
	} {
		must(r.t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	address, err := node.LastingLoopbackAddress()
	must(r.t, err)
	p := r.Prepare("", "prometheus")
	p.Command = []string{
		program, "--config.file", filepath.Join(dir, "prometheus.yml"), "--storage.tsdb.path", p.Dir, "--web.listen-address", address,
		"--scrape.discovery-reload-interval", "100ms",
	}
	p.Start()
	return prometheus{r.t, address}
}

// await waits until a query gives the wanted samples, each as "alertname/instance/via" without the labels that it lacks.
func (p prometheus) await(query string, want ...string) {
	p.t.Helper()
	var got []string
	defer func() {
		if !slices.Equal(got, want) {
			p.t.Logf("it gives %q", got)
		}
	}()
	testenv.Eventually(p.t, fmt.Sprintf("%s gives %q", query, want), func() bool {
		time.Sleep(100 * time.Millisecond)
		response, err := http.Get("http://" + p.address + "/api/v1/query?query=" + url.QueryEscape(query))
		if err != nil {
			return false
		}
		defer response.Body.Close()
		var answer struct {
			Data struct {
				Result []struct{ Metric map[string]string }
			}
		}
		if json.NewDecoder(response.Body).Decode(&answer) != nil {
			return false
		}
		got = nil
		for _, sample := range answer.Data.Result {
			m := sample.Metric
			got = append(got, strings.Join(strings.Fields(m["alertname"]+" "+m["instance"]+" "+m["via"]), "/"))
		}
		slices.Sort(got)
		return slices.Equal(got, want)
	})
}

func TestPrometheusGoesOnScrapingWhenTheLeaderDies(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "prometheus", howToInstall)
	r := start(t, testgrid.Options{Masters: 3, Tree: "m1(a1(s1) s2)"})
	first := r.Leader()
	p := startPrometheus(r, program)
	p.await(`up == 1`, "a1/"+first.Name, "m1/m1", "m2/m2", "m3/m3", "s1/"+first.Name, "s2/"+first.Name)
	p.await(`coppice_master_leader == 1 unless on () ALERTS`, first.Name)

	first.Kill()
	r.Process("s2").Kill()
	second := r.Leader()
	p.await(`up{role!="master"} == 1`, "a1/"+second.Name, "s1/"+second.Name)
	p.await(`coppice_sed_slots`, "s1")
	p.await(`ALERTS`, "CoppiceNodeDown/"+first.Name, "CoppiceNodeDown/s2", "CoppiceQuorumAtRisk/"+second.Name, "CoppiceStoreFailing")

	second.Kill()
	p.await(`ALERTS`, "CoppiceNoLeader")
}
