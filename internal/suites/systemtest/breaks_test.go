//go:build unix

package systemtest

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

// breaker stands before a SeD. It passes heartbeats on, and breaks each connection after a number
// of bytes in one direction.
type breaker struct{ breaks atomic.Int64 }

func behindBreaker(t *testing.T, g *testgrid.Grid, limit int64) *breaker {
	front, err := node.LastingLoopbackAddress()
	must(t, err)
	back, err := node.LastingLoopbackAddress()
	must(t, err)
	listener, err := net.Listen("tcp", front)
	must(t, err)
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(front)))
	must(t, err)
	b := &breaker{}
	var relays sync.WaitGroup
	t.Cleanup(func() {
		_, _ = listener.Close(), socket.Close()
		relays.Wait()
	})
	relays.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", back)
			if err != nil {
				_ = near.Close()
				continue
			}
			for _, way := range [][2]net.Conn{{near, far}, {far, near}} {
				relays.Go(func() {
					if _, err := io.CopyN(way[0], way[1], limit); err == nil {
						b.breaks.Add(1)
					}
					_, _ = near.Close(), far.Close()
				})
			}
		}
	})
	relays.Go(func() {
		packet, sed, observer := make([]byte, 100), netip.MustParseAddrPort(back), netip.AddrPort{}
		for n, from, err := socket.ReadFromUDPAddrPort(packet); err == nil; n, from, err = socket.ReadFromUDPAddrPort(packet) {
			to := observer
			if from != sed {
				observer, to = from, sed
			}
			_, _ = socket.WriteToUDPAddrPort(packet[:n], to)
		}
	})
	g.AwaitNode(g.Node("sed", "s1", "COPPICE_LISTEN="+back, "COPPICE_ADVERTISE="+front).Start().Name)
	return b
}

func TestBrokenConnectionIsNoDeath(t *testing.T) {
	g := start(t, "m1")
	b := behindBreaker(t, g, 3000)
	call := watch[tally](t, g.Client(), "count", client.AtMostOnce())
	for b.breaks.Load() < 3 {
		call.awaitMore(client.Checkpointed)
	}
	undisturbed(call)
}

func TestTransfersResumeAfterBreaks(t *testing.T) {
	g := start(t, "m1")
	b := behindBreaker(t, g, 3<<20)
	data, path := make([]byte, 20<<20), filepath.Join(t.TempDir(), "large")
	_, _ = rand.NewChaCha8([32]byte{2}).Read(data)
	must(t, os.WriteFile(path, data, 0o600))
	out, err := client.Call[client.File](patient(t), g.Client(), "echo", client.NewFile(path), client.AtMostOnce(), client.FilesTo(t.TempDir()))
	must(t, err)
	if got, err := os.ReadFile(out.Path()); err != nil || !bytes.Equal(got, data) || b.breaks.Load() < 10 {
		t.Errorf("got %d bytes, %v, after %d breaks", len(got), err, b.breaks.Load())
	}
}
