package kernel

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/supervisor"
)

const (
	// A lane has minOffers, and one more for each call that has been taken, up to maxOffers. So a
	// tree doubles its slots with each trip to the root, and little waits in vain on a full grid.
	minOffers, maxOffers = 2, 256
	// maxAwayOffers bounds the waiting calls for files that are elsewhere. Each may need another SeD.
	maxAwayOffers = 64
	// A bundle grows until it takes bundleTime, within maxBundle kernels and about bundleBytes.
	bundleTime  = 100 * time.Millisecond
	maxBundle   = 4096
	bundleBytes = 1 << 20
)

// offer makes calls of the Acts that would wait here. Until the engine is ripe, only those go that must.
func (s *spreader) offer(ripe bool) error {
	var jobs []supervisor.Job
	s.mu.Lock()
	lanes := []*lane{&s.away, &s.compute, &s.bound, &s.disk}
	taken := len(s.errands)
	for _, l := range lanes {
		taken -= len(l.offers)
	}
	for _, l := range lanes {
		window := maxAwayOffers
		if l.crew != nil {
			if window = min(minOffers+taken, maxOffers); s.seated && (!ripe || !s.occupied(l.crew)) {
				continue
			}
		}
		for !s.over && !s.paused && len(l.offers) < window && (l.crew == &s.cores || !s.sated()) {
			r, err := s.gather(l)
			if err != nil {
				s.end(err)
			}
			if r == nil {
				break
			}
			l.offers, s.errands[r], jobs = append(l.offers, r), true, append(jobs, r.job())
		}
	}
	s.rouse()
	s.mu.Unlock()
	if len(jobs) == 0 {
		return nil
	}
	if s.supervisor != nil {
		s.supervisor.Take(jobs...)
		return nil
	}
	var err error
	s.supervisor, err = s.host.Supervise(jobs)
	return err
}

// occupied reports whether every worker of a crew is in a step. It needs engine.mu, as do gather and resize.
func (e *engine) occupied(c *crew) bool {
	return !slices.ContainsFunc(e.workers, func(w *worker) bool { return w.crew == c && !w.busy })
}

// gather takes the next bundle from a lane, or returns nil. It leaves at least half of the lane.
func (s *spreader) gather(l *lane) (*errand, error) {
	// What cannot run here goes in the order in which it was sent.
	oldest := l.crew != nil
	first := s.take(&l.nodes, oldest)
	if first == nil {
		return nil, nil
	}
	nodes, most := []*node{first}, min(s.bundle, 1+len(l.nodes)/2)
	for size, n := 0, first; ; {
		var err error
		if n.image, err = n.kind.encode(n.kernel); err != nil {
			return nil, err
		}
		if size += len(n.image); len(nodes) == most || size >= bundleBytes {
			break
		}
		if n = l.nodes[len(l.nodes)-1]; oldest {
			n = l.nodes[0]
		}
		if n.dead || n.parent != first.parent || n.terms().path != first.terms().path {
			break
		}
		nodes = append(nodes, s.take(&l.nodes, oldest))
	}
	return s.newErrand(nodes)
}

// resize learns from how long a bundle took.
func (s *spreader) resize(kernels int, took time.Duration) {
	switch {
	case took < bundleTime && kernels >= s.bundle:
		s.bundle = min(2*kernels, maxBundle)
	case took > 4*bundleTime:
		s.bundle = min(s.bundle, max(kernels/2, 1))
	}
}

// takeBack gives a worker that has nothing to do the newest offer that no SeD has taken.
func (s *spreader) takeBack() {
	for _, l := range []*lane{&s.compute, &s.bound, &s.disk} {
		var offers []*errand
		s.mu.Lock()
		if s.open(l.crew) && l.crew.ready() == 0 && !s.occupied(l.crew) {
			offers = slices.Clone(l.offers)
		}
		s.mu.Unlock()
		for _, r := range slices.Backward(offers) {
			if s.supervisor.Withdraw(&r.call) {
				s.restore(r)
				break
			}
		}
	}
}

func (s *spreader) restore(r *errand) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.conclude()
	for _, n := range r.nodes {
		s.enqueue(n)
	}
	s.rouse()
}
