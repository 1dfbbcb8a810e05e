//go:build unix

package metricstest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/sed"
)

// manyServices is more than get a label.
const manyServices = 40

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "echo", func(_ context.Context, in string) (string, error) {
			if in == "" {
				return "", errors.New("there is nothing to echo")
			}
			return in, nil
		})
		sed.Register(s, "hold", func(ctx context.Context, _ any) (_ any, err error) {
			for step := 0; err == nil; step++ {
				time.Sleep(10 * time.Millisecond)
				err = sed.Checkpoint(ctx, step)
			}
			return nil, err
		})
	}, map[string]testgrid.Program{"many": func(ctx context.Context) error {
		s := sed.New()
		for i := range manyServices {
			sed.Register(s, fmt.Sprint("service-", i), func(context.Context, any) (int, error) { return i, nil })
		}
		return s.Serve(ctx)
	}})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readDoc(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", name))
	must(t, err)
	return string(text)
}

var often = client.CheckpointEvery(50 * time.Millisecond)

// rig scrapes a grid through the master at an address.
type rig struct {
	*testgrid.Grid
	*testgrid.Scraper
	t       *testing.T
	address string
}

func start(t *testing.T, o testgrid.Options) rig {
	g := testgrid.Start(t, o)
	return rig{g, g.Scraper(), t, g.AwaitNode("m1").GetAddress()}
}

func (r rig) via(master string) rig {
	r.address = r.AwaitNode(master).GetAddress()
	return r
}

func (r rig) text(node string) ([]byte, error) {
	return r.Get(r.address, "/metrics?node="+url.QueryEscape(node))
}

// sheet is one scrape.
type sheet map[string]*dto.MetricFamily

func (r rig) scrape(node string) (sheet, error) {
	text, err := r.text(node)
	if err != nil {
		return nil, err
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	return parser.TextToMetricFamilies(bytes.NewReader(text))
}

// sum adds up the samples that a selector such as "jobs state=queued" picks. A histogram gives its count.
func (s sheet) sum(selector string) (sum float64, found bool) {
	words := strings.Fields(selector)
	for _, m := range s["coppice_"+words[0]].GetMetric() {
		lacks := func(pair string) bool {
			return !slices.ContainsFunc(m.GetLabel(), func(l *dto.LabelPair) bool { return l.GetName()+"="+l.GetValue() == pair })
		}
		if !slices.ContainsFunc(words[1:], lacks) {
			sum, found = sum+m.GetGauge().GetValue()+m.GetCounter().GetValue()+float64(m.GetHistogram().GetSampleCount()), true
		}
	}
	return sum, found
}

// await waits until one scrape of a node meets all conditions, such as "jobs state=queued is 1" or "raft_term above 2".
func (r rig) await(node string, conditions ...string) {
	r.t.Helper()
	var unmet string
	defer func() {
		if unmet != "" {
			r.t.Log(unmet)
		}
	}()
	testenv.Eventually(r.t, fmt.Sprintf("%s has %q", node, conditions), func() bool {
		s, err := r.scrape(node)
		unmet = ""
		for _, condition := range conditions {
			selector, bound, exact := strings.Cut(condition, " is ")
			if !exact {
				selector, bound, _ = strings.Cut(condition, " above ")
			}
			var want float64
			must(r.t, json.Unmarshal([]byte(bound), &want))
			if got, found := s.sum(selector); !found || exact && got != want || !exact && got <= want {
				unmet = fmt.Sprintf("%s is %v (found: %t, error: %v)", selector, got, found, err)
				time.Sleep(50 * time.Millisecond)
				break
			}
		}
		return unmet == ""
	})
}

// awaitRefusal waits until the scrape of a node fails with all the words.
func (r rig) awaitRefusal(node string, words ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("the scrape of %q fails with %q", node, words), func() bool {
		_, err := r.text(node)
		return err != nil && !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) })
	})
}

// awaitTargets takes them as "s1/sed/m1", which is the node, its role and the master to ask.
func (r rig) awaitTargets(want string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the targets are "+want, func() bool {
		body, err := r.Get(r.address, "/metrics/targets")
		must(r.t, err)
		var groups []struct{ Labels map[string]string }
		must(r.t, json.Unmarshal(body, &groups))
		var got []string
		for _, g := range groups {
			got = append(got, g.Labels["instance"]+"/"+g.Labels["role"]+"/"+g.Labels["via"])
		}
		return strings.Join(got, " ") == want
	})
}
