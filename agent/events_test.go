//go:build unix

package agent_test

import (
	"context"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func readEvents(t *testing.T, masters *transport.Masters) (all []*pb.GridEvent) {
	t.Helper()
	must(t, (&events.Reader{Masters: masters}).Read(patient(t), func(e *pb.GridEvent) error {
		all = append(all, e)
		return nil
	}))
	return all
}

func awaitEvent(t *testing.T, g *testgrid.Grid, kind events.Kind, node, text string) *pb.GridEvent {
	t.Helper()
	var found *pb.GridEvent
	testenv.Eventually(t, "the log has the "+string(kind)+" of "+node, func() bool {
		for _, e := range readEvents(t, g.Admin.Masters) {
			if e.GetKind() == string(kind) && e.GetNode() == node && strings.Contains(e.GetMessage(), text) {
				found = e
			}
		}
		return found != nil
	})
	return found
}

func TestEventsTellOfRepairsAndFailures(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1) s2)"})
	awaitEvent(t, g, events.Attachment, "s1", "a1")
	awaitEvent(t, g, events.Attachment, "a1", "m1")
	g.Process("s2").Terminate()
	g.Process("a1").Freeze()
	suspicion := awaitEvent(t, g, events.Suspicion, "a1", "its child s1")
	repair := awaitEvent(t, g, events.Reattachment, "s1", "attached to m1 after it suspected a1")
	if suspicion.GetNumber() > repair.GetNumber() || suspicion.GetDelay() == 0 || repair.GetDelay() == 0 {
		t.Errorf("got %v, then %v", suspicion, repair)
	}
	if e := awaitEvent(t, g, events.Failure, "a1", ""); e.GetFailuresPerHour() == 0 {
		t.Errorf("got %v", e)
	}
	g.Process("a1").Thaw()
	awaitEvent(t, g, events.Start, "a1", "is back")

	// The next process vouches for the stop, if the leader did not hear of it.
	g.Process("s2").Start()
	awaitEvent(t, g, events.Stop, "s2", "")
	links, err := events.Links(patient(t), g.Admin.Masters)
	must(t, err)
	for _, l := range links {
		if want := map[string]uint32{"a1": 1}[l.GetNode()]; l.GetNode() != "s1" && l.GetFailures() != want {
			t.Errorf("got %v, want %d failures", l, want)
		}
	}
}

func TestAnAgentPassesOnASeDsReportsUnderItsOwnName(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))"})
	if e := awaitEvent(t, g, events.Attachment, "s1", "a1"); e.GetReporter() != "s1" {
		t.Errorf("got %v", e)
	}
	creds, err := join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: string(identity.SeD)}), &pb.JoinRequest{Role: string(identity.SeD), Name: "s2"})
	must(t, err)
	_, err = pb.NewEventServiceClient(dial(t, transport.NewDialer(creds), g.AwaitNode("a1"))).ReportEvents(patient(t), &pb.ReportEventsRequest{
		Sed: "s1", Source: 1, Batch: 1, Events: []*pb.GridEvent{{Kind: string(events.Suspicion), Node: "a1", Message: "in another's name"}},
	})
	must(t, err)
	if e := awaitEvent(t, g, events.Suspicion, "a1", "another's name"); e.GetReporter() != "s2" {
		t.Errorf("got %v", e)
	}
}

func TestEventsAreFollowedAcrossAnElection(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 3})
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	reporter := events.NewReporter(g.Admin.Masters)
	workers.Go(func() { reporter.Run(ctx) })
	followed := make(chan *pb.GridEvent, 1000)
	workers.Go(func() {
		_ = (&events.Reader{Masters: g.Admin.Masters}).Follow(ctx, func(e *pb.GridEvent) error {
			followed <- e
			return nil
		}, func(error) {})
	})
	var kinds []string
	count := func(kind events.Kind) int {
		for len(followed) > 0 {
			e := <-followed
			if kinds = append(kinds, e.GetKind()); e.GetNumber() != uint64(len(kinds)) {
				t.Fatalf("event %d is %v", len(kinds), e)
			}
		}
		return len(slices.DeleteFunc(slices.Clone(kinds), func(k string) bool { return k != string(kind) }))
	}
	reporter.Report(events.Event{Kind: events.Restart, Call: "before"})
	testenv.Eventually(t, "the first restart is followed", func() bool { return count(events.Restart) == 1 })
	leader := g.Leader()
	leader.Kill()
	reporter.Report(events.Event{Kind: events.Restart, Call: "during"})
	awaitEvent(t, g, events.Failure, leader.Name, "")
	testenv.Eventually(t, "the rest is followed", func() bool {
		return count(events.Restart) == 2 && count(events.Election) > 1 && count(events.Failure) > 0
	})
}

func TestEventsBelongToTheirUsers(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	user := func(name string) *transport.Masters {
		creds, err := join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: "user", Name: name}), &pb.JoinRequest{Name: name})
		must(t, err)
		masters := transport.NewMasters(transport.NewDialer(creds), g.Admin.Masters.Addresses())
		t.Cleanup(masters.Close)
		return masters
	}
	report := func(masters *transport.Masters, batch uint64, all ...*pb.GridEvent) {
		_, err := transport.Ask(patient(t), masters, pb.NewEventServiceClient, pb.EventServiceClient.ReportEvents,
			&pb.ReportEventsRequest{Source: 1, Batch: batch, Events: all})
		must(t, err)
	}
	ann, bob := user("ann"), user("bob")
	for range 2 {
		report(ann, 1, &pb.GridEvent{Kind: "restart", Call: "own", Loss: math.NaN()}, &pb.GridEvent{Kind: "restart", Call: "forged", User: "bob"},
			&pb.GridEvent{Kind: "failure", Node: "m1", Call: "forged"})
		report(bob, 1, &pb.GridEvent{Kind: "suspicion", Call: "his"})
	}
	for masters, want := range map[*transport.Masters]string{ann: "ann:own", bob: "bob:his", g.Admin.Masters: "ann:own bob:his"} {
		var calls []string
		all := readEvents(t, masters)
		for _, e := range all {
			if e.GetCall() != "" && e.GetLoss() == 0 {
				calls = append(calls, e.GetUser()+":"+e.GetCall())
			}
		}
		if got := strings.Join(calls, " "); got != want || all[1].GetKind() != "election" {
			t.Errorf("got %q after %v, want %q after an election", got, all[1], want)
		}
	}

	found, last, err := events.Find(patient(t), ann, &pb.ListEventsRequest{NewestFirst: true, Limit: 1, Kinds: []string{"election", "restart", "suspicion"}})
	if err != nil || len(found) != 1 || found[0].GetCall() != "own" || last <= found[0].GetNumber() {
		t.Errorf("ann's newest are %v in a log of %d (%v)", found, last, err)
	}

	flood := slices.Repeat([]*pb.GridEvent{{Kind: "checkpoint", Call: "own"}}, events.MaxBatch)
	batch := uint64(1)
	testenv.Eventually(t, "a flood is thinned out", func() bool {
		for range 4 {
			batch++
			report(ann, batch, flood...)
		}
		return slices.ContainsFunc(readEvents(t, bob), func(e *pb.GridEvent) bool { return e.GetKind() == "dropped" })
	})
}
