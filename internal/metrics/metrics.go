// Package metrics gives a node's state to Prometheus. Nothing is kept for it but a few counts: each
// part of a node is a Source, which reads its state when the node is scraped.
//
// Any user may read metrics. So no label holds a user's name or text, and each has a bounded set of
// values. docs/metrics.md lists them all, and a test holds it to that.
package metrics

import (
	"bytes"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"

	pb "github.com/coppice-grid/coppice/proto"
)

// ContentType is that of the text of a scrape.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// Source writes the present state of one part of a node.
type Source func(Sheet)

// Sheet takes the samples of one scrape. A name lacks its prefix "coppice_", and labels are pairs
// of a name and a value.
type Sheet struct{ samples chan<- prometheus.Metric }

func describe(name, help string, labels []string) *prometheus.Desc {
	pairs := make(prometheus.Labels)
	for i := 0; i < len(labels); i += 2 {
		pairs[labels[i]] = strings.ToValidUTF8(labels[i+1], "\ufffd")
	}
	return prometheus.NewDesc("coppice_"+name, help, nil, pairs)
}

// Gauge adds a value that may fall.
func (s Sheet) Gauge(name, help string, value float64, labels ...string) {
	s.samples <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value)
}

// Flag adds a gauge that is one or zero.
func (s Sheet) Flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.Gauge(name, help, value, labels...)
}

// Counter adds a value that only rises.
func (s Sheet) Counter(name, help string, value float64, labels ...string) {
	s.samples <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.CounterValue, value)
}

// Histogram adds durations, in seconds.
func (s Sheet) Histogram(name, help string, d Durations, labels ...string) {
	buckets, count := make(map[float64]uint64), uint64(0)
	for i, bound := range bounds {
		count += d.counts[i]
		buckets[bound.Seconds()] = count
	}
	s.samples <- prometheus.MustNewConstHistogram(describe(name, help, labels), count+d.counts[len(bounds)], d.sum, buckets)
}

// bounds are few and far apart, since a grid's calls take from microseconds to hours.
var bounds = [...]time.Duration{
	time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond, time.Second, 10 * time.Second, time.Minute, 10 * time.Minute, time.Hour,
}

// Durations counts how long things took. It has no lock, so that it can share one that is held anyway.
type Durations struct {
	counts [len(bounds) + 1]uint64
	sum    float64
}

// Add counts one.
func (d *Durations) Add(took time.Duration) {
	i := 0
	for i < len(bounds) && took > bounds[i] {
		i++
	}
	d.counts[i]++
	d.sum += took.Seconds()
}

// collector describes nothing in advance, since a master's metrics come and go with its leadership.
type collector Source

func (collector) Describe(chan<- *prometheus.Desc)           {}
func (c collector) Collect(samples chan<- prometheus.Metric) { c(Sheet{samples}) }

// Registry holds the metrics of one node, and serves MetricsService.
type Registry struct {
	pb.UnimplementedMetricsServiceServer
	// gatherer is made at the first scrape, so a node that is never scraped does not pay for it.
	gatherer func() prometheus.Gatherer
}

// New returns a registry of the sources, and of the process and its runtime.
func New(sources ...Source) *Registry {
	return &Registry{gatherer: sync.OnceValue(func() prometheus.Gatherer {
		registry := prometheus.NewRegistry()
		registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		for _, source := range sources {
			registry.MustRegister(collector(source))
		}
		return registry
	})}
}

// Text scrapes the node.
func (r *Registry) Text() ([]byte, error) {
	families, err := r.gatherer().Gather()
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(&text, family); err != nil {
			return nil, err
		}
	}
	return text.Bytes(), nil
}

// Scrape gives the node's own metrics.
func (r *Registry) Scrape(context.Context, *pb.ScrapeRequest) (*pb.ScrapeResponse, error) {
	text, err := r.Text()
	return &pb.ScrapeResponse{Text: text}, err
}
