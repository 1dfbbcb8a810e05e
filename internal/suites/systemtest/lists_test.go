//go:build unix

package systemtest

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
	pb "github.com/coppice-grid/coppice/proto"
)

// spansOf gives a page as in "1/3 s1 succeeded", with a last line "more" if there are.
func spansOf(a array, request *pb.ListSpansRequest) (lines []string) {
	page, err := askJobs(a, pb.JobServiceClient.ListSpans, request)
	must(a.t, err)
	for _, s := range page.GetSpans() {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%d/%s %s %s", s.GetJob(), s.GetTask(), s.GetUser(), s.GetAttempt().GetOutcome())))
	}
	if page.GetMore() {
		lines = append(lines, "more")
	}
	return lines
}

func TestListsShowAUserOnlyTheirOwn(t *testing.T) {
	g, b := start(t, "m1"), board(t.TempDir())
	g.AwaitNode(g.Node("sed", "s1", "COPPICE_SLOTS=8").Start().Name)
	_, anns := g.User("ann")
	_, bobs := g.User("bob")
	bob := submitArray(t, bobs, "task", &pb.SubmitRequest{Array: "7", Title: "Secret Plan"}, taskInput{Board: b})
	bob.finish()
	ann := submitArray(t, anns, "task", &pb.SubmitRequest{Array: "1-4", Title: "Open Plan", CheckpointEvery: int64(20 * time.Millisecond)}, taskInput{Board: b, Hold: []int{1, 2, 4}})
	admin, ever := array{t, g.Admin, ann.id}, int64(math.MaxInt64)
	running := []string{"2/1 ann", "2/2 ann", "2/4 ann"}
	testenv.Eventually(t, "three tasks run, and one has ended", func() bool {
		return slices.Equal(spansOf(ann, &pb.ListSpansRequest{Window: ever}), append(running, "2/3 ann succeeded"))
	})
	same := func(got []string, want ...string) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	same(spansOf(ann, &pb.ListSpansRequest{}), running...)
	same(spansOf(bob, &pb.ListSpansRequest{Window: ever}), "1/7 bob succeeded")
	same(spansOf(admin, &pb.ListSpansRequest{Window: ever, Skip: 2, Limit: 2}), "2/4 ann", "2/3 ann succeeded", "more")
	same(spansOf(admin, &pb.ListSpansRequest{Window: ever, Skip: 4}), "1/7 bob succeeded")

	titles := func(a array, request *pb.ListJobsRequest) (titles []string) {
		page, err := askJobs(a, pb.JobServiceClient.ListJobs, request)
		must(t, err)
		for _, job := range page.GetJobs() {
			titles = append(titles, job.GetTitle())
		}
		return titles
	}
	same(titles(ann, &pb.ListJobsRequest{Search: "PLAN"}), "Open Plan")
	same(titles(ann, &pb.ListJobsRequest{Search: "bob"}))
	same(titles(admin, &pb.ListJobsRequest{Search: "plan", Everyone: true}), "Open Plan", "Secret Plan")
	same(titles(admin, &pb.ListJobsRequest{Search: "plan bob", Everyone: true}), "Secret Plan")

	tasks := func(request *pb.ListTasksRequest) (indexes []string) {
		request.Id = ann.id
		page, err := askJobs(ann, pb.JobServiceClient.ListTasks, request)
		must(t, err)
		for _, task := range page.GetTasks() {
			indexes = append(indexes, fmt.Sprint(task.GetJob().GetTask()))
		}
		return append(indexes, fmt.Sprint(page.GetMore()))
	}
	same(tasks(&pb.ListTasksRequest{Running: true}), "1", "2", "4", "false")
	same(tasks(&pb.ListTasksRequest{Running: true, Skip: 1, Limit: 1}), "2", "true")

	_, err := askJobs(bob, pb.JobServiceClient.ListTasks, &pb.ListTasksRequest{Id: ann.id, Running: true})
	wantError(t, err, fault.NotFound, "you have no job")
	_, err = askJobs(bob, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{Search: "plan", Everyone: true})
	wantError(t, err, fault.Denied, "only an admin")
	_, err = askJobs(bob, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{Search: strings.Repeat("é", 201)})
	wantError(t, err, fault.Invalid, "fewer words")
	_, err = askJobs(bob, pb.JobServiceClient.ListSpans, &pb.ListSpansRequest{Window: -1})
	wantError(t, err, fault.Invalid, "negative")
	_, err = askJobs(bob, pb.JobServiceClient.ListSpans, &pb.ListSpansRequest{Skip: math.MaxUint32})
	wantError(t, err, fault.Invalid, "only the latest")

	// Go services share their SeD's process, so they have times but no usage.
	ann.await("stands still for checkpoints", nil, func(job *pb.Job) bool { return job.GetStatistics().GetPaused() > 0 })
	b.open()
	if job, _ := ann.finish(); job.GetStatistics().GetRun() <= job.GetStatistics().GetPaused() || job.GetStatistics().GetCpu() != 0 || job.GetStatistics().GetPeakMemory() != 0 {
		t.Errorf("the array has %v", job.GetStatistics())
	}
	same(tasks(&pb.ListTasksRequest{Limit: 1}), "3", "true")
	same(tasks(&pb.ListTasksRequest{Running: true}), "false")
}
