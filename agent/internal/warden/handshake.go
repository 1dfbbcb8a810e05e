package warden

import (
	"cmp"
	"fmt"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// drainLimit is how long a SeD has to empty itself for the policy. An admin's request waits for good.
	drainLimit = 10 * time.Minute
	// commandLimit is beyond the SeD's own limit, so it only ends a round that the SeD has lost track of.
	commandLimit = 5 * time.Minute
	// A SeD that was left awake is asked again after the idle time, but no sooner than leastRetry, and
	// one that has failed to sleep after failureRetry.
	leastRetry   = 2 * time.Second
	failureRetry = time.Hour
	// wakeFactor times the wake time is how long a machine has to come back.
	wakeFactor = 2
)

// ask begins a round.
func (s *scene) ask(name string, byHand bool) {
	m, c := s.present[name], s.present[name].GetCapacity()
	offer := &pb.Member{
		Peer: m.GetPeer(), Role: m.GetRole(), Parent: m.GetParent(), Services: m.GetServices(), Labels: m.GetLabels(), Folders: m.GetFolders(),
		Speed: m.GetSpeed(), Plug: m.GetPlug(),
		Capacity: &pb.Capacity{Slots: c.GetSlots(), Cores: c.GetCores(), Memory: c.GetMemory(), Resources: c.GetResources(), Board: c.GetBoard()},
	}
	phase := records.Asked
	if byHand {
		phase = records.Draining
	}
	s.notes[name].reason = ""
	s.record(name, records.Sleeper{Round: s.random.Uint64() | 1, ByHand: byHand, Offer: records.Offer{Member: offer}}, phase)
	s.around().leave(m)
}

// leaveAwake ends a round before its command, or keeps one from beginning.
func (s *scene) leaveAwake(name, reason string) {
	n := s.notes[name]
	n.reason, n.retry = wording.Clip(reason, events.MaxMessage), s.Now.Add(max(s.settings.Idle, leastRetry))
	if s.sleepers[name].Phase != records.Up {
		s.record(name, records.Sleeper{}, records.Up)
	}
}

// giveUp is leaveAwake for something that the admin should mend.
func (s *scene) giveUp(name, reason string) {
	s.leaveAwake(name, reason)
	s.notes[name].retry = s.Now.Add(failureRetry)
	s.log(events.Power, s.present[name], "does not sleep: "+reason)
}

// advance takes a SeD to its next phase, if that is due.
func (s *scene) advance(name string) {
	sleeper, m, n := s.sleepers[name], s.present[name], s.notes[name]
	var doze *pb.Doze
	if m.GetDoze().GetRound() == sleeper.Round {
		doze = m.GetDoze()
	}
	switch {
	case n == nil:
		s.record(name, sleeper, records.Up) // it has been removed from the grid
	case sleeper.Phase >= records.Commanded:
		s.watchSleep(name, doze)
	case m == nil:
		if s.Now.Sub(n.seen) > gatherTime {
			s.leaveAwake(name, "it went down before it could sleep")
		}
	case !sleeper.Is(m):
		s.leaveAwake(name, "it restarted before it could sleep")
	case !sleeper.ByHand && s.SeDs[name].Drained:
		s.leaveAwake(name, "")
	case !sleeper.ByHand && doze.GetHindrance() != "":
		s.leaveAwake(name, doze.GetHindrance())
	case !sleeper.ByHand && s.Now.Sub(n.entered) > drainLimit:
		s.giveUp(name, fmt.Sprintf("it was not empty after %s; see its log", drainLimit))
	case doze == nil:
	case sleeper.Phase == records.Asked && !s.fitsElsewhere(doze.GetUse()):
		s.leaveAwake(name, "no other SeD that is awake has room for its calls")
	case sleeper.Phase == records.Asked:
		s.record(name, sleeper, records.Draining)
	// A start that was logged after the sleep would make a failure of that.
	case doze.GetStage() == pb.DozeStage_DOZE_STAGE_EMPTY && s.SeDs[name].Running == m.GetPeer().GetIncarnation():
		if reason := s.around().obstacle(m); reason != "" {
			s.leaveAwake(name, reason)
			return
		}
		s.record(name, sleeper, records.Commanded)
		if sleeper.ByHand {
			s.log(events.Sleep, m, "goes to sleep, at an admin's request")
		} else {
			s.log(events.Sleep, m, "goes to sleep, since the grid can spare it")
		}
	}
}

// fitsElsewhere reports whether the free slots of the SeDs that stay would take some calls.
func (s *scene) fitsElsewhere(use []*pb.Use) bool {
	taken := make(map[string]int)
	for _, u := range use {
		need, calls := u.GetNeed(), int(u.GetCalls())
		for _, name := range s.names {
			m := s.present[name]
			if m == nil || s.sleepers[name].Phase != records.Up || !ledger.Wanted(m, need) {
				continue
			}
			if weight := ledger.Weight(m, need); weight > 0 {
				n := min(calls, ledger.Room(m, need), (int(m.GetCapacity().GetFreeSlots())-taken[name])/weight)
				calls, taken[name] = calls-n, taken[name]+n*weight
			}
		}
		if calls > 0 {
			return false
		}
	}
	return true
}

// watchSleep follows a SeD from its command on. One that is in the tree with no word of having slept
// has yet to, whatever its phase: a new leader may have taken it for asleep while it looked for a parent.
func (s *scene) watchSleep(name string, doze *pb.Doze) {
	sleeper, m, n := s.sleepers[name], s.present[name], s.notes[name]
	waited, limit := s.Now.Sub(n.entered), wakeFactor*s.settings.WakeTime
	switch {
	case m != nil && (!sleeper.Is(m) || doze.GetStage() == pb.DozeStage_DOZE_STAGE_WOKEN):
		s.record(name, sleeper, records.Up)
		s.log(events.Wake, m, "has woken")
	case m != nil && (doze.GetStage() == pb.DozeStage_DOZE_STAGE_FAILED || sleeper.Phase == records.Commanded && waited > commandLimit):
		s.giveUp(name, cmp.Or(doze.GetHindrance(), fmt.Sprintf("it still runs after %s; see its log", commandLimit)))
		s.log(events.Wake, m, "has stayed awake")
	case m == nil && sleeper.Phase == records.Commanded && sleeper.Recalled:
		s.record(name, sleeper, records.Waking)
	case m == nil && sleeper.Phase == records.Commanded:
		s.record(name, sleeper, records.Asleep)
	case sleeper.Phase == records.Waking && waited > limit:
		s.record(name, sleeper, records.Unwoken)
		s.log(events.Power, sleeper.Offer.Member, fmt.Sprintf("has not woken within %s, so others are woken in its place; %s", limit, s.around().advice(sleeper.Offer.Member)))
	}
}

// callBack wakes a SeD, or ends a round that has not come to its command.
func (s *scene) callBack(name string) {
	switch sleeper := s.sleepers[name]; sleeper.Phase {
	case records.Asked, records.Draining:
		s.leaveAwake(name, "")
	case records.Commanded:
		sleeper.Recalled = true
		s.record(name, sleeper, records.Commanded)
	case records.Asleep, records.Unwoken:
		s.record(name, sleeper, records.Waking)
	}
}

// Sleep is an admin's request that a SeD of the view sleep.
func (w *Warden) Sleep(v View, name string) (*Outcome, error) {
	s := w.scene(v)
	switch sleeper, m := s.sleepers[name], s.present[name]; {
	case sleeper.Phase >= records.Waking || sleeper.Recalled:
		return nil, fault.New(fault.Conflict, "%s is being woken; try again once it runs, which you can wait for with: coppice node wake --wait %[1]s", name)
	case sleeper.Phase != records.Up:
		sleeper.ByHand = true
		s.record(name, sleeper, max(sleeper.Phase, records.Draining))
	case m == nil:
		return nil, fault.New(fault.Conflict, "%s is down, so it cannot be told to sleep; see: coppice doctor", name)
	default:
		if reason := s.around().obstacle(m); reason != "" {
			return nil, fault.New(fault.Conflict, "%s cannot sleep: %s", name, reason)
		}
		s.ask(name, true)
	}
	return s.out, nil
}

// Wake is an admin's request that a SeD of the view be awake.
func (w *Warden) Wake(v View, name string) (*Outcome, error) {
	s := w.scene(v)
	if s.sleepers[name].Phase == records.Up && s.present[name] == nil && !s.gathering() {
		return nil, fault.New(fault.Conflict, "%s is down, and was not put to sleep; start it on its machine", name)
	}
	s.callBack(name)
	s.rouse(name)
	return s.out, nil
}
