package systemtest

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
)

func TestHostWithTwoNetworks(t *testing.T) {
	t.Parallel()
	network := testnet.Isolate(t)
	if network == nil {
		return
	}
	g := testgrid.Start(t, testgrid.Options{Listen: testnet.Gateway + ":7440"})
	host := network.Host("two", "link add other type bridge", "address add 10.5.0.1/24 dev other", "link set other up")

	wrong := g.Node("sed", "s0", "COPPICE_ADVERTISE=10.5.0.1")
	wrong.Prefix = host.Prefix
	if code := wrong.Start().Wait(); code == 0 || !strings.Contains(wrong.Log(), "cannot reach this node") {
		t.Errorf("a SeD with the wrong address exited with %d", code)
	}

	right := g.Node("sed", "s1")
	right.Prefix = host.Prefix
	if address := g.AwaitNode(right.Start().Name).GetAddress(); !strings.HasPrefix(address, host.IP+":") {
		t.Errorf("the SeD advertises %s, and its parent reaches it at %s", address, host.IP)
	}
	call := watch[tally](t, g.Client(), "count")
	call.await(client.Checkpointed, 1)
	undisturbed(call)
}

func TestUnreachableMasterRestartsNothing(t *testing.T) {
	t.Parallel()
	network := testnet.Isolate(t)
	if network == nil {
		return
	}
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1 s2 s3))", Masters: 3})
	job, call := submitCount(t, g, client.AtMostOnce()), watch[tally](t, g.Client(), "count")
	job.awaitCheckpoint()
	call.await(client.Checkpointed, 1)
	_, port, err := net.SplitHostPort(g.AwaitNode(g.Leader().Name).GetAddress())
	must(t, err)
	network.Run("nft add table inet block", "nft add chain inet block in { type filter hook input priority 0 ; }",
		"nft add rule inet block in th dport "+port+" drop")
	length := 30 * time.Second
	if testing.Short() {
		length = 5 * time.Second
	}
	time.Sleep(length)
	network.Run("nft delete table inet block")
	job.awaitCheckpoint()
	job.finish("succeeded")
	undisturbed(call)
}
