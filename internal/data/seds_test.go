package data

import (
	"cmp"
	"net"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/connectivity"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestOnlyTheNewestConnectionToASeDStaysOpen(t *testing.T) {
	t.Parallel()
	authority, err := identity.NewAuthority(time.Now())
	if err != nil {
		t.Fatal(err)
	}
	creds, err := authority.Admit(identity.Principal{Name: "s1", Role: identity.SeD}, time.Now())
	listener, listenErr := net.Listen("tcp", "127.0.0.1:0")
	if err = cmp.Or(err, listenErr); err != nil {
		t.Fatal(err)
	}
	var server sync.WaitGroup
	server.Go(func() { transport.NewServer(listener, creds).Serve(t.Context()) })
	t.Cleanup(server.Wait)
	seds := SeDs{Dialer: transport.NewDialer(creds)}
	defer seds.Close()

	// use has several requests under way at once, of which the first ends last.
	var conns []*transport.Conn
	var use func(incarnation uint64, n int) error
	use = func(incarnation uint64, n int) error {
		return seds.With(t.Context(), &pb.Peer{Name: "s1", Address: listener.Addr().String(), Incarnation: incarnation}, func(conn *transport.Conn) error {
			if conns = append(conns, conn); n > 1 {
				return use(incarnation, n-1)
			}
			return nil
		})
	}
	if err := cmp.Or(use(1, 1), use(2, 3)); err != nil {
		t.Fatal(err)
	}
	closed := func(i int) bool { return conns[i].GetState() == connectivity.Shutdown }
	testenv.Eventually(t, "the spare connections are closed", func() bool { return closed(0) && closed(2) && closed(3) })
	if err := use(2, 1); err != nil || closed(1) || conns[4] != conns[1] {
		t.Errorf("the newest connection was not used again: %v", err)
	}
}
