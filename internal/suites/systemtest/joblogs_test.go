//go:build unix

package systemtest

import (
	"io"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// logs copies what a command wrote to its standard output.
func (a array) logs(request *pb.LogsRequest, to io.Writer) error {
	ctx := patient(a.t)
	request.Id = a.id
	return a.grid.Masters.Do(ctx, func(conn *transport.Conn) error {
		stream, err := pb.NewJobServiceClient(conn).Logs(ctx, request)
		if err != nil {
			return err
		}
		return transport.Each(stream, func(response *pb.LogsResponse) error {
			request.From = response.GetPiece().GetNext()
			_, err := to.Write(response.GetPiece().GetStdout())
			return err
		})
	})
}

func (a array) printed(request *pb.LogsRequest) string {
	a.t.Helper()
	var text strings.Builder
	must(a.t, a.logs(request, &text))
	return text.String()
}

func shellSpec(script string) command.Spec {
	return command.Spec{Version: command.Version, Args: command.Texts([]string{"sh", "-c", script})}
}

func TestFailedCommandKeepsItsLogAndExitCode(t *testing.T) {
	g := start(t, "m1", "COMMANDS=1")
	a := submitArray(t, g.Admin, command.Service, &pb.SubmitRequest{}, shellSpec("yes | head -n 100000; exit 3"))
	if text := a.printed(&pb.LogsRequest{}); text != "" {
		t.Errorf("a queued command printed %q", text)
	}
	g.Node("sed", "s1").Start()
	want := strings.Repeat("y\n", 100_000)
	if followed, stored := a.printed(&pb.LogsRequest{Follow: true}), a.printed(&pb.LogsRequest{}); followed != want || stored != want {
		t.Errorf("%d bytes were followed, and %d are stored", len(followed), len(stored))
	}
	shown := a.show(nil)
	var result command.Result
	if a.result(shown, &result); shown.GetJob().GetExitCode() != 3 || shown.GetError().GetKind() != string(fault.Failed) || shown.GetJob().GetReason() != result.Failure {
		t.Errorf("got %v, for the failure %q", shown, result.Failure)
	}
}

func TestCancelledCommandsKeepTheirLogs(t *testing.T) {
	g := start(t, "m1(s1 s2)", "COMMANDS=1")
	a := submitArray(t, g.Admin, command.Service, &pb.SubmitRequest{Array: "1-3"}, shellSpec("echo begun; sleep 600"))
	wantError(t, a.logs(&pb.LogsRequest{}, io.Discard), fault.Invalid, "name one of its tasks")
	running := []*pb.LogsRequest{{Task: new(uint32(1))}, {Task: new(uint32(2))}}
	for _, request := range running {
		testenv.Eventually(t, "the task prints", func() bool { return a.printed(&pb.LogsRequest{Task: request.Task}) == "begun\n" })
	}
	if job, err := a.cancel(); job.GetState() != "cancelled" || job.GetTasks().GetCancelled() != 3 {
		t.Fatalf("got %v, %v", job, err)
	}
	for _, request := range running {
		if text := a.printed(request); text != "begun\n" {
			t.Errorf("task %d has the log %q", request.GetTask(), text)
		}
	}
	if text := a.printed(&pb.LogsRequest{Task: new(uint32(3)), Follow: true}); text != "" {
		t.Errorf("a task that never ran printed %q", text)
	}
}
