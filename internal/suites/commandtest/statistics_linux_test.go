package commandtest

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// awaitJob waits for a job to be as the leader's own RPC shows it.
func (r *rig) awaitJob(id uint64, what string, done func(*pb.Job) bool) (job *pb.Job) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("job %d %s", id, what), func() bool {
		shown, err := transport.Ask(r.t.Context(), r.Admin.Masters, pb.NewJobServiceClient, pb.JobServiceClient.Show, &pb.ShowRequest{Id: id})
		job = shown.GetJob()
		return err == nil && done(job)
	})
	return job
}

// hasBurned tests for the usage of so many runs of burn.py. The times in /proc are rounded down.
func hasBurned(runs int) func(*pb.Job) bool {
	return func(job *pb.Job) bool {
		return time.Duration(job.GetStatistics().GetCpu()) >= time.Duration(runs)*470*time.Millisecond && job.GetStatistics().GetPeakMemory() >= 64<<20
	}
}

func (r *rig) checkBurned(job *pb.Job, runs int) {
	r.t.Helper()
	if s := job.GetStatistics(); !hasBurned(runs)(job) || time.Duration(s.GetCpu()) > time.Duration(runs)*930*time.Millisecond ||
		s.GetPeakMemory() > 96<<20 || s.GetRun() < s.GetCpu() || s.GetWait() <= 0 {
		r.t.Errorf("%d runs of half a second and 64 MiB came to %v", runs, s)
	}
}

func TestStatisticsOutlastMovesSeDsAndLeaders(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Masters: 3})
	first := r.sed("s1")
	r.do("run", "--detach", "--checkpoint", "files", "--checkpoint-every", "100ms", "--input", "burn.py", "--", "python3", "burn.py", r.gate())
	live := r.awaitJob(1, "shows its usage while it runs", hasBurned(1))
	r.checkBurned(live, 1)

	second := r.sed("s2")
	r.do("job", "migrate", "1", "--to", "s2")
	moved := r.awaitJob(1, "has burned again", hasBurned(2))
	if s := moved.GetStatistics(); s.GetSaved() < live.GetStatistics().GetRun()/2 || s.GetLost() != 0 {
		t.Errorf("after a move it has %v", s)
	}
	r.awaitCheckpoint("1")
	second.Kill()
	r.awaitHistory("1", "s1 moved, s2 resumed lost, s1 resumed running")
	r.awaitJob(1, "has burned a third time", hasBurned(3))

	r.Leader().Kill()
	r.openGate()
	job := r.awaitJob(1, "succeeds", func(job *pb.Job) bool { return job.GetState() == "succeeded" })
	r.checkBurned(job, 3)
	s, lost := job.GetStatistics(), job.GetAttempts()[1]
	newest := lost.GetMarks()[len(lost.GetMarks())-1]
	if s.GetLost() != lost.GetEnded()-newest.GetTime() || s.GetSaved() != moved.GetStatistics().GetSaved()+newest.GetTime()-lost.GetStarted() ||
		s.GetPaused() <= 0 || s.GetPaused() >= s.GetRun() || newest.GetSize() < 1000 || lost.GetCheckpoints() < 2 {
		t.Errorf("it has %v, and lost the attempt %v", s, lost)
	}

	// Nothing records this one's usage while it runs, so the SeD's last word must, once that is dead.
	r.do("run", "--detach", "--input", "burn.py", "--", "python3", "burn.py", "never")
	r.awaitJob(2, "has burned", hasBurned(1))
	first.Kill()
	unsaved := r.awaitJob(2, "is lost", func(job *pb.Job) bool { return job.GetState() == "queued" })
	if r.checkBurned(unsaved, 1); unsaved.GetStatistics().GetLost() != unsaved.GetStatistics().GetRun() || unsaved.GetStatistics().GetSaved() != 0 {
		t.Errorf("without checkpoints it has %v", unsaved.GetStatistics())
	}
	if again := r.awaitJob(1, "shows", func(*pb.Job) bool { return true }); !proto.Equal(again, job) {
		t.Errorf("a job that has ended went from %v to %v", job, again)
	}
}

func TestAnArraySumsUpItsTasks(t *testing.T) {
	t.Parallel()
	r := newRig(t, testgrid.Options{Masters: 3})
	r.sed("s1", "COPPICE_SLOTS=2")
	// Two tasks end at once, and the third runs until it is cancelled under another leader.
	r.do("run", "--detach", "--array", "1-3", "--input", "burn.py", "--", "sh", "-c", `python3 burn.py $([ $COPPICE_TASK_INDEX = 3 ] && echo never || echo .)`)
	r.checkBurned(r.awaitJob(1, "has burned three times", func(job *pb.Job) bool { return job.GetTasks().GetSucceeded() == 2 && hasBurned(3)(job) }), 3)
	r.Leader().Kill()
	r.awaitJob(1, "shows that to the next leader", hasBurned(3))
	r.do("job", "cancel", "1")
	r.checkBurned(r.awaitJob(1, "is cancelled", func(job *pb.Job) bool { return job.GetState() == "cancelled" }), 3)
}
