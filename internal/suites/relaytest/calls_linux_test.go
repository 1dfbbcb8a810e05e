package relaytest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/doctor"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
	"github.com/coppice-grid/coppice/internal/tests3"
	"github.com/coppice-grid/coppice/internal/transport"
)

const large = 24 << 20

func survivesItsSeDs(t *testing.T, action string) {
	s := isolate(t)
	if s == nil {
		return
	}
	if action == drop {
		s.confine()
	}
	s.found(1)
	for i, name := range []string{"s1", "s2", "s3"} {
		if action != drop {
			action = []string{reset, icmp}[i%2]
		}
		s.start(s.walled(name, action), name, "").AwaitLog("level=INFO msg=\"takes no connection")
	}
	call := s.call(large)
	call.outlast()
	call.lose((*testgrid.Process).Kill, "died")
	call.lose((*testgrid.Process).Freeze, "stopped sending heartbeats")
	call.finish(3)
}

func TestClientThatReachesOnlyTheMastersPort(t *testing.T) { survivesItsSeDs(t, drop) }
func TestFirewallsThatReject(t *testing.T)                 { survivesItsSeDs(t, reset) }

func TestRelayingAgentFails(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(1)
	outside := "ip saddr " + testnet.Gateway + " tcp flags & (syn|ack) == syn " + reset
	for _, pair := range [][2]string{{"a1", "m1"}, {"a2", "a1"}} {
		h := s.net.Host(pair[0])
		s.net.Filter(h, "input", outside)
		s.start(h, pair[0], pair[1])
	}
	s.start(s.walled("s1", reset), "s1", "a2")
	s.AwaitTree("m1(a1(a2(s1)))")
	call := s.call(1, client.AtMostOnce())
	s.Process("a2").Kill()
	call.outlast()
	s.Process("a1").Freeze()
	call.outlast()
	call.finish(1)
}

func TestRelayingLeaderDies(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(3)
	host := s.walled("seds", reset)
	s.start(host, "s1", "")
	s.start(host, "s2", "")
	call := s.call(1, client.AtMostOnce())
	in := order{Board: t.TempDir()}
	var data []byte
	in.File, data = s.file(4 << 20)
	submitter := s.Client()
	job, err := submitter.Submit(s.patient(), "hold", in, often)
	must(t, err)
	testenv.Eventually(t, "the job starts", func() bool { return len(starts(in.Board)) > 0 })

	s.Leader().Kill()
	call.outlast()
	call.finish(1)
	must(t, os.WriteFile(filepath.Join(in.Board, "end"), nil, 0o600))
	out, err := client.Result[outcome](s.patient(), submitter, job)
	must(t, err)
	if s.wantFile(out.File, data); len(starts(in.Board)) != 1 {
		t.Errorf("the job had the starts %v", starts(in.Board))
	}
}

// The two SeDs advertise the same address, and s1 is behind two NATs and reaches only its agent.
func TestSitesBehindNAT(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(1)
	gate := s.net.Behind(s.net.Host("router1"), "gate", "192.168.1")
	inner := s.net.Behind(gate, "inner", "192.168.2")
	other := s.net.Behind(s.net.Host("router2"), "other", "192.168.2")
	s.start(gate, "a1", "m1")
	s1 := s.start(inner, "s1", "a1", "COPPICE_LISTEN=:7000")
	s.AwaitTree("m1(a1(s1))")
	s.net.Filter(gate, "forward", "drop")
	s1.Terminate()
	s.AwaitNode(s1.Start().Name)
	call := s.call(1 << 20)
	s.start(other, "s2", "m1", "COPPICE_LISTEN=:7000")

	var report strings.Builder
	for _, f := range doctor.Examine(t.Context(), s.ClientFile) {
		fmt.Fprintln(&report, f.Status, f.Check, f.Node, f.Message)
	}
	if text := report.String(); strings.Contains(text, "problem") || strings.Count(text, "works, but is relayed through m1") != 3 {
		t.Errorf("doctor says:\n%s", text)
	}
	call.lose((*testgrid.Process).Kill, "died")
	call.finish(2)
}

func TestWallGoesUpAndComesDown(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	// The first relayed heartbeat takes three handshakes in a row, which a busy machine may not fit into the default.
	s.detector.Detection = 6 * time.Second
	s.found(1)
	host := s.net.Host("s1")
	s.start(host, "s1", "", "COPPICE_LISTEN=:7000")
	relayed := func() bool {
		conn, err := s.Admin.Dialer.Dial(s.patient(), transport.Target{Address: host.IP + ":7000", Name: "s1", Roles: []identity.Role{identity.SeD}})
		must(t, err)
		defer conn.Close()
		return conn.Via != ""
	}
	for _, action := range []string{drop, reset} {
		call := s.call(1, client.AtMostOnce())
		lift := s.net.Filter(host, "input", "udp dport 7000 drop", "tcp dport 7000 "+action)
		liftMore := s.net.Filter(host, "output", "udp sport 7000 drop")
		if call.outlast(); !relayed() {
			t.Error("the wall is not there")
		}
		call.finish(1)
		lift()
		liftMore()
		testenv.Eventually(t, "connections are direct again", func() bool { return !relayed() })
	}
	call := s.call(1)
	s.start(s.net.Host("s2"), "s2", "")
	call.lose((*testgrid.Process).Kill, "died")
	call.finish(2)
}

func TestUDPIsBlocked(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(1)
	agent, seds := s.net.Host("a1"), s.net.Host("seds")
	s.start(agent, "a1", "m1")
	s.start(seds, "s1", "a1")
	s.start(seds, "s2", "a1")
	s.AwaitTree("m1(a1(s1 s2))")
	call := s.call(1)
	// The agent's links fail in one direction first, each in another.
	for _, h := range []testnet.Host{agent, seds} {
		s.net.Filter(h, "input", "meta l4proto udp drop")
		s.net.Filter(testnet.Self, "input", "iifname lo meta l4proto udp drop")
		call.outlast()
	}
	for _, name := range []string{"m1", "a1", "s1", "s2"} {
		if log := s.Process(name).Log(); strings.Contains(log, "suspects") {
			t.Errorf("%s had a suspicion", name)
		}
	}
	call.lose((*testgrid.Process).Freeze, "stopped sending heartbeats")
	call.finish(2)
	s.Process("a1").AwaitLog("suspects a child")
}

func TestTransferOnASlowLinkDelaysNoHeartbeat(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	testenv.Program(t, "tc", "apt-get install iproute2")
	s.confine()
	s.found(1)
	s.start(s.walled("s1", drop), "s1", "")
	const slow = " root tbf rate 8mbit burst 16k latency 100ms"
	s.net.Run("tc qdisc add dev to-s1"+slow, "tc -n s1 qdisc add dev grid"+slow)
	file, data := s.file(4 << 20)
	out, err := client.Call[client.File](s.patient(), s.Client(), "echo", file, client.AtMostOnce(), client.FilesTo(t.TempDir()))
	must(t, err)
	if s.wantFile(out, data); strings.Contains(s.Process("m1").Log(), "suspects") {
		t.Error("the master had a suspicion")
	}
}

// The server is on the masters' loopback, so one SeD is refused by its own machine and one hears nothing.
func TestStoreThatSeDsCannotReach(t *testing.T) {
	s := isolate(t)
	if s == nil {
		return
	}
	s.found(1, tests3.Start(t).URL)
	s.start(s.net.Host("a1"), "a1", "m1")
	s.start(s.net.Host("s1"), "s1", "a1")
	call := s.call(1)
	deaf := s.net.Host("s2")
	s.net.Filter(deaf, "output", "ip daddr { 127.0.0.1 } drop")
	s.start(deaf, "s2", "a1")
	s.net.Filter(deaf, "output", "ip daddr "+testnet.Gateway+" tcp dport 7441 tcp flags & (syn|ack) == syn drop")
	call.lose((*testgrid.Process).Kill, "died")
	call.finish(2)
}
