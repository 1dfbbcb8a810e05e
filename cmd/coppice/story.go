package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// story tells of a job's waits, restarts, moves and warnings, each once.
type story struct {
	say func(string)
	// stop ends the polling, and may be repeated.
	stop func()
	// newest is when the newest attempt that it has seen started.
	newest          int64
	reason, warning string
	outage          bool
}

// narrate first looks at the job after a while, so that a quick one goes without a word.
func narrate(ctx context.Context, job jobclient.Job, say func(string)) *story {
	ctx, cancel := context.WithCancel(ctx)
	var polling sync.WaitGroup
	s := &story{say: say, stop: func() {
		cancel()
		polling.Wait()
	}}
	polling.Go(func() {
		wake.Every(ctx, patience, func() {
			asking, cancel := context.WithTimeout(ctx, 5*time.Second)
			defer cancel()
			switch shown, err := job.Show(asking); {
			case err == nil:
				if s.outage {
					say("The masters answer again.")
				}
				s.outage = false
				s.see(shown.GetJob())
			case ctx.Err() == nil && !s.outage && !transport.Final(err):
				s.outage = true
				say(fmt.Sprintf("Still waiting for %s, which goes on: %v", job, err))
			}
		})
	})
	return s
}

// finish tells what happened since the last look.
func (s *story) finish(job *pb.Job) {
	s.stop()
	s.see(job)
}

func (s *story) see(job *pb.Job) {
	status := view.JobOf(job)
	for i, attempt := range job.GetAttempts() {
		if attempt.GetStarted() <= s.newest {
			continue
		}
		if i > 0 {
			s.say(change(status.Name(), job.GetAttempts()[i-1], attempt))
		} else if s.reason != "" {
			s.say(fmt.Sprintf("%s has started on %s.", status.Name(), attempt.GetNode()))
		}
		s.newest, s.reason = attempt.GetStarted(), ""
	}
	if job.GetState() == "queued" && job.GetReason() != s.reason {
		s.reason = job.GetReason()
		s.say(status.Why())
	}
	if warning := job.GetWarning(); warning != "" && warning != s.warning {
		s.say("Warning: " + warning)
	}
	s.warning = job.GetWarning()
}

func change(name string, from, to *pb.JobAttempt) string {
	text := fmt.Sprintf("%s has left %s (%s), and is now on %s", name, from.GetNode(), from.GetOutcome(), to.GetNode())
	if to.GetResumed() {
		return text + ", from its checkpoint."
	}
	return text + "."
}
