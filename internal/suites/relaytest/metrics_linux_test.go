package relaytest

import (
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

func TestMetricsOfASeDThatTakesNoConnection(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(1)
	s.start(s.net.Host("a1"), "a1", "m1")
	s.start(s.walled("s1", drop), "s1", "a1")
	scraper, master := s.Scraper(), s.AwaitNode("m1").GetAddress()
	await := func(path, line string) {
		testenv.Eventually(t, path+" has "+line, func() bool {
			text, _ := scraper.Get(master, path)
			return strings.Contains(string(text), "\n"+line+"\n")
		})
	}
	await("/metrics?node=s1", "coppice_sed_slots 1")
	await("/metrics", "coppice_scrape_connections 1")
	s.Process("a1").Kill()
	await("/metrics?node=s1", "coppice_reattachments_total 1")
}
