package kernel

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/supervisor"
	pb "github.com/coppice-grid/coppice/proto"
)

// errand is a call that runs some siblings elsewhere. It is its call's supervisor.Keeper.
type errand struct {
	call     supervisor.Call
	spreader *spreader
	// nodes are in the order of the call's input and result.
	nodes []*node
	lane  *lane
	// offered is when it was made, and warned says that the caller knows why it waits.
	offered time.Time
	warned  bool

	// The engine's lock guards the rest. last has no attempt until one is sent, at began.
	last  callRecord
	began time.Time
	// listed says that a snapshot has the call, so its SeD should keep the result until a later one has that.
	listed bool
	// concluded says that its nodes no longer depend on it.
	concluded bool
}

// newErrand describes the call for nodes, and needs engine.mu. Its id is random, since attempts that
// resume from one checkpoint cannot agree on a count, and must never give one id to different kernels.
func (s *spreader) newErrand(nodes []*node) (*errand, error) {
	r := &errand{spreader: s, nodes: nodes, lane: s.laneOf(nodes[0]), offered: time.Now()}
	r.call.Policy, r.call.ID = s.policy, rand.Uint64()
	if r.call.Need.Path = nodes[0].terms().path; r.call.Need.Path == "" {
		r.call.Need.Near([]string{s.node}, 0)
	}
	f, err := forestOf(nodes)
	if err != nil {
		return nil, err
	}
	for i, n := range nodes {
		n.errand, n.rank, n.image = r, i, f.Kernels[i].State
	}
	input, err := codec.Encode(f)
	r.call.Load(input)
	return r, err
}

func (r *errand) job() supervisor.Job {
	j := supervisor.Job{Call: &r.call, Keeper: r, Checkpointed: r.last.Checkpointed}
	if l := r.last; l.Attempt > 0 {
		peer := &pb.Peer{Name: l.Node, Address: l.Address, Incarnation: l.Incarnation}
		j.Last = &calls.Placement{Attempt: l.Attempt, Peer: peer, Memory: l.Memory, Losses: l.Losses, Crashes: l.Crashes, Home: l.Home}
	}
	return j
}

// Note keeps what a successor needs to take the call over.
func (r *errand) Note(event calls.Event) {
	s := r.spreader
	if event.Kind == calls.Waiting || event.Kind == calls.Interval {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch event.Kind {
	case calls.Started:
		p := r.call.Placement()
		r.last = callRecord{
			r.call.ID, p.Attempt, p.Peer.GetName(), p.Peer.GetAddress(), p.Peer.GetIncarnation(), p.Memory, p.Losses, p.Crashes,
			r.last.Checkpointed, p.Peer.GetName() == s.node,
		}
		r.began, s.changed = time.Now(), true
		r.unoffer()
	case calls.Returned:
		if !r.call.Stored() && !r.concluded && !slices.Contains(r.lane.offers, r) {
			r.lane.offers = append(r.lane.offers, r)
		}
	case calls.Checkpointed:
		// A successor must not count the crashes that the checkpoint has cleared.
		s.changed = s.changed || len(r.last.Crashes) > 0
		r.last.Checkpointed, r.last.Crashes = true, nil
	case calls.Warned:
		if len(s.warnings) < maxWarnings {
			s.warnings = append(s.warnings, event.Message)
		}
	}
	s.attention.Raise()
}

// End leaves the result to the spreader.
func (r *errand) End() {
	s := r.spreader
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = append(s.ended, r)
	s.attention.Raise()
}

// unoffer needs engine.mu, as does conclude.
func (r *errand) unoffer() {
	r.lane.offers = slices.DeleteFunc(r.lane.offers, func(other *errand) bool { return other == r })
}

func (r *errand) conclude() {
	r.unoffer()
	r.concluded = true
	delete(r.spreader.errands, r)
	for _, n := range r.nodes {
		n.errand, n.rank, n.image = nil, 0, nil
	}
}

// results returns the kernels that a call has ended with.
func (r *errand) results() ([]Kernel, error) {
	var f forest
	value, err := r.call.Result()
	if err == nil {
		err = codec.Decode(value, &f)
	}
	switch {
	case err != nil:
		return nil, r.nodes[0].blame(err)
	case f.Failure != "":
		return nil, errors.New(f.Failure)
	case len(f.Kernels) != len(r.nodes):
		return nil, fault.New(fault.Damaged, "%d kernels went out, and %d came back", len(r.nodes), len(f.Kernels))
	}
	kernels := make([]Kernel, len(f.Kernels))
	for i, record := range f.Kernels {
		n, err := r.spreader.kinds.decode(r.nodes[i].kind.name, record.State)
		if err != nil {
			return nil, fmt.Errorf("a result: %w", err)
		}
		kernels[i] = n.kernel
	}
	return kernels, nil
}
