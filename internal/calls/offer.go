package calls

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	// offerLife is how long an offer waits for its answer. A SeD ends an idle lease only later.
	offerLife = 2 * time.Second
	// expiryPause is how long the SeD of an unanswered offer is not offered again, so that a framework
	// which is stuck leaves its share to others.
	expiryPause = 2 * time.Second
)

// ErrExpired is in the error of a launch that came too late.
var ErrExpired = errors.New("the offer has expired")

// want is a framework's wish for more tasks with one need. Each is stood in for by a placeholder,
// which queues as a call does but is in no table of calls.
type want struct {
	need Need
	// count covers the offers that are out and the placeholders that wait.
	count   int
	waiting []*Call
}

// Offer is a slot that a placeholder holds until the framework answers.
type Offer struct {
	// Need is as it was wanted. Cores and Memory are what the slot really has.
	Need   Need
	Node   string
	Cores  uint32
	Memory uint64

	// holder is nil once the offer is over.
	holder  *Call
	sed     uint64
	expires time.Time
	// taken says that the framework has seen it.
	taken bool
}

// Want sets how many more tasks with the need the framework wants offers for.
func (m *Machine) Want(now time.Time, need Need, count int) {
	f := m.framework
	w := f.wantOf(need)
	if w == nil {
		w = &want{need: need}
		f.wants = append(f.wants, w)
	}
	w.count = count
	m.reviewOffers(now)
}

func (f *framework) wantOf(need Need) *want {
	if i := slices.IndexFunc(f.wants, func(w *want) bool { return w.need == need }); i >= 0 {
		return f.wants[i]
	}
	return nil
}

// Shortage says why offers for the need do not come, if they do not and that is known.
func (m *Machine) Shortage(need Need) string {
	w := m.framework.wantOf(need)
	if w == nil || len(w.waiting) == 0 {
		return ""
	}
	reason := m.Reason(w.waiting[0])
	if reason != "" && len(m.framework.declined) > 0 {
		reason += "; SeDs whose offers were declined or left unanswered are not offered again yet"
	}
	return reason
}

// propose has a placeholder hold a slot, and offers that.
func (m *Machine) propose(now time.Time, c *Call, e *lease) {
	f, w := m.framework, c.want
	c.dequeue()
	c.occupy(e)
	w.waiting = slices.DeleteFunc(w.waiting, func(other *Call) bool { return other == c })
	f.offers = append(f.offers, &Offer{
		Need: w.need, Node: e.link.Peer.GetName(), Cores: cmp.Or(e.cores, w.need.Cores), Memory: cmp.Or(e.memory, w.need.Memory),
		holder: c, sed: e.link.Peer.GetIncarnation(), expires: now.Add(offerLife),
	})
	f.host.Offered()
}

// TakeOffer returns an offer that stands and that the framework has not seen, or nil.
func (m *Machine) TakeOffer(now time.Time) *Offer {
	m.reviewOffers(now)
	for _, o := range m.framework.offers {
		if !o.taken {
			o.taken = true
			return o
		}
	}
	return nil
}

// Decline gives an offer's slot back, and keeps the framework's offers off its SeD for a while.
func (m *Machine) Decline(now time.Time, o *Offer, pause time.Duration) {
	if o.holder != nil {
		m.framework.decline(o, now.Add(pause))
		m.withdraw(o)
		m.reviewOffers(now)
	}
}

func (f *framework) decline(o *Offer, until time.Time) {
	if until.After(f.declined[o.sed]) {
		f.declined[o.sed] = until
	}
}

// Launch accepts an offer: the call takes the placeholder's slot, as a task that runs there or nowhere.
func (m *Machine) Launch(now time.Time, o *Offer, c *Call) error {
	if m.reviewOffers(now); o.holder == nil {
		return fault.New(fault.Unavailable, "%w: the slot on %s was answered already, recalled, or not accepted within %s; wait for the next offer",
			ErrExpired, o.Node, offerLife)
	}
	w, e := o.holder.want, o.holder.lease
	w.count = max(w.count-1, 0)
	m.withdraw(o)
	m.lastCall++
	c.ID = m.lastCall
	m.seat(c, e.class)
	m.send(now, c, e)
	return nil
}

func (m *Machine) withdraw(o *Offer) {
	o.holder.vacate()
	m.leave(o.holder)
	o.holder = nil
	m.framework.offers = slices.DeleteFunc(m.framework.offers, func(other *Offer) bool { return other == o })
}

// reviewOffers ends the offers that no longer stand, and has placeholders wait for those that are wanted.
func (m *Machine) reviewOffers(now time.Time) {
	f := m.framework
	out := make(map[*want]int)
	for _, o := range f.offers {
		out[o.holder.want]++
		if !now.Before(o.expires) {
			f.decline(o, now.Add(expiryPause))
		}
	}
	maps.DeleteFunc(f.declined, func(_ uint64, until time.Time) bool { return !now.Before(until) })
	for _, o := range slices.Backward(slices.Clone(f.offers)) {
		w, e := o.holder.want, o.holder.lease
		_, declined := f.declined[o.sed]
		if !now.Before(o.expires) || !e.link.Up() || e.sent > e.slots || !o.taken && (declined || out[w] > w.count) {
			out[w]--
			m.withdraw(o)
		}
	}
	shun := incarnations("").with(slices.Sorted(maps.Keys(f.declined))...)
	f.wants = slices.DeleteFunc(f.wants, func(w *want) bool {
		m.queueFor(now, w, max(w.count-out[w], 0), shun)
		return w.count+out[w] == 0
	})
}

// queueFor has n placeholders wait. They are all in one class.
func (m *Machine) queueFor(now time.Time, w *want, n int, shun incarnations) {
	need := w.need
	need.whole, need.shun = true, shun
	kept := min(n, len(w.waiting))
	if kept > 0 && w.waiting[0].class.need != need {
		kept = 0
	}
	for _, c := range w.waiting[kept:] {
		m.leave(c)
	}
	for w.waiting = w.waiting[:kept]; len(w.waiting) < n; {
		// With this policy a placeholder waits in no pipeline, and is never failed for want of a SeD.
		c := &Call{Need: need, Uneven: true, Durable: true, want: w}
		m.join(c, need)
		c.queued, w.waiting = c.class.queue.PushBack(c), append(w.waiting, c)
	}
	if n > kept {
		m.dispatch(now, w.waiting[0].class)
	}
}
