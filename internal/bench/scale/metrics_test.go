//go:build unix

package scale

import (
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// scrape has the leader relay the metrics of every node, spread over the interval as Prometheus does it.
// The first round opens the connections.
func (f *forest) scrape(b *testing.B) map[string]float64 {
	const interval = 30 * time.Second
	scraper, leader := f.Scraper(), f.Leader()
	address := f.AwaitNode(leader.Name).GetAddress()
	body, err := scraper.Get(address, "/metrics/targets")
	must(b, err)
	var groups []struct{ Labels map[string]string }
	must(b, json.Unmarshal(body, &groups))

	figures := map[string]float64{"MiB-leader-before": usageOf(b, leader).mebibytes}
	f.suspicions(b) // those from before are not the scrapes'
	for _, round := range []string{"first", "second"} {
		var failures atomic.Int64
		before, began := usageOf(b, leader), time.Now()
		took := make([]time.Duration, len(groups))
		var scrapes sync.WaitGroup
		for i, g := range groups {
			time.Sleep(time.Until(began.Add(interval * time.Duration(i) / time.Duration(len(groups)))))
			scrapes.Go(func() {
				sent := time.Now()
				if _, err := scraper.Get(address, "/metrics?node="+g.Labels["instance"]); err != nil && failures.Add(1) == 1 {
					b.Log(err)
				}
				took[i] = time.Since(sent)
			})
		}
		scrapes.Wait()
		after := usageOf(b, leader)
		slices.Sort(took)
		figures["%core-leader-"+round], figures["MiB-leader-after"] = 100*(after.seconds-before.seconds)/time.Since(began).Seconds(), after.mebibytes
		figures["ms-median-"+round] = took[len(took)/2].Seconds() * 1000
		figures["failures-"+round], figures["false-suspicions-"+round] = float64(failures.Load()), f.suspicions(b)
	}
	return figures
}
