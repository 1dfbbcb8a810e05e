package streams

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	maxStreams, maxUserStreams = 1024, 128
	maxTasks                   = 1000
	maxFile                    = 1 << 20
	// leastShare bounds what one shortfall takes from a link.
	leastShare = 0.1
	measuring  = "the grid is measuring its SeDs and links"
)

type service struct {
	pb.UnimplementedStreamServiceServer
	desk func() (*Desk, error)
}

// Serve returns the service. desk gives that of the present term, or says who leads.
func Serve(desk func() (*Desk, error)) pb.StreamServiceServer { return service{desk: desk} }

func (s service) Consult(ctx context.Context, request *pb.ConsultRequest) (*pb.ConsultResponse, error) {
	d, err := s.desk()
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.consult(time.Now(), key{transport.CallerOf(ctx).Name, request.GetStream()}, request)
}

// consult gives no stations while it has nothing to say, so that a stream goes on as it is.
func (d *Desk) consult(now time.Time, k key, request *pb.ConsultRequest) (*pb.ConsultResponse, error) {
	if request.GetOver() {
		d.leave(k)
		return &pb.ConsultResponse{}, nil
	}
	s := cmp.Or(d.streams[k], &stream{placement: request.GetPlacement()})
	if s.heard = now; s.number == 0 || s.revision != request.GetRevision() {
		flow, err := readFlow(request)
		if err != nil {
			return nil, err
		}
		if s.flow, s.needs, s.revision = flow, request.GetNeeds(), request.GetRevision(); s.number != 0 {
			d.revise(s)
		}
	}
	if d.refresh(now, s); d.streams[k] == nil {
		if d.chart.partial || now.Sub(d.began) < gatherTime && !d.has(s.placement) {
			return &pb.ConsultResponse{Delay: measuring}, nil
		}
		if err := d.admit(k, s, request.GetPolicy()); err != nil {
			return nil, err
		}
	}
	response := &pb.ConsultResponse{Stations: d.chart.stations}
	plan, delay, hopeless := d.plan(s)
	if plan == nil {
		response.Delay, response.Hopeless = delay, hopeless && !slices.ContainsFunc(slices.Collect(maps.Values(s.needs)), d.Awaits)
		return response, nil
	}
	d.heed(now, plan, request.GetShortfalls())
	s.placement = plan.Placement
	value, err := codec.Encode(plan)
	response.Plan = value.Data
	return response, err
}

// plan returns the stream's, with its source placed too, or else why it has none.
func (d *Desk) plan(s *stream) (_ *planner.Plan, delay string, hopeless bool) {
	plan, err := d.planner.Plan(s.number)
	if lack := d.lack(s); lack != "" || err != nil {
		return nil, cmp.Or(lack, fmt.Sprint(err)), lack != "" || errors.Is(err, fault.Invalid)
	}
	whole := *plan
	whole.Placement = maps.Clone(plan.Placement)
	whole.Placement[flowtask.Source] = cmp.Or(s.planned.SourceNode, plan.Placement[s.flow.Tasks[0].Name])
	return &whole, "", false
}

func readFlow(request *pb.ConsultRequest) (f planner.Flow, err error) {
	if err = codec.Decode(codec.Value{Data: request.GetFlow()}, &f); err != nil {
		return f, err
	}
	if len(f.Tasks) == 0 || max(len(f.Tasks), len(request.GetNeeds())-1, len(request.GetPlacement())-1) > maxTasks {
		return f, fault.New(fault.Invalid, "the stream has %d tasks; give it 1 to %d", len(f.Tasks), maxTasks)
	}
	if err = f.Check(); err != nil {
		err = fault.New(fault.Invalid, "%w", err)
	}
	return f, err
}

// has reports whether every SeD of a placement is on the chart.
func (d *Desk) has(placement map[string]string) bool {
	return !slices.ContainsFunc(slices.Collect(maps.Values(placement)), d.isNoSeD)
}

func (d *Desk) isNoSeD(node string) bool {
	return !slices.ContainsFunc(d.chart.seds, func(m *pb.Member) bool { return m.GetPeer().GetName() == node })
}

func (d *Desk) admit(k key, s *stream, name string) error {
	policy, err := planner.ParsePolicy(cmp.Or(name, string(planner.Best)))
	if err != nil {
		return err
	}
	own := 0
	for other := range d.streams {
		if other.user == k.user {
			own++
		}
	}
	if own >= maxUserStreams || len(d.streams) >= maxStreams {
		return fault.New(fault.TooLarge, "a user may run %d streams, and the grid %d; end one first", maxUserStreams, maxStreams)
	}
	d.last++
	if s.number, s.planned, d.streams[k] = d.last, s.resolve(d.chart.seds), s; s.placement == nil {
		d.planner.Arrive(s.number, s.planned, policy)
	} else {
		placement := maps.Clone(s.placement)
		delete(placement, flowtask.Source)
		d.planner.Adopt(s.number, s.planned, policy, placement)
	}
	return nil
}

// lack says which of a stream's services no SeD can run, if any.
func (d *Desk) lack(s *stream) string {
	if need := s.needs[flowtask.Source]; need != nil && !slices.Contains(fitting(d.chart.seds, need), s.planned.SourceNode) {
		return fmt.Sprintf("the source's service %q is not offered by %s; see: coppice services", need.GetService(), cmp.Or(s.planned.SourceNode, "any SeD"))
	}
	for _, t := range s.planned.Tasks {
		if len(t.Only) > 0 {
			continue
		}
		service := s.needs[t.Name].GetService()
		if slices.ContainsFunc(d.chart.seds, func(m *pb.Member) bool { return ledger.Offers(m, service) }) {
			return fmt.Sprintf("the task %q fits nowhere: no SeD that offers %q has its memory, cores and labels; lower them, or start one that has", t.Name, service)
		}
		var offered []string
		for _, m := range d.chart.seds {
			for _, s := range m.GetServices() {
				offered = append(offered, s.GetName())
			}
		}
		return fmt.Sprintf("the task %q needs the service %q%s, which no SeD of the network offers; see: coppice services, and: coppice flow network",
			t.Name, service, suggest.Hint(service, offered))
	}
	return ""
}

// heed takes the shortfalls that are about the stream's own routes. Their paths lack the switches.
func (d *Desk) heed(now time.Time, plan *planner.Plan, shortfalls []*pb.Shortfall) {
	for _, short := range shortfalls[:min(len(shortfalls), len(plan.Routes))] {
		for _, route := range plan.Routes {
			seds := slices.DeleteFunc(slices.Clone(route.Path), d.isNoSeD)
			if share := short.GetShare(); share < 1 && slices.Equal(seds, short.GetPath()) {
				d.atlas.fallShort(now, d.chart.network, route.Path, max(share, leastShare))
			}
		}
	}
}

func (s service) Survey(_ context.Context, request *pb.SurveyRequest) (*pb.SurveyResponse, error) {
	d, err := s.desk()
	if err != nil {
		return nil, err
	}
	if len(request.GetNeeds()) > maxTasks+1 {
		return nil, fault.New(fault.Invalid, "the flow has over %d tasks, which is too many to plan; plan a part of it", maxTasks)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refresh(time.Now(), &stream{needs: request.GetNeeds()}); d.chart.partial {
		return &pb.SurveyResponse{Delay: measuring}, nil
	}
	network, err := codec.Encode(d.chart.network)
	response := &pb.SurveyResponse{Network: network.Data, Stations: d.chart.stations, Fits: make(map[string]*pb.Fit), Declared: d.declared != nil}
	for task, need := range request.GetNeeds() {
		response.Fits[task] = &pb.Fit{Nodes: fitting(d.chart.seds, need)}
	}
	return response, err
}

func (s service) Declare(_ context.Context, request *pb.DeclareRequest) (*pb.DeclareResponse, error) {
	d, err := s.desk()
	if err != nil {
		return nil, err
	}
	if file := request.GetFile(); len(file) > maxFile {
		return nil, fault.New(fault.TooLarge, "the network file is over %d MiB; declare only the SeDs that run streams", maxFile>>20)
	} else if len(file) > 0 {
		if _, err := netfile.Parse("the network file", file); err != nil {
			return nil, err
		}
	}
	err = d.Declare(request.GetFile())
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drawn = time.Time{}
	return &pb.DeclareResponse{}, err
}

func (s service) Find(_ context.Context, request *pb.FindRequest) (*pb.FindResponse, error) {
	d, err := s.desk()
	if err != nil {
		return nil, err
	}
	for _, m := range d.Members() {
		if m.GetCapacity() != nil && m.GetPeer().GetName() == request.GetName() {
			return &pb.FindResponse{Peer: m.GetPeer()}, nil
		}
	}
	return nil, fault.New(fault.NotFound, "no SeD named %.64q runs; list them with: coppice status", request.GetName())
}
