package agent

import (
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestASeDMayReportAllThatBefallsItsCalls(t *testing.T) {
	sed := identity.Principal{Name: "s1", Role: identity.SeD}
	for kind, want := range map[events.Kind]bool{
		events.Suspicion: true, events.Checkpoint: true, events.Restart: true, events.Migration: true, events.Failure: false,
	} {
		if _, got := admitEvent(sed, &pb.GridEvent{Kind: string(kind), Node: "s1", User: "ann", Call: "7"}, time.Now()); got != want {
			t.Errorf("a SeD's report of a %s is admitted: %v", kind, got)
		}
	}
}
