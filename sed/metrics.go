package sed

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/metrics"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxMetered is how many services get a label of their own in the life of a SeD, which may
	// register and withdraw any number. The rest share otherServices, which no service can be named.
	maxMetered    = 32
	otherServices = "all others"
)

// ending is how an attempt ended, as the metrics tell it.
type ending int

const (
	succeeded ending = iota
	failed
	moved
	interrupted
	unfit
	dropped
)

var endingNames = [...]string{succeeded: "succeeded", failed: "failed", moved: "moved", interrupted: "interrupted", unfit: "unfit", dropped: "dropped"}

func endingOf(result *pb.Result, discarded bool) ending {
	switch outcome, hasError := result.GetOutcome(), result.GetError() != nil; {
	case discarded:
		return dropped
	case outcome == pb.Outcome_OUTCOME_UNFIT:
		return unfit
	case outcome == pb.Outcome_OUTCOME_INTERRUPTED && hasError:
		return interrupted
	case outcome == pb.Outcome_OUTCOME_INTERRUPTED:
		return moved
	case hasError:
		return failed
	}
	return succeeded
}

// serviceMeter counts the attempts of one service.
type serviceMeter struct {
	ended [len(endingNames)]uint64
	ran   metrics.Durations
}

// meterOf needs daemon.mu, which the end of an attempt holds anyway.
func (d *daemon) meterOf(service string) *serviceMeter {
	if m := d.meters[service]; m != nil {
		return m
	}
	if len(d.meters) > maxMetered {
		return d.meters[otherServices]
	}
	d.meters[service] = &serviceMeter{}
	return d.meters[service]
}

// count takes a result that the ledger has seen. It needs daemon.mu.
func (a *attempt) count(result *pb.Result) {
	name := a.entry.Service
	if a.service == absent {
		name = otherServices // the name is only the caller's word
	}
	m := a.d.meterOf(name)
	if m.ended[endingOf(result, a.discarded)]++; !a.discarded {
		m.ran.Add(time.Duration(result.GetRan()))
	}
}

// checkpointMeter counts the checkpoints of all attempts.
type checkpointMeter struct {
	mu sync.Mutex
	checkpointCounts
}

type checkpointCounts struct {
	took       metrics.Durations
	size, sent int64
	failures   uint64
}

// countCheckpoint takes the outcome of a capture and its upload.
func (a *attempt) countCheckpoint(took time.Duration, err error) {
	m := &a.d.checkpoints
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		m.took.Add(took)
	} else if a.Err() == nil { // the attempt's end cuts its upload short, through no fault of the store's
		m.failures++
	}
}

func (m *checkpointMeter) addBytes(size, sent int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.size, m.sent = m.size+size, m.sent+sent
}

func (m *checkpointMeter) write(s metrics.Sheet) {
	m.mu.Lock()
	c := m.checkpointCounts
	m.mu.Unlock()
	s.Histogram("sed_checkpoint_duration_seconds", "The time to capture and store each checkpoint that was saved.", c.took)
	s.Counter("sed_checkpoint_bytes_total", "The size of the checkpoints that were saved.", float64(c.size))
	s.Counter("sed_checkpoint_sent_bytes_total", "The bytes that those checkpoints put in the store.", float64(c.sent))
	s.Counter("sed_checkpoint_failures_total", "Checkpoints that could not be captured or stored.", float64(c.failures))
}

func (d *daemon) serveMetrics() {
	d.meters = map[string]*serviceMeter{otherServices: {}}
	registry := metrics.New(metrics.Node(d.node.Creds, d.tree), d.writeSlots, d.writeAttempts, d.checkpoints.write, d.writeData)
	pb.RegisterMetricsServiceServer(d.node.Server.RPC, registry)
}

func (d *daemon) writeSlots(s metrics.Sheet) {
	// A SeD is the only member of its subtree.
	c := d.tree.Members()[0].GetCapacity()
	s.Gauge("sed_slots", "The SeD's slots.", float64(c.GetSlots()))
	s.Gauge("sed_slots_busy", "Slots in which a call runs.", float64(c.GetBusy()))
	s.Gauge("sed_slots_free", "Slots that could be leased now.", float64(c.GetFreeSlots()))
	s.Flag("sed_drained", "Whether the SeD is to take no work.", d.standing.Load().GetDrained())
}

func (d *daemon) writeAttempts(s metrics.Sheet) {
	meters := make(map[string]serviceMeter)
	d.mu.Lock()
	// Prometheus sees no rise in a counter that appears only with its first count.
	for _, name := range slices.Sorted(maps.Keys(d.services)) {
		d.meterOf(name)
	}
	for name, m := range d.meters {
		meters[name] = *m
	}
	d.mu.Unlock()
	for name, m := range meters {
		for e, count := range m.ended {
			s.Counter("sed_attempts_total", "Attempts that have ended.", float64(count), "service", name, "outcome", endingNames[e])
		}
		s.Histogram("sed_attempt_duration_seconds", "The run time of attempts that were not dropped.", m.ran, "service", name)
	}
}

func (d *daemon) writeData(s metrics.Sheet) {
	u := d.data.Usage()
	s.Gauge("sed_data_copies", "Copies of persistent data that the SeD holds.", float64(u.Copies))
	s.Gauge("sed_data_bytes", "What those copies take of the quota.", float64(u.Bytes))
	s.Gauge("sed_data_quota_bytes", "The quota for copies.", float64(u.Quota))
	s.Counter("sed_data_hits_total", "Times that a datum was needed and was there.", float64(u.Hits))
	s.Counter("sed_data_misses_total", "Times that a datum was needed and had to be fetched.", float64(u.Misses))
}
