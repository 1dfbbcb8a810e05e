package agent

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/warden"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/power"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const powerPeriod = 250 * time.Millisecond

// switchboard is the shell around one term's warden.
type switchboard struct {
	*master
	root *root

	// mu is held from a view until its outcome is recorded, so that no view lacks the last outcome.
	mu     sync.Mutex
	warden *warden.Warden
	// source and batches number its reports of events.
	source, batches uint64
}

func (m *master) openSwitchboard(r *root) *switchboard {
	return &switchboard{master: m, root: r, warden: warden.New(time.Now(), m.recordedPower(), rand.Uint64()), source: rand.Uint64()}
}

func (m *master) recordedPower() (recorded records.Power) {
	m.replica.View(func(r *records.Records) { recorded = r.Power })
	return recorded
}

// run returns when the term ends.
func (b *switchboard) run() {
	wake.Every(b.root.term, powerPeriod, func() {
		if warden.Concerns(b.tree.Members(), b.recordedPower()) {
			// Only the end of the leadership makes this fail.
			_ = b.act(func(v warden.View) (*warden.Outcome, error) { return b.warden.Step(v), nil })
		}
	})
}

func (b *switchboard) view() warden.View {
	v := warden.View{Leader: b.host.Creds.Name, SeDs: make(map[string]warden.SeD)}
	b.root.step(func(now time.Time) { v.Now, v.Shortfalls = now, b.root.broker.Shortfalls() })
	v.Members = b.tree.Members()
	b.replica.View(func(r *records.Records) {
		v.Power = r.Power
		for name, peer := range r.Roster.Nodes {
			if peer.Role == identity.SeD && !peer.Revoked {
				sed := warden.SeD{Drained: peer.Drained}
				if life := r.Events.Lives[name]; life.Running {
					sed.Running = life.Incarnation
				}
				v.SeDs[name] = sed
			}
		}
	})
	return v
}

// act records what is decided from a view, and then tells the nodes.
func (b *switchboard) act(decide func(warden.View) (*warden.Outcome, error)) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	out, err := decide(b.view())
	if err != nil {
		return err
	}
	if out.Changes() {
		if err := b.commit(out); err != nil {
			return err
		}
		b.tellStandings(b.root)
	}
	for _, order := range out.Orders {
		b.tree.Send(order)
	}
	return nil
}

// commit puts the events into the change's own entry, so that no leader finds a SeD asleep whose life goes on.
func (b *switchboard) commit(out *warden.Outcome) error {
	s := b.journal.scribe.Load()
	if s == nil || s.term.Err() != nil {
		return b.replica.NotLeader()
	}
	command := &records.Command{Power: &out.Change}
	if len(out.Events) > 0 {
		for i := range out.Events {
			e := &out.Events[i]
			if e.Time, e.Reporter = time.Now().UnixNano(), b.host.Creds.Name; e.Kind == events.Power {
				b.host.Log.Warn(e.Message, "sed", e.Node)
			}
		}
		b.batches++
		command.Events = &records.EventBatch{Watched: s.watched(), Reports: []records.Report{{Source: b.source, Batch: b.batches, Events: out.Events}}}
		defer s.announce()
	}
	return b.replica.Apply(b.root.term, command)
}

func (b *switchboard) report() (*pb.GridPower, []*pb.NodePower) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.view()
	grid, nodes := b.warden.Report(v)
	grid.Settings = describeSettings(v.Power.InForce())
	return grid, nodes
}

// powerDesk serves PowerService.
type powerDesk struct {
	pb.UnimplementedPowerServiceServer
	*master
}

func describeSettings(s power.Settings) *pb.PowerSettings {
	return &pb.PowerSettings{
		On: &s.On, Idle: new(int64(s.Idle)), Reserve: new(int32(s.Reserve)), Forecast: &s.Forecast, WakeTime: new(int64(s.WakeTime)),
		Prefer: new(string(s.Prefer)), Protect: &s.Protect, Zone: &s.Zone,
	}
}

// SetPower changes the settings.
func (d powerDesk) SetPower(_ context.Context, request *pb.SetPowerRequest) (*pb.SetPowerResponse, error) {
	o, err := d.leading()
	if err != nil {
		return nil, err
	}
	var settings power.Settings
	err = o.power.act(func(v warden.View) (*warden.Outcome, error) {
		settings = v.Power.InForce().With(cmp.Or(request.GetSettings(), &pb.PowerSettings{}))
		return &warden.Outcome{Change: records.Power{Settings: &settings}}, settings.Check()
	})
	if err != nil {
		return nil, err
	}
	d.host.Log.Info("changed the power settings", "on", settings.On)
	return &pb.SetPowerResponse{Settings: describeSettings(settings)}, nil
}

// PowerStatus sends the grid and its SeDs.
func (d powerDesk) PowerStatus(_ *pb.PowerStatusRequest, stream pb.PowerService_PowerStatusServer) error {
	o, err := d.leading()
	if err != nil {
		return err
	}
	grid, nodes := o.power.report()
	err = stream.Send(&pb.PowerStatusResponse{Grid: grid})
	for page := range slices.Chunk(nodes, statusPage) {
		if err == nil {
			err = stream.Send(&pb.PowerStatusResponse{Nodes: page})
		}
	}
	return err
}

// SleepNode begins to put a SeD to sleep, or to wake it.
func (d powerDesk) SleepNode(_ context.Context, request *pb.SleepNodeRequest) (*pb.SleepNodeResponse, error) {
	o, err := d.leading()
	if err != nil {
		return nil, err
	}
	name := request.GetName()
	return &pb.SleepNodeResponse{}, o.power.act(func(v warden.View) (*warden.Outcome, error) {
		if _, sed := v.SeDs[name]; !sed {
			_, err := d.findSeD(name, "never sleeps")
			return nil, cmp.Or(err, fault.New(fault.Unavailable, "%s is only just joining; try again", name))
		}
		if request.GetWake() {
			return o.power.warden.Wake(v, name)
		}
		return o.power.warden.Sleep(v, name)
	})
}
