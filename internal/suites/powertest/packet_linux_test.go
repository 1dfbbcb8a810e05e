package powertest

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// serveCard is a host's network card: a magic packet with its own address lets the process $SLEEPER go on.
func serveCard(context.Context) error {
	card, err := net.InterfaceByName("grid")
	if err != nil {
		return err
	}
	pid, err := strconv.Atoi(os.Getenv("SLEEPER"))
	if err != nil {
		return err
	}
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{Port: 9})
	if err != nil {
		return err
	}
	fmt.Println("listens")
	magic := append([]byte("\xff\xff\xff\xff\xff\xff"), bytes.Repeat(card.HardwareAddr, 16)...)
	for packet := make([]byte, 1500); ; {
		n, from, err := socket.ReadFromUDP(packet)
		if err == nil && bytes.Equal(packet[:n], magic) {
			fmt.Println("woken by", from.IP)
			err = syscall.Kill(pid, syscall.SIGCONT)
		}
		if err != nil {
			return err
		}
	}
}

func TestAMagicPacketWakesAStoppedSeDWhenWorkQueuesUp(t *testing.T) {
	t.Parallel()
	network := testnet.Isolate(t)
	if network == nil {
		return
	}
	r := start(t, testgrid.Options{Listen: testnet.Gateway + ":7440", Env: []string{"COPPICE_WAKE_BY=", "COPPICE_WAKE_COMMAND="}})
	cards := make(map[string]*testgrid.Process)
	for _, name := range []string{"s1", "s2"} {
		host, sed := network.Host(name), r.Node("sed", name, "COPPICE_LABELS=host="+name)
		sed.Prefix = host.Prefix
		cards[name] = r.Prepare("card", name+"-card", fmt.Sprint("SLEEPER=", sed.Start().PID()))
		cards[name].Prefix = host.Prefix
		cards[name].Start().AwaitLog("listens")
	}
	r.turnOn(time.Minute)
	r.awaitSleep("s1", "s2")
	if names := r.problems(); names != nil {
		t.Errorf("the doctor finds fault with %v", names)
	}

	if node := r.where(nil, client.Label("host", "s2")); node != "s2" {
		t.Errorf("the call ran on %s", node)
	}
	cards["s2"].AwaitLog("woken by " + testnet.Gateway)
	r.awaitEvent(events.Reattachment, "s2", "after its sleep")
	r.awaitSleep("s1", "s2")
	if log := cards["s1"].Log(); log != "listens\n" {
		t.Errorf("the card of s1, which the call does not fit, says %q", log)
	}
	r.wantBlameless("s1")
	r.wantBlameless("s2")
	if grid, _, err := r.Admin.Power(r.ctx); err != nil || grid.GetSavedJoules() <= 0 || grid.GetUsedJoules() <= 0 {
		t.Errorf("the estimate is %v, %v", grid, err)
	}
}
