package broker

import (
	"math"
	"time"
)

// A SeD's recent service is a moving mean of its busy time: every second it becomes 0.8 of itself, and
// 0.2 of that second's. It is worked out only when it is needed.
const (
	retained = 0.8
	// serviceStep is the least difference that counts, so that idle SeDs come to be alike again.
	serviceStep = 0.05
)

type service struct {
	mean float64
	at   time.Time
}

// recent returns the part of its slots that the SeD has lately had at work.
func (s *sed) recent(now time.Time) float64 {
	busy := part(int64(s.GetCapacity().GetBusy()), int64(s.GetCapacity().GetSlots()))
	if s.service.mean == busy {
		return busy
	}
	return busy + (s.service.mean-busy)*math.Pow(retained, now.Sub(s.service.at).Seconds())
}

// wear is recent in steps.
func (s *sed) wear(now time.Time) int { return int(s.recent(now) / serviceStep) }
