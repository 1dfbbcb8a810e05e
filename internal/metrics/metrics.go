// Package metrics gives a node's state to Prometheus. Nothing is kept for it but a few counts: each
// part of a node is a Source, which reads its state when the node is scraped.
//
// Any user may read metrics. So no label holds a user's name or text, and each has a bounded set of
// values. docs/metrics.md lists them all, and a test holds it to that.
//
// It uses Prometheus's format but not its client library. That imports expvar, which would publish the
// command line of every user's SeD that serves http.DefaultServeMux.
package metrics

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	pb "github.com/coppice-grid/coppice/proto"
)

// ContentType is that of the text of a scrape.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// Source writes the present state of one part of a node.
type Source func(Sheet)

// Sheet takes the samples of one scrape. A name lacks its prefix "coppice_", and labels are pairs
// of a name and a value.
type Sheet struct {
	prefix  string
	samples *[]sample
}

type sample struct {
	name, help string
	kind       dto.MetricType
	*dto.Metric
}

func (s Sheet) add(name, help string, kind dto.MetricType, m *dto.Metric, labels []string) {
	for pair := range slices.Chunk(labels, 2) {
		m.Label = append(m.Label, &dto.LabelPair{Name: &pair[0], Value: new(strings.ToValidUTF8(pair[1], "\ufffd"))})
	}
	slices.SortFunc(m.Label, compareLabels)
	*s.samples = append(*s.samples, sample{s.prefix + name, help, kind, m})
}

func compareLabels(a, b *dto.LabelPair) int {
	return cmp.Or(cmp.Compare(a.GetName(), b.GetName()), cmp.Compare(a.GetValue(), b.GetValue()))
}

// Gauge adds a value that may fall.
func (s Sheet) Gauge(name, help string, value float64, labels ...string) {
	s.add(name, help, dto.MetricType_GAUGE, &dto.Metric{Gauge: &dto.Gauge{Value: &value}}, labels)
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
	s.add(name, help, dto.MetricType_COUNTER, &dto.Metric{Counter: &dto.Counter{Value: &value}}, labels)
}

// Histogram adds durations, in seconds.
func (s Sheet) Histogram(name, help string, d Durations, labels ...string) {
	h, count := &dto.Histogram{SampleSum: &d.sum}, uint64(0)
	for i, bound := range bounds {
		count += d.counts[i]
		h.Bucket = append(h.Bucket, &dto.Bucket{UpperBound: new(bound.Seconds()), CumulativeCount: new(count)})
	}
	h.SampleCount = new(count + d.counts[len(bounds)])
	s.add(name, help, dto.MetricType_HISTOGRAM, &dto.Metric{Histogram: h}, labels)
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

// Registry holds the metrics of one node, and serves MetricsService.
type Registry struct {
	pb.UnimplementedMetricsServiceServer
	sources []Source
}

// New returns a registry of the sources, and of the process and its runtime.
func New(sources ...Source) *Registry { return &Registry{sources: sources} }

// gather reads all sources at once, since some wait for other nodes, and sorts what they give.
func (r *Registry) gather() []sample {
	var all []sample
	written := make([][]sample, len(r.sources))
	writeRuntime(Sheet{samples: &all})
	writeProcess(Sheet{samples: &all})
	var readers sync.WaitGroup
	for i, source := range r.sources {
		readers.Go(func() { source(Sheet{"coppice_", &written[i]}) })
	}
	readers.Wait()
	return slices.SortedFunc(slices.Values(slices.Concat(append(written, all)...)), func(a, b sample) int {
		return cmp.Or(cmp.Compare(a.name, b.name), slices.CompareFunc(a.Label, b.Label, compareLabels))
	})
}

// Text scrapes the node.
func (r *Registry) Text() ([]byte, error) {
	var text bytes.Buffer
	for rest := r.gather(); len(rest) > 0; {
		family := &dto.MetricFamily{Name: &rest[0].name, Help: &rest[0].help, Type: &rest[0].kind}
		for ; len(rest) > 0 && rest[0].name == family.GetName(); rest = rest[1:] {
			family.Metric = append(family.Metric, rest[0].Metric)
		}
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
