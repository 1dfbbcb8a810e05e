package flow

import (
	"context"
	"iter"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/conductor"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// tickPeriod is how often a stream consults the leader, and tends its depots.
	tickPeriod = 200 * time.Millisecond
	// requestTime bounds each of those requests, and farewell the last ones.
	requestTime, farewell = 5 * time.Second, time.Second
)

// loop is the shell around a conductor.Machine. One goroutine owns all of it, and the others post to it.
type loop struct {
	*session
	id      uint64
	machine *conductor.Machine
	figures *conductor.Figures
	// trial is nil unless the stream is run to be profiled.
	trial *trial

	ctx     context.Context
	end     context.CancelCauseFunc
	posts   chan func()
	workers sync.WaitGroup

	advice
	stations map[string]*pb.Station
	// tending has each SeD that may have a depot, and says whether a request to it is under way.
	tending map[string]bool
	// failures counts, by SeD, the transfers to it that have failed in a row.
	failures map[string]int
	lanes    lanes
}

// stream yields the items that are through, and perhaps an error at the end. source is nil if a service gives them.
func (s *session) stream(ctx context.Context, source iter.Seq[any], t *trial) iter.Seq2[conductor.Item, error] {
	return func(yield func(conductor.Item, error) bool) {
		l := &loop{
			session: s, id: rand.Uint64(), trial: t, figures: conductor.NewFigures(guessed(s.flow.model())),
			posts: make(chan func()), tending: make(map[string]bool), failures: make(map[string]int),
		}
		l.machine = conductor.New(l, conductor.Options{Tasks: s.graph(), Pull: source == nil, NoSource: t != nil && t.noSource, Window: s.window})
		l.ctx, l.end = context.WithCancelCause(ctx)
		through, ended := make(chan conductor.Item), make(chan struct{})
		var err error
		go func() {
			defer close(ended)
			err = l.run(source, through)
			close(through)
			l.leave()
		}()
		defer func() {
			l.end(nil)
			<-ended
		}()
		for item := range through {
			if !yield(item, nil) {
				return
			}
		}
		if err != nil {
			yield(conductor.Item{}, err)
		}
	}
}

// guessed gives the planner something to go by, until the first items have been measured.
func guessed(f planner.Flow) planner.Flow {
	const work, size = 0.1, 1 << 10
	or := func(figure *float64, guess float64) {
		if *figure == 0 {
			*figure = guess
		}
	}
	or(&f.SourceSize, size)
	for i := range f.Tasks {
		or(&f.Tasks[i].Work, work)
		for j := range f.Tasks[i].Outputs {
			or(&f.Tasks[i].Outputs[j].Size, size)
		}
	}
	return f
}

type arrival struct {
	value codec.Value
	err   error
}

// read is not waited for, since the caller's items may block for good.
func (l *loop) read(source iter.Seq[any], arrivals chan<- arrival) {
	defer close(arrivals)
	for item := range source {
		value, err := codec.Encode(item)
		select {
		case arrivals <- arrival{value, err}:
		case <-l.ctx.Done():
			return
		}
	}
}

func (l *loop) run(source iter.Seq[any], through chan<- conductor.Item) error {
	var arrivals chan arrival
	if source != nil {
		arrivals = make(chan arrival)
		go l.read(source, arrivals)
	}
	ticks := time.NewTicker(tickPeriod)
	defer ticks.Stop()
	for l.tick(); !l.machine.Over(); {
		intake, outlet, ready := arrivals, through, conductor.Item{}
		if !l.machine.Room() {
			intake = nil
		}
		if item := l.machine.Ready(); item != nil {
			ready = *item
		} else {
			outlet = nil
		}
		select {
		case a, more := <-intake:
			if more {
				l.machine.Admit(a.value, a.err)
			} else {
				l.machine.End()
			}
		case outlet <- ready:
			l.machine.Pop()
		case post := <-l.posts:
			post()
		case <-ticks.C:
			l.tick()
		case <-l.ctx.Done():
		}
		if cause := context.Cause(l.ctx); cause != nil {
			return l.cutShort(cause)
		}
	}
	if cause := l.machine.Err(); cause != nil {
		return l.cutShort(cause)
	}
	return nil
}

func (l *loop) cutShort(cause error) error {
	return fault.New(fault.KindOf(cause), "the stream ended before item %d: %w", l.machine.First(), cause)
}

// spawn does work on a goroutine of its own, and then what that returns on the loop's.
func (l *loop) spawn(work func() (then func())) {
	l.workers.Go(func() {
		then := work()
		select {
		case l.posts <- then:
		case <-l.ctx.Done():
		}
	})
}

func (l *loop) tick() {
	if l.Supervisor.Closed() {
		l.end(fault.New(fault.Closed, "the client is closed"))
	}
	l.consult()
	for node, busy := range l.tending {
		if station := l.stations[node]; station != nil && !busy {
			request := &pb.TendRequest{Stream: l.id, First: l.machine.First()}
			l.tending[node] = true
			l.spawn(func() func() {
				depot := l.tend(l.ctx, station, request)
				return func() {
					if l.tending[node] = false; depot != 0 {
						l.machine.Depot(node, depot)
					}
				}
			})
		}
	}
	l.machine.Review()
}

// use notes that a SeD may come to have a depot.
func (l *loop) use(node string) *pb.Station {
	if _, known := l.tending[node]; !known {
		l.tending[node] = false
	}
	return l.stations[node]
}

// tend returns the number of a SeD's depot, or zero.
func (l *loop) tend(ctx context.Context, station *pb.Station, request *pb.TendRequest) (depot uint64) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	// It is for the leader to say that a SeD is gone.
	_ = l.Data.SeDs.With(ctx, station.GetPeer(), func(conn *transport.Conn) error {
		response, err := pb.NewParcelServiceClient(conn).Tend(ctx, request)
		depot = response.GetDepot()
		return err
	})
	return depot
}

// leave frees at once what the grid would free by itself a little later.
func (l *loop) leave() {
	l.end(nil)
	l.workers.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(l.ctx), farewell)
	defer cancel()
	for node := range l.tending {
		if station := l.stations[node]; station != nil {
			l.workers.Go(func() { l.tend(ctx, station, &pb.TendRequest{Stream: l.id, Over: true}) })
		}
	}
	_, _ = l.ask(ctx, &pb.ConsultRequest{Stream: l.id, Over: true})
	l.workers.Wait()
}
