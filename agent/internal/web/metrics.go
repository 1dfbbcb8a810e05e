package web

import (
	"context"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/coppice-grid/coppice/internal/metrics"
)

// Metrics reads those of the grid's nodes.
type Metrics interface {
	// Text scrapes a node, or with no name this master.
	Text(ctx context.Context, node string) ([]byte, error)
	Targets() ([]metrics.Target, error)
}

func (s *Server) showMetrics(x *exchange) error {
	text, err := s.Metrics.Text(x.ctx(), x.query("node"))
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, metrics.ContentType, text)
}

// listTargets leaves the scheme to Prometheus's configuration, since loopback takes either.
func (s *Server) listTargets(x *exchange) error {
	targets, err := s.Metrics.Targets()
	if err != nil {
		return err
	}
	groups := make([]object, len(targets))
	for i, t := range targets {
		groups[i] = object{"targets": []string{t.Address}, "labels": object{"__param_node": t.Node, "instance": t.Node, "role": t.Role, "via": t.Via}}
	}
	return x.reply(groups)
}

// answers counts requests by their route's pattern, which is never the requester's text.
type answers struct {
	mu     sync.Mutex
	counts map[answer]uint64
}

type answer struct {
	pattern string
	status  int
}

func (a *answers) count(r route, x *exchange) {
	if x.status == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.counts == nil {
		a.counts = make(map[answer]uint64)
	}
	a.counts[answer{r.pattern, x.status}]++
}

// WriteMetrics is the server's own metrics.Source.
func (s *Server) WriteMetrics(sheet metrics.Sheet) {
	s.answers.mu.Lock()
	counts := maps.Clone(s.answers.counts)
	s.answers.mu.Unlock()
	for a, count := range counts {
		method, path, known := strings.Cut(a.pattern, " ")
		if !known {
			method, path = "other", "other"
		}
		sheet.Counter("http_requests_total", "Requests that were answered.", float64(count), "method", method, "route", path, "code", strconv.Itoa(a.status))
	}
	if pair, err := s.shown.get(); err == nil {
		sheet.Gauge("https_certificate_expiry_timestamp_seconds", "When the certificate that this master shows over HTTPS expires.", float64(pair.Leaf.NotAfter.Unix()))
	}
}
