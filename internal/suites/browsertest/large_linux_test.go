package browsertest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// openLargeGrid opens the dashboard through a proxy that answers for 2,000 nodes, and passes all else
// to the master. The load of the nodes changes with each answer.
func (r *rig) openLargeGrid() {
	entry := r.entry(r.ClientFile)
	master, err := url.Parse(entry.URL)
	must(r.t, err)
	mux := http.NewServeMux()
	mux.Handle("/", &httputil.ReverseProxy{
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(master)
			p.Out.Header.Del("Cookie")
			p.Out.Header.Set("Authorization", "Bearer "+entry.Token)
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	})
	var round atomic.Int64
	mux.HandleFunc("/api/v1/nodes", func(w http.ResponseWriter, _ *http.Request) {
		shift := int(round.Add(1))
		var nodes []map[string]any
		for i := range 2000 {
			node := map[string]any{"name": fmt.Sprint("sed-", i), "role": "sed", "parent": fmt.Sprint("rack-", 1+i%20), "state": "running", "slots": 8, "busy": (i*i/7 + shift) % 9, "services": []string{"command"}}
			switch {
			case i == 0:
				node["name"], node["role"], node["parent"], node["leader"], node["slots"], node["busy"] = "m1", "master", "", true, 0, 0
			case i <= 20:
				node["name"], node["role"], node["parent"], node["slots"], node["busy"] = fmt.Sprint("rack-", i), "agent", "m1", 0, 0
			case i%500 == 0:
				node["state"], node["busy"] = "down", 0
			}
			nodes = append(nodes, node)
		}
		_ = json.NewEncoder(w).Encode(map[string]any{"nodes": nodes, "more": false})
	})
	proxy := httptest.NewServer(mux)
	r.t.Cleanup(func() {
		_ = chromedp.Do(r.ctx, chromedp.Navigate("about:blank"))
		proxy.CloseClientConnections()
		proxy.Close()
	})
	r.do(chromedp.Navigate(proxy.URL + "/#/tree"))
	r.await(`all(".node").length === 2000`)
}

func (r *rig) showALargeGrid() {
	r.openLargeGrid()
	r.inspect("large-tree")
	r.eval(`all("[data-key=rack-1]")[0].focus()`)
	r.tabTo("sed-40:")
	r.press(kb.ArrowRight)
	// The focus must outlast a redraw.
	r.fill("Which nodes", "")
	r.press(kb.Enter)
	r.awaitText(".node-panel h2", "sed-60")
	r.press(kb.Escape + "\t")
	r.expect("rack-2: agent, running", `(document.activeElement.nextSibling ?? document.activeElement).title`)
	r.click("Fold or unfold all")
	r.await(`all(".node").length === 21 && text(".tree").includes("3 down")`)
	r.fill("Filter by name, state, label or service", "down")
	r.await(`all(".cells .node").map((node) => node.firstChild.data).join() === "sed-500,sed-1000,sed-1500"`)
}

// BenchmarkLargeGrid times the pages from an action to the frame that shows its result. The history
// is a real master's.
func BenchmarkLargeGrid(b *testing.B) {
	const jobs = 100_000
	r := newRig(b, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_SLOTS=64"}})
	report := func(unit, action, done string) {
		times := make([]float64, 5)
		for i := range times {
			var err error
			times[i], err = strconv.ParseFloat(r.eval(`(async () => {
				`+action+`
				while (!(`+done+`)) await new Promise((go) => setTimeout(go));
				await new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
				return performance.now() - began;
			})()`), 64)
			must(b, err)
		}
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2], unit)
	}
	open := func(hash string) string {
		return `location.hash = "#/none"; await new Promise((go) => setTimeout(go, 200)); const began = performance.now(); location.hash = "` + hash + `";`
	}
	c, submitted := r.Client(), 0
	r.signInByLink()
	for _, size := range []int{100, jobs} {
		r.visit("#/run")
		var group errgroup.Group
		group.SetLimit(512)
		for ; submitted < size; submitted++ {
			group.Go(func() error {
				id, err := c.Submit(b.Context(), "anneal", 0)
				if err != nil {
					return err
				}
				_, err = client.Result[int](b.Context(), c, id)
				return err
			})
		}
		must(b, group.Wait())
		report(fmt.Sprintf("ms/list-of-%d", size), open("#/jobs"), `rows("main").length === 50`)
		report(fmt.Sprintf("ms/vain-search-of-%d", size), open("#/jobs?search=absent"), `text("main").includes("No job matches")`)
	}
	r.visit("#/jobs")
	report("ms/next-page", `const top = rows("main")[0], began = performance.now(); named("Next").click();`, `rows("main")[0] !== top`)
	report("ms/work-chart", open("#/work"), `all(".bar").length`)
	r.openLargeGrid()
	report("ms/tree", open("#/tree"), `all(".node").length === 2000`)
	report("ms/tree-redraw", `const began = performance.now(); all(".cells .node[aria-pressed=false]")[0].click();`, "true")
}
