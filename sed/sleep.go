package sed

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/power/actuator"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// sleepLimit is how long the machine has to fall asleep after its command.
const sleepLimit = 2 * time.Minute

// keepBedtime is the SeD's side of going to sleep: it says what it runs and holds, says when it is
// empty, and runs its command once in each round.
func (d *daemon) keepBedtime(ctx context.Context) {
	var told *pb.Doze
	tell := func(doze *pb.Doze) {
		if !proto.Equal(doze, told) {
			told = doze
			d.tree.Update(func(m *pb.Member) { m.Doze = doze })
		}
	}
	wake.While(ctx, tickPeriod, d.bedtimeDue, func() bool {
		s := d.standing.Load()
		bedtime := s.GetBedtime()
		if bedtime == nil || d.node.Config.SleepCommand == "" {
			tell(nil)
			return false
		}
		if told.GetRound() == bedtime.GetRound() && told.GetStage() >= pb.DozeStage_DOZE_STAGE_COMMANDED {
			return false
		}
		if tell(d.examine(s.Standing)); bedtime.GetNow() && told.GetStage() == pb.DozeStage_DOZE_STAGE_EMPTY {
			tell(&pb.Doze{Round: bedtime.GetRound(), Stage: pb.DozeStage_DOZE_STAGE_COMMANDED})
			tell(d.sleep(ctx, bedtime.GetRound()))
		}
		return true
	})
}

func (d *daemon) examine(s *pb.Standing) *pb.Doze {
	doze := &pb.Doze{Round: s.GetBedtime().GetRound()}
	var empty bool
	d.step(func(now time.Time) {
		running := d.ledger.Running()
		for _, entry := range running {
			if entry.Shell.(*attempt).saver.Load() != nil && entry.GetMobility() == pb.Mobility_MOBILITY_UNSPECIFIED {
				i := slices.IndexFunc(doze.Use, func(u *pb.Use) bool { return u.GetNeed() == entry.Need })
				if i < 0 {
					i, doze.Use = len(doze.Use), append(doze.Use, &pb.Use{Need: entry.Need})
				}
				doze.Use[i].Calls++
			} else if now.Sub(entry.Arrived) >= startTime {
				// A younger one may end in a moment, or has yet to show that it takes checkpoints.
				doze.Hindrance = "it runs calls that cannot move"
			}
		}
		// A SeD is the only member of its subtree.
		orphans := slices.ContainsFunc(d.tree.Members()[0].GetSessions(), (*pb.Session).GetOrphaned)
		empty = len(running) == 0 && d.ledger.Delivered() && !orphans && !d.stopping
	})
	holds, pinned := d.data.Holding()
	if pinned {
		doze.Hindrance = "it holds pinned data"
	}
	if empty && !holds && s.GetDrained() {
		doze.Stage = pb.DozeStage_DOZE_STAGE_EMPTY
	}
	return doze
}

// sleep returns when the machine has woken, or has failed to sleep.
func (d *daemon) sleep(ctx context.Context, round uint64) *pb.Doze {
	d.node.Log.Info("runs its sleep command")
	// No pause shorter than this takes the SeD out of the tree.
	gap := transport.DetectionTime(d.node.Config.Detector) / 2
	switch err := actuator.Sleep(ctx, d.node.Config.SleepCommand, d.node.Creds.Name, gap, sleepLimit); {
	case ctx.Err() != nil:
		return &pb.Doze{Round: round, Stage: pb.DozeStage_DOZE_STAGE_COMMANDED}
	case err != nil:
		d.node.Log.Warn("does not sleep", "error", err)
		return &pb.Doze{Round: round, Stage: pb.DozeStage_DOZE_STAGE_FAILED, Hindrance: err.Error()}
	}
	d.node.Log.Info("has woken")
	return &pb.Doze{Round: round, Stage: pb.DozeStage_DOZE_STAGE_WOKEN}
}
