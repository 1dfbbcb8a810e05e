// Package streams is the leader's part in streams: it measures the grid's network, and plans all
// streams on it together. All of that is soft state. A stream repeats what it is and where its tasks
// are, so a new leader moves nothing.
package streams

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// A chart is good for chartTime, and a stream that is silent for silence is forgotten.
	chartTime = 100 * time.Millisecond
	silence   = 10 * time.Second
	// probeTime is beyond what a SeD gives a measurement.
	probeTime = 15 * time.Second
	// gatherTime is how long a new leader lets the tree gather, before it takes a missing SeD for dead.
	gatherTime = 3 * time.Second
)

// Config is what a desk needs.
type Config struct {
	Members func() []*pb.Member
	// Awaits reports whether a SeD that can meet a need may be about to attach.
	Awaits func(*pb.Need) bool
	// Declared returns the admin's network file, if there is one, and Declare replaces it.
	Declared func() []byte
	Declare  func(file []byte) error
	Dialer   transport.Dialer
	Log      *slog.Logger
}

// Desk serves one term. It works only when it is asked, so a grid with no streams measures nothing.
type Desk struct {
	Config
	term   context.Context
	began  time.Time
	seds   data.SeDs
	probes sync.WaitGroup

	mu      sync.Mutex
	atlas   *atlas
	chart   chart
	drawn   time.Time
	planner *planner.Planner
	streams map[key]*stream
	last    uint64
	// declared is what file holds, or nil.
	file     []byte
	declared *planner.Network
}

type key struct {
	user string
	id   uint64
}

// New returns a desk that lasts until term ends. Wait must follow.
func New(term context.Context, config Config) *Desk {
	return &Desk{
		Config: config, term: term, began: time.Now(), seds: data.SeDs{Dialer: config.Dialer},
		atlas: newAtlas(), planner: planner.New(planner.Network{}), streams: make(map[key]*stream),
	}
}

// Wait returns once the term has ended, and nothing is under way.
func (d *Desk) Wait() {
	<-d.term.Done()
	// No probe starts after this.
	d.mu.Lock()
	d.seds.Close()
	d.mu.Unlock()
	d.probes.Wait()
}

// refresh follows the grid. asking is a stream that may not be listed yet. It needs mu.
func (d *Desk) refresh(now time.Time, asking *stream) {
	if now.Sub(d.drawn) < chartTime || d.term.Err() != nil {
		return
	}
	if file := d.Declared(); !bytes.Equal(file, d.file) {
		d.file, d.declared = file, nil
		if network, err := netfile.Parse("the declared network", file); err == nil && len(file) > 0 {
			d.declared = &network
		} else if len(file) > 0 {
			d.Log.Warn("streams are planned on the tree", "error", err)
		}
	}
	d.forgetSilent(now)
	listed := slices.SortedFunc(maps.Values(d.streams), func(a, b *stream) int { return int(a.number) - int(b.number) })
	chart, probes := d.atlas.draw(now, newTopology(d.Members(), d.declared, func(m *pb.Member) int {
		rank := asking.rank(m)
		for _, s := range listed {
			rank = max(rank, s.rank(m))
		}
		return rank
	}))
	for _, p := range probes {
		d.probes.Go(func() { d.sound(p) })
	}
	changed := !reflect.DeepEqual(chart.network, d.chart.network)
	if d.chart = chart; changed {
		d.planner.SetNetwork(chart.network)
	}
	for _, s := range listed {
		d.revise(s)
	}
	// Planning may have taken longer than a chart is good for.
	d.drawn = time.Now()
}

func (d *Desk) sound(p probe) {
	ctx, cancel := context.WithTimeout(d.term, probeTime)
	defer cancel()
	var answer *pb.SoundResponse
	err := d.seds.With(ctx, p.sed, func(conn *transport.Conn) (err error) {
		answer, err = pb.NewParcelServiceClient(conn).Sound(ctx, &pb.SoundRequest{From: p.from})
		return err
	})
	if err != nil && d.term.Err() == nil {
		d.Log.Warn("a SeD could not be measured for streams", "name", p.sed.GetName(), "from", p.from.GetName(), "error", err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.atlas.hear(time.Now(), p, answer)
}

func (d *Desk) forgetSilent(now time.Time) {
	for k, s := range d.streams {
		if now.Sub(s.heard) > silence {
			d.leave(k)
		}
	}
}

func (d *Desk) leave(k key) {
	if s := d.streams[k]; s != nil {
		d.planner.Leave(s.number)
		delete(d.streams, k)
	}
}

// revise tells the planner if a stream's figures, or the SeDs that can run its tasks, have changed.
func (d *Desk) revise(s *stream) {
	if next := s.resolve(d.chart.seds); !reflect.DeepEqual(next, s.planned) {
		s.planned = next
		d.planner.Revise(s.number, next)
	}
}

// stream is one that the planner has, under number.
type stream struct {
	number, revision uint64
	// flow is as its client gave it, and planned as the planner has it.
	flow, planned planner.Flow
	needs         map[string]*pb.Need
	// placement is the last that it has had.
	placement map[string]string
	heard     time.Time
}

// rank says how much a SeD matters to the stream.
func (s *stream) rank(m *pb.Member) (rank int) {
	name := m.GetPeer().GetName()
	if name == s.flow.SourceNode || slices.Contains(slices.Collect(maps.Values(s.placement)), name) {
		return len(s.needs) + 1
	}
	for _, need := range s.needs {
		rank += min(ledger.Weight(m, need), 1)
	}
	return rank
}

func fitting(seds []*pb.Member, need *pb.Need) []string {
	names := []string{}
	for _, m := range seds {
		if ledger.Weight(m, need) > 0 {
			names = append(names, m.GetPeer().GetName())
		}
	}
	return names
}

// resolve returns the flow with the SeDs that each task may use, and with its source's node.
func (s *stream) resolve(seds []*pb.Member) planner.Flow {
	f := s.flow
	f.Tasks = slices.Clone(f.Tasks)
	for i, t := range f.Tasks {
		f.Tasks[i].Only = fitting(seds, s.needs[t.Name])
	}
	there := slices.ContainsFunc(seds, func(m *pb.Member) bool { return m.GetPeer().GetName() == f.SourceNode })
	if need := s.needs[flowtask.Source]; need != nil && f.SourceNode == "" {
		if able := fitting(seds, need); slices.Contains(able, s.placement[flowtask.Source]) {
			f.SourceNode = s.placement[flowtask.Source]
		} else if len(able) > 0 {
			f.SourceNode = able[0]
		}
	} else if need == nil && !there && s.placement != nil {
		// The client has the items, so it can feed them in elsewhere until that SeD is back.
		f.SourceNode = ""
	}
	return f
}
