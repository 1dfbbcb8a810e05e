package agent

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	eventPage = 500
	// eventWait is how long a reader that follows the log waits before it must ask again.
	eventWait = 5 * time.Second
	// maxEventAge bounds how far back a report can date an event.
	maxEventAge = 24 * time.Hour
)

// reportable lists the kinds that each role may report: of calls, and of nodes.
var reportable = map[identity.Role]struct{ calls, nodes []events.Kind }{
	identity.User:   {calls: callKinds},
	identity.Admin:  {calls: callKinds},
	identity.Agent:  {nodes: nodeKinds},
	identity.SeD:    {append([]events.Kind{events.Migration}, callKinds...), nodeKinds},
	identity.Master: {callKinds, nodeKinds},
}

var (
	callKinds = []events.Kind{events.Suspicion, events.Checkpoint, events.Restart}
	nodeKinds = []events.Kind{events.Suspicion, events.Attachment, events.Reattachment, events.Start, events.Stop, events.Power}
)

// eventDesk serves EventService.
type eventDesk struct {
	pb.UnimplementedEventServiceServer
	*master
}

// scribe returns the writer of this term, or the answer of a master that does not lead.
func (d eventDesk) scribe() (*scribe, error) {
	if s := d.journal.scribe.Load(); s != nil && s.term.Err() == nil {
		return s, nil
	}
	return nil, d.replica.NotLeader()
}

// admitEvent returns an event as it is to be kept, and whether the caller may report it.
func admitEvent(caller identity.Principal, e *pb.GridEvent, now time.Time) (records.Event, bool) {
	kept := records.Event{
		Time: now.UnixNano() - min(max(e.GetAge(), 0), int64(maxEventAge)), Kind: events.Kind(e.GetKind()), Reporter: caller.Name,
		Node: wording.Clip(e.GetNode(), events.MaxName), User: wording.Clip(e.GetUser(), events.MaxName),
		Call: wording.Clip(e.GetCall(), events.MaxName), Message: wording.Clip(e.GetMessage(), events.MaxMessage),
		Delay: time.Duration(max(e.GetDelay(), 0)), Loss: lossShare(e.GetLoss()), Incarnation: e.GetIncarnation(), Stopped: e.GetStopped(),
	}
	if !caller.Role.IsNode() {
		if kept.User != "" && kept.User != caller.Name {
			return kept, false
		}
		kept.User = caller.Name
	}
	may := reportable[caller.Role]
	if kept.Private() {
		return kept, slices.Contains(may.calls, kept.Kind)
	}
	return kept, slices.Contains(may.nodes, kept.Kind) && (kept.Kind == events.Suspicion || kept.Node == caller.Name)
}

// lossShare brings any number, NaN too, between 0 and 1.
func lossShare(loss float64) float64 {
	if loss > 0 {
		return min(loss, 1)
	}
	return 0
}

// ReportEvents logs those of the events that the caller may report. It leaves the others out
// rather than refuse the batch, which would lose the good ones with them.
func (d eventDesk) ReportEvents(ctx context.Context, request *pb.ReportEventsRequest) (*pb.ReportEventsResponse, error) {
	s, err := d.scribe()
	if err != nil {
		return nil, err
	}
	if n := len(request.GetEvents()); n > events.MaxBatch {
		return nil, fault.New(fault.TooLarge, "the report has %d events; send at most %d at a time", n, events.MaxBatch)
	}
	caller, now := transport.CallerOf(ctx).Principal, time.Now()
	if sed := request.GetSed(); sed != "" && caller.Role == identity.Agent {
		known := false
		d.replica.View(func(r *records.Records) {
			known = r.Roster.Nodes[sed].Role == identity.SeD && !r.Roster.Nodes[sed].Revoked
		})
		if !known {
			return &pb.ReportEventsResponse{}, nil
		}
		caller = identity.Principal{Name: sed, Role: identity.SeD}
	}
	// The caller is part of the source, so that nobody can pass another's reports off as repeats.
	source := sha256.Sum256(fmt.Append(nil, caller.Role, " ", caller.Name, " ", request.GetSource()))
	report := records.Report{Source: binary.BigEndian.Uint64(source[:]), Batch: request.GetBatch()}
	s.dropped.Add(uint64(request.GetDropped()))
	sleepers := d.recordedPower().Sleepers
	for _, e := range request.GetEvents() {
		if events.Kind(e.GetKind()) == events.Suspicion && sleepers[e.GetNode()].Phase >= records.Commanded {
			continue // its silence was ordered
		}
		if kept, ok := admitEvent(caller, e, now); ok && s.hasRoom(kept.Shelf()) {
			report.Events = append(report.Events, kept)
		}
	}
	if link := request.GetLink(); link != nil && caller.Role.IsNode() {
		s.setLink(caller.Name, uplink{
			parent: wording.Clip(link.GetParent(), events.MaxName), loss: lossShare(link.GetLoss()),
			delay: time.Duration(max(link.GetDelay(), 0)), jitter: time.Duration(max(link.GetJitter(), 0)),
		})
	}
	return &pb.ReportEventsResponse{}, s.submit(ctx, report)
}

func eventQuery(caller identity.Principal, request *pb.ListEventsRequest) (records.EventQuery, error) {
	kinds, err := events.ParseKinds(request.GetKinds())
	query := records.EventQuery{
		After: request.GetAfter(), Before: request.GetBefore(), NewestFirst: request.GetNewestFirst(), User: caller.Name, Kinds: kinds, Search: request.GetSearch(),
	}
	if caller.Role == identity.Admin {
		query.User = records.Everyone
	}
	return query, cmp.Or(err, records.CheckSearch(query.Search))
}

// ListEvents sends what the caller may see.
func (d eventDesk) ListEvents(request *pb.ListEventsRequest, stream pb.EventService_ListEventsServer) error {
	s, err := d.scribe()
	if err != nil {
		return err
	}
	query, err := eventQuery(transport.CallerOf(stream.Context()).Principal, request)
	if err != nil {
		return err
	}
	var found iter.Seq[*records.Event]
	var last uint64
	read := func(r *records.Records) { found, last = r.Events.Find(query), r.Events.Last }
	grown := s.growth()
	// A reader is ahead of the log only after a restore, and is then sent back to its end at once.
	if d.replica.View(read); request.GetWait() && last == request.GetAfter() {
		select {
		case <-grown:
		case <-time.After(eventWait):
		case <-s.term.Done():
		case <-stream.Context().Done():
		}
		d.replica.View(read)
	}
	page, count := &pb.ListEventsResponse{Last: last}, uint32(0)
	for e := range found {
		page.Events = append(page.Events, &pb.GridEvent{
			Number: e.Number, Time: e.Time, Kind: string(e.Kind), Reporter: e.Reporter, Node: e.Node, User: e.User, Call: e.Call,
			Message: e.Message, Delay: int64(e.Delay), Loss: e.Loss, FailuresPerHour: e.FailureRate,
		})
		page.Next = e.Number
		if count++; count == request.GetLimit() {
			return stream.Send(page)
		}
		if len(page.Events) == eventPage {
			if err := stream.Send(page); err != nil {
				return err
			}
			page = &pb.ListEventsResponse{Last: last}
		}
	}
	page.Next = last
	return stream.Send(page)
}

// ListLinks sends every node that has been seen to run.
func (d eventDesk) ListLinks(_ *pb.ListLinksRequest, stream pb.EventService_ListLinksServer) error {
	s, err := d.scribe()
	if err != nil {
		return err
	}
	parents := make(map[string]string)
	for _, member := range d.tree.Members() {
		parents[member.GetPeer().GetName()] = member.GetParent()
	}
	var lives map[string]records.Life
	d.replica.View(func(r *records.Records) { lives = maps.Clone(r.Events.Lives) })
	watched := s.watched()
	for names := range slices.Chunk(slices.Sorted(maps.Keys(lives)), eventPage) {
		page := &pb.ListLinksResponse{}
		for _, name := range names {
			life := lives[name]
			n := &pb.NodeLink{Node: name, Parent: parents[name], Failures: life.Failures, Lived: int64(life.Lived(watched)), FailuresPerHour: life.Rate(watched)}
			if link := s.link(name); link.parent == n.Parent {
				n.Delay, n.Jitter, n.Loss = int64(link.delay), int64(link.jitter), link.loss
			}
			page.Links = append(page.Links, n)
		}
		if err := stream.Send(page); err != nil {
			return err
		}
	}
	return nil
}
