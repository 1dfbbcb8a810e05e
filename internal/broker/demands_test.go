package broker

import (
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/ledger"
	pb "github.com/coppice-grid/coppice/proto"
)

// lastWord keeps the latest explanation.
type lastWord struct {
	Host
	delay *pb.Delay
}

func (w *lastWord) Explain(_ ledger.Key, delay *pb.Delay) { w.delay = delay }

func TestDemandsBeyondTheLimitStandInLine(t *testing.T) {
	host, now := &lastWord{}, time.Unix(0, 0)
	b := New(host, now, 1)
	first, second := ledger.Key{User: "ada", ID: 1}, ledger.Key{User: "ada", ID: 3}
	ask := func(key ledger.Key, class, want uint32) { b.Demand(now, key, &pb.Demand{Class: class, Want: want}) }
	planned := func(key ledger.Key, class, want uint32) {
		t.Helper()
		if got := b.demands[holder{key, class}]; (got != nil) != (want > 0) || got != nil && got.GetWant() != want {
			t.Fatalf("class %d of %v is planned as %v, want %d slots", class, key, got, want)
		}
	}
	for class := range uint32(maxPlanned) {
		ask(first, class, 1)
	}
	for class := range uint32(maxInLine) {
		ask(second, class, 1)
	}
	if len(b.demands) != maxPlanned || !host.delay.GetBusy() {
		t.Fatalf("%d are planned, and the last was told %v", len(b.demands), host.delay)
	}
	if ask(second, maxInLine, 1); !host.delay.GetHopeless() || !strings.Contains(host.delay.GetReason(), "limit") {
		t.Fatalf("one too many was told %v", host.delay)
	}
	others := []ledger.Key{{User: "bob", ID: 1}, {User: "ada", ID: ledger.JobSession}}
	for _, key := range others {
		ask(key, 1, 1)
		planned(key, 1, 1)
	}

	ask(second, 0, 0)
	ask(second, 1, 7)
	planned(second, 1, 0)
	ask(first, 0, 0)
	planned(second, 1, 7)
	planned(second, 2, 0)
	b.Close(first)
	planned(second, maxPlanned, 1)
	planned(second, maxPlanned+1, 0)
	for _, key := range append(others, second) {
		b.Close(key)
	}
	if len(b.demands)+len(b.accounts) > 0 {
		t.Errorf("%d demands and %d accounts are left", len(b.demands), len(b.accounts))
	}
}
