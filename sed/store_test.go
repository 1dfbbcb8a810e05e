package sed

import (
	"context"
	"fmt"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// storeTeller is a master that knows one store.
type storeTeller struct {
	pb.UnimplementedGridServiceServer
	url string
}

func (s storeTeller) Stores(context.Context, *pb.StoresRequest) (*pb.StoresResponse, error) {
	return &pb.StoresResponse{Urls: []string{s.url}}, nil
}

func TestAMasterThatIsBehindHidesNoNewCredentials(t *testing.T) {
	const old, fresh = "s3://key:old@bucket?endpoint=http://127.0.0.1:1", "s3://key:new@bucket?endpoint=http://127.0.0.1:1"
	authority, err := identity.NewAuthority(time.Now())
	if err != nil {
		t.Fatal(err)
	}
	admit := func(name string, role identity.Role) *identity.Credentials {
		creds, err := authority.Admit(identity.Principal{Name: name, Role: role}, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		return creds
	}
	var servers sync.WaitGroup
	t.Cleanup(servers.Wait)
	var addresses []string
	for i, url := range []string{old, fresh} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		server := transport.NewServer(listener, admit(fmt.Sprint("m", i), identity.Master))
		pb.RegisterGridServiceServer(server.RPC, storeTeller{url: url})
		servers.Go(func() { server.Serve(t.Context()) })
		addresses = append(addresses, listener.Addr().String())
	}
	dialer := transport.NewDialer(admit("s", identity.SeD))
	for known, want := range []string{"", fresh} {
		store := &lazyStore{dialer: dialer, masters: transport.NewMasters(dialer, addresses[:known+1])}
		if got := store.renew(t.Context(), old); got != want {
			t.Errorf("%d masters give %q, want %q", known+1, got, want)
		}
	}
}
