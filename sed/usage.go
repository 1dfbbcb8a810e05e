package sed

import (
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// A program is first looked at after firstLook, and then ever more rarely, down to once a lookPeriod.
	firstLook, lookPeriod = 250 * time.Millisecond, 2 * time.Second
	// lookShare bounds the looks at a large tree to one part in so many of the time.
	lookShare = 100
)

// usage returns what is known of the attempt's, or nil. Only a job has a record to keep it in.
func (a *attempt) usage() *pb.Usage {
	used, s := a.used.Load(), a.saver.Load()
	if used == nil && s == nil || a.entry.Session.ID != ledger.JobSession {
		return nil
	}
	usage := &pb.Usage{}
	if used != nil {
		usage.Cpu, usage.PeakMemory = int64(used.CPU), used.Memory
	}
	if s != nil {
		usage.Paused = s.paused.Load()
	}
	return usage
}

func (a *attempt) reportUsage() {
	if usage := a.usage(); usage != nil {
		a.report(&pb.Report{Body: &pb.Report_Usage{Usage: usage}})
	}
}

// stood says that the work goes on, or has ended, after standing still for a checkpoint since then.
func (s *saver) stood(since time.Time) {
	s.paused.Add(int64(time.Since(since)))
	s.a.reportUsage()
}

// measure must precede a kill, which takes the kernel's own account with it.
func (t *task) measure() { t.a.used.Store(new(t.process.Usage())) }

// keepMeasuring reports the program's usage until stop, which takes the last figures. A short program
// costs it only a timer.
func (t *task) keepMeasuring() (stop func()) {
	if t.a.entry.Session.ID != ledger.JobSession {
		return func() {}
	}
	var mu sync.Mutex
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(firstLook, func() {
		mu.Lock()
		defer mu.Unlock()
		if began := time.Now(); timer != nil {
			t.measure()
			timer.Reset(max(min(time.Since(t.began), lookPeriod), lookShare*time.Since(began)))
			t.a.reportUsage()
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		timer = nil
		t.measure()
	}
}
