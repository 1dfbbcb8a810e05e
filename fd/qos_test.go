package fd

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const (
	ms  = time.Millisecond
	sec = time.Second
	day = 24 * time.Hour
)

func TestIntervalMatchesTheReferenceTable(t *testing.T) {
	for _, row := range []struct {
		q                    QoS
		loss, variance, want float64
	}{
		{QoS{30 * sec, 30 * day, 60 * sec}, 0.01, 0.02, 9.7166},
		{QoS{2 * sec, 30 * day, sec}, 0.01, 1e-4, 0.4945},
		{QoS{}, 0.01, 1e-4, 0.4945},
		{QoS{2 * sec, 30 * day, sec}, 0.1, 0.01, 0.2295},
		{QoS{2 * sec, 30 * day, sec}, 0.3, 0.01, 0.1236},
		{QoS{sec, time.Hour, sec}, 0.01, 1e-4, 0.3318},
		{QoS{30 * sec, 120000 * sec, 60 * sec}, 0.01, 1e-6, 14.99},
	} {
		eta, ok := row.q.Interval(row.loss, row.variance)
		if !ok || math.Abs(eta.Seconds()-row.want) > 0.01 {
			t.Errorf("%+v: got %v, %v", row, eta, ok)
		}
	}
}

func TestIntervalAtTheExtremes(t *testing.T) {
	for _, row := range []struct {
		q              QoS
		loss, variance float64
		want           time.Duration
		ok             bool
	}{
		{QoS{}, 0, 0, sec, true},
		{QoS{math.MaxInt64, math.MaxInt64, math.MaxInt64}, 0.01, 1, maxInterval, true},
		{QoS{Detection: 5 * ms}, 0.01, 1e-4, minInterval, false},
		{QoS{}, 0.95, 1e-4, minInterval, false},
		{QoS{}, 1, 0, minInterval, false},
		{QoS{}, -1, 0, minInterval, false},
		{QoS{}, math.NaN(), 0, minInterval, false},
		{QoS{}, 0, math.Inf(1), minInterval, false},
	} {
		if eta, ok := row.q.Interval(row.loss, row.variance); eta != row.want || ok != row.ok {
			t.Errorf("%+v: got %v, %v", row, eta, ok)
		}
	}
}

func TestIntervalSkipsNoBetterAnswer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := model{
			Detection:         time.Duration(rapid.IntRange(1, 5000).Draw(t, "detection")) * ms,
			MistakeRecurrence: time.Duration(rapid.IntRange(1, 1e7).Draw(t, "recurrence")) * sec,
			MistakeDuration:   time.Duration(rapid.IntRange(1, 5000).Draw(t, "duration")) * ms,
			loss:              rapid.Float64Range(0, 1).Draw(t, "loss"),
			variance:          rapid.Float64Range(0, 1).Draw(t, "variance"),
		}
		want := m.Detection
		for want >= minInterval && !m.meets(want) {
			want -= ms
		}
		if got, ok := m.Interval(m.loss, m.variance); got != max(want, minInterval) || ok != (want >= minInterval) {
			t.Fatalf("got %v, %v; trying every interval gives %v", got, ok, want)
		}
	})
}
