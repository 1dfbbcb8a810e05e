package supervisor

import (
	"context"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/wake"
)

// movePatience is how long a move waits for a slot, or for trouble at its target to pass.
const movePatience = 10 * time.Second

// journey follows a move that somebody waits for. Supervisor.mu guards it.
type journey struct {
	from, to string
	news     wake.Signal
	// left says that the attempt has. at is where the next was sent, and trouble the last thing that went wrong.
	left        bool
	at, trouble string
	over        bool
	err         error
}

func (j *journey) note(e calls.Event) {
	switch {
	case j == nil || j.over:
		return
	case e.Kind == calls.Moved:
		j.left = true
	case e.Kind == calls.Stayed:
		j.end(fault.New(fault.Failed, "it stays on %s: %s", j.from, e.Message))
	case !j.left && e.Kind == calls.Lost:
		j.end(fault.New(fault.Lost, "it was lost before it could move: %s", e.Message))
	case !j.left:
		return
	case e.Kind == calls.Started:
		j.at = e.Node
	case e.Kind == calls.Returned:
		j.at = ""
	case e.Kind == calls.Lost:
		j.at, j.trouble = "", " ("+e.Message+")"
	case e.Kind == calls.Warned:
		j.trouble = " (" + e.Message + ")"
	case e.Kind == calls.Resumed, e.Kind == calls.Progressed:
		j.arrive()
	default:
		return
	}
	j.news.Raise()
}

func (j *journey) arrive() {
	switch {
	case j.at == "":
		j.end(fault.New(fault.Failed, "it has left %s with a checkpoint, and now waits for a SeD that can resume it%s", j.from, j.trouble))
	case j.at == j.from || j.to != "" && j.at != j.to:
		j.end(fault.New(fault.Failed, "its target did not take it%s, so it was sent to %s, with no work lost", j.trouble, j.at))
	default:
		j.end(nil)
	}
}

// finish says that the call has ended.
func (j *journey) finish() {
	if j != nil && j.left {
		j.arrive()
	} else if j != nil {
		j.end(fault.New(fault.Conflict, "it ended before it could move"))
	}
}

func (j *journey) end(err error) {
	if !j.over {
		j.over, j.err = true, err
		j.news.Raise()
	}
}

// Move has a call checkpoint and go on at another SeD, or at the one named. It returns once the call
// is there, or says why it is not. If ctx ends first, the move is given up.
func (s *Supervisor) Move(ctx context.Context, c *Call, to string) (err error) {
	j := &journey{to: to, news: wake.NewSignal()}
	s.step(func(now time.Time) {
		if err = s.machine.Move(now, &c.Call, to); err == nil {
			c.journey, j.from = j, c.Placement().Peer.GetName()
		}
	})
	for over := err != nil; !over; {
		late := false
		select {
		case <-j.news:
		case <-time.After(movePatience):
			late = true
		case <-ctx.Done():
		}
		s.step(func(time.Time) {
			switch obstacle := s.machine.Obstacle(&c.Call); {
			case ctx.Err() != nil:
				j.end(context.Cause(ctx))
			case late && j.left && j.at == "":
				j.arrive()
			case late && j.left && j.trouble != "":
				j.end(fault.New(fault.Failed, "it has left %s with a checkpoint, and has yet to resume on %s%s", j.from, j.at, j.trouble))
			case late && obstacle != "":
				j.end(fault.New(fault.NoService, "it stays on %s, since there is no slot to move to: %s", j.from, obstacle))
			}
			if over, err = j.over, j.err; over && c.journey == j {
				if c.journey = nil; !j.left {
					s.machine.Settle(&c.Call)
				}
			}
		})
	}
	return err
}

// Rebind has a call that waits, and is bound to a SeD, wait for another.
func (s *Supervisor) Rebind(c *Call, node string) {
	s.step(func(now time.Time) { s.machine.Rebind(now, &c.Call, node) })
}

// SetInterval changes the time between a call's checkpoints.
func (s *Supervisor) SetInterval(c *Call, every time.Duration) {
	s.step(func(time.Time) { s.machine.SetInterval(&c.Call, every) })
}
