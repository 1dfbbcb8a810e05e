package broker

import (
	"container/list"
	"fmt"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxPlanned bounds one account's demands in a plan, for which all users wait. Further ones stand in line.
	maxPlanned = 16_384
	// maxInLine bounds the memory of that line. That of jobs is bounded by their backlog.
	maxInLine = 131_072
)

// account is whose demands count together: all of a user's clients, their jobs, or the calls of one call.
// Those of a call count apart, since they would else wait in line behind the call that waits for them.
type account struct {
	ledger.Key
	clients bool
}

func accountOf(key ledger.Key) account {
	if key.ID == ledger.JobSession || key.IsNested() {
		return account{Key: key}
	}
	return account{ledger.Key{User: key.User}, true}
}

// tally is an account's demands. Its line is empty unless maxPlanned are planned.
type tally struct {
	planned int
	line    list.List
	inLine  map[holder]*list.Element
}

// Demand replaces what a supervisor wants for one class.
func (b *Broker) Demand(now time.Time, key ledger.Key, d *pb.Demand) {
	h, a := holder{key, d.GetClass()}, accountOf(key)
	t := b.accounts[a]
	if t == nil {
		t = &tally{inLine: make(map[holder]*list.Element)}
		b.accounts[a] = t
	}
	known, place := b.demands[h], t.inLine[h]
	if place != nil {
		known = place.Value.(*demand)
	}
	switch {
	case d.GetWant() == 0:
		b.withdraw(t, h)
		b.advance(a)
	case known != nil:
		known.Demand, known.kind = d, ""
	case t.planned < maxPlanned:
		b.demands[h] = &demand{Demand: d, holder: h, born: now, served: now, short: now}
		t.planned++
	case len(t.inLine) < maxInLine || key.ID == ledger.JobSession:
		told := &pb.Delay{Class: h.class, Busy: true, Reason: fmt.Sprintf("%s has work with over %d different needs, and this waits for some of that to end", key.User, maxPlanned)}
		t.inLine[h] = t.line.PushBack(&demand{Demand: d, holder: h, born: now, served: now, short: now, told: told})
		b.host.Explain(key, told)
	default:
		b.host.Explain(key, &pb.Delay{Class: h.class, Hopeless: true, Reason: fmt.Sprintf(
			"%s has calls with over %d different needs, which is the limit; start fewer at once, as Map does", key.User, maxPlanned+maxInLine)})
	}
}

// Close forgets a supervisor's demands. Its leases end at their SeDs.
func (b *Broker) Close(key ledger.Key) {
	a := accountOf(key)
	t := b.accounts[a]
	if t == nil {
		return
	}
	for h := range t.inLine {
		if h.Key == key {
			b.withdraw(t, h)
		}
	}
	for h := range b.demands {
		if h.Key == key {
			b.withdraw(t, h)
		}
	}
	b.advance(a)
}

func (b *Broker) withdraw(t *tally, h holder) {
	if place := t.inLine[h]; place != nil {
		t.line.Remove(place)
		delete(t.inLine, h)
	} else if b.demands[h] != nil {
		delete(b.demands, h)
		t.planned--
	}
}

// advance fills the room that withdrawn demands have left.
func (b *Broker) advance(a account) {
	t := b.accounts[a]
	for ; t.planned < maxPlanned && t.line.Len() > 0; t.planned++ {
		d := t.line.Remove(t.line.Front()).(*demand)
		delete(t.inLine, d.holder)
		b.demands[d.holder] = d
	}
	if t.planned == 0 {
		delete(b.accounts, a)
	}
}
