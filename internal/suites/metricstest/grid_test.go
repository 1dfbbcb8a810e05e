//go:build unix

package metricstest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestValuesFollowTheWork(t *testing.T) {
	t.Parallel()
	store := filepath.Join(t.TempDir(), "store")
	r := start(t, testgrid.Options{Tree: "m1(s1)", Stores: []string{store}})
	ctx := t.Context()
	c, user := r.User("secret-user")
	r.await("s1", "sed_attempts_total service=echo is 0", "sed_slots is 1", "sed_slots_busy is 0", "sed_data_copies is 0")

	_, err := client.Call[string](ctx, c, "echo", "secret-input")
	must(t, err)
	if _, err := client.Call[string](ctx, c, "echo", ""); err == nil {
		t.Fatal("the call was to fail")
	}
	r.await("s1", "sed_attempts_total service=echo outcome=succeeded is 1", "sed_attempts_total service=echo outcome=failed is 1", "sed_attempt_duration_seconds is 2")

	held, err := c.Submit(ctx, "hold", nil, often, client.Key("secret-key"))
	must(t, err)
	r.await("s1", "sed_slots_busy is 1", "sed_slots_free is 0", "sed_checkpoint_duration_seconds above 1", "sed_checkpoint_bytes_total above 0",
		"sed_checkpoint_sent_bytes_total above 0", "sed_checkpoint_failures_total is 0")
	r.await("m1", "jobs state=running is 1", "jobs_longest_wait_seconds is 0", "grid_slots is 1", "grid_slots_busy is 1", "grid_slots_free is 0", "store_copy_up copy=file://"+store+" is 1")

	// No directory can be made where a file is.
	must(t, os.Rename(store, store+".away"))
	testenv.Eventually(t, "a file is in the store's place", func() bool { return os.RemoveAll(store) == nil && os.WriteFile(store, nil, 0o600) == nil })
	r.await("s1", "sed_checkpoint_failures_total above 0")
	r.await("m1", "store_copy_up is 0")
	must(t, os.Remove(store))
	must(t, os.Rename(store+".away", store))
	must(t, c.CancelJob(ctx, held))
	r.await("s1", "sed_attempts_total service=hold outcome=dropped is 1", "sed_attempt_duration_seconds service=hold is 0", "sed_slots_busy is 0")

	// Jobs wait while the only SeD is drained.
	r.drain("s1", true)
	r.await("s1", "sed_drained is 1")
	input, err := codec.Encode("secret-input")
	must(t, err)
	_, err = new(jobclient.Submitter).Submit(ctx, user.Masters, &pb.SubmitRequest{Need: &pb.Need{Service: "echo"}, Array: "1-3", CrashLimit: 1, Title: "secret-title"}, input)
	must(t, err)
	_, err = c.Submit(ctx, "echo", "")
	must(t, err)
	r.await("m1", "jobs state=queued is 2", "jobs state=running is 0", "tasks state=queued is 3", "jobs_longest_wait_seconds above 0.1", "grid_nodes node_role=sed state=drained is 1")
	for _, node := range []string{"m1", "s1"} {
		text, err := r.text(node)
		if must(t, err); strings.Contains(string(text), "secret") {
			t.Errorf("%s tells of a user:\n%s", node, text)
		}
	}
	r.drain("s1", false)
	r.await("m1", "jobs is 0", "tasks is 0", "jobs_longest_wait_seconds is 0",
		"jobs_ended_total state=succeeded is 1", "jobs_ended_total state=failed is 1", "jobs_ended_total state=cancelled is 1")

	datum, err := client.Put(ctx, c, "datum", client.Pinned("s1"))
	must(t, err)
	_, err = client.Call[string](ctx, c, "echo", datum)
	must(t, err)
	r.await("s1", "sed_data_copies is 1", "sed_data_bytes above 0", "sed_data_hits_total is 1", "sed_data_misses_total is 0")
	r.AwaitNode(r.Node("sed", "s2").Start().Name)
	datum, err = client.Call[client.Data[string]](ctx, c, "echo", "datum", client.Keep(), client.On("s1"))
	must(t, err)
	_, err = client.Call[string](ctx, c, "echo", datum, client.On("s2"))
	must(t, err)
	r.await("s2", "sed_data_hits_total is 0", "sed_data_misses_total is 1")

	r.drain("s1", true)
	client.Go[any](ctx, c, "hold", nil, often)
	r.await("s2", "sed_checkpoint_duration_seconds above 0")
	r.drain("s1", false)
	r.drain("s2", true)
	r.await("s2", "sed_attempts_total service=hold outcome=moved is 1")
}

func (r rig) drain(name string, drained bool) {
	r.t.Helper()
	_, err := transport.Ask(r.t.Context(), r.Admin.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.DrainNode, &pb.DrainNodeRequest{Name: name, Resume: !drained})
	must(r.t, err)
}

func TestValuesFollowTheNodes(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{Tree: "m1(a1(s1))", Env: []string{"COPPICE_DETECTION_TIME=1s", "COPPICE_WAKE_COMMAND=true"}})
	sleeper := r.Node("sed", "s2", "COPPICE_PARENT=m1", "COPPICE_WATTS=idle=100,busy=200,asleep=10", "COPPICE_SLEEP_COMMAND=kill -KILL $COPPICE_NODE_PID")
	r.AwaitNode(sleeper.Start().Name)
	r.awaitTargets("a1/agent/m1 m1/master/m1 s1/sed/m1 s2/sed/m1")
	r.await("a1", "children is 1")
	r.await("s1", "parent_attached is 1", "parent_round_trip_seconds above 0")
	r.await("s2", "sed_slots is 1")
	r.await("m1", "scrape_connections is 3", "power_watts is 100", "power_managed is 0", "energy_used_joules_total above 0", "energy_saved_joules_total is 0")

	r.Process("a1").Freeze()
	r.await("s1", "parent_attached is 1", "parent_suspicions_total above 0", "reattachments_total above 0")
	r.await("m1", "child_suspicions_total above 0", "children is 2", "grid_nodes node_role=agent state=down is 1", "grid_nodes node_role=agent state=running is 0")
	r.Process("a1").Kill()
	r.awaitRefusal("a1", "status 503", "cannot scrape a1: it is down")

	must(t, r.Admin.SleepNode(t.Context(), "s2", false))
	r.await("m1", "grid_nodes node_role=sed state=asleep is 1", "grid_slots is 1", "power_watts is 10", "energy_saved_joules_total above 0")
	r.awaitTargets("a1/agent/m1 m1/master/m1 s1/sed/m1")
	if s, err := r.scrape("s2"); len(s) > 0 || err != nil {
		t.Errorf("a SeD that sleeps gave %d metrics and %v", len(s), err)
	}

	_, err := r.Admin.RemoveNode(t.Context(), "a1")
	must(t, err)
	r.awaitTargets("m1/master/m1 s1/sed/m1")
	for _, name := range []string{"a1", "nobody", "<b>\xff\n", strings.Repeat("s", 5000)} {
		r.awaitRefusal(name, "status 404", "coppice status")
	}
}

func TestLabelsAreBounded(t *testing.T) {
	t.Parallel()
	r := start(t, testgrid.Options{})
	r.AwaitNode(r.Prepare("many", "s1").Start().Name)
	c := r.Client()
	for i := range manyServices {
		_, err := client.Call[int](t.Context(), c, fmt.Sprint("service-", i), nil)
		must(t, err)
	}
	r.await("s1", fmt.Sprint("sed_attempts_total is ", manyServices), "sed_attempts_total service=service-0 is 1")
	s, err := r.scrape("s1")
	must(t, err)
	if n := len(s["coppice_sed_attempt_duration_seconds"].GetMetric()); n != 32+1 {
		t.Errorf("%d services have %d labels; want 32, and one for all others", manyServices, n)
	}

	paths := []string{"/secret-%d", "/api/v1/jobs/%d", "/api/v1/secret/%d", "/metrics?node=secret-%d", "/metrics/secret-%d"}
	series := func(round int) int {
		for _, path := range paths {
			_, _ = r.Get(r.address, fmt.Sprintf(path, round)) // whatever the answer is, it counts
		}
		text, err := r.text("m1")
		if must(t, err); strings.Contains(string(text), "secret") {
			t.Errorf("a label holds a request's text:\n%s", text)
		}
		return strings.Count(string(text), "\ncoppice_http_requests_total{")
	}
	if first, second := series(1), series(2); first != second {
		t.Errorf("new paths took the series of requests from %d to %d", first, second)
	}
	r.await("m1", "http_requests_total route=/metrics code=404 is 2", "http_requests_total route=/metrics code=200 above 2")
}
