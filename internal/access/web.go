package access

import (
	"context"
	"net"
	"net/netip"
	"net/url"

	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// WebURL returns where a browser finds the master that has an address.
func WebURL(address string) string {
	host, _, _ := net.SplitHostPort(address)
	u := url.URL{Scheme: "https", Host: address}
	if ip, _ := netip.ParseAddr(host); ip.IsLoopback() || host == "localhost" {
		u.Scheme = "http"
	}
	return u.String()
}

// Entry is a user's way into the dashboard and the HTTP API.
type Entry struct {
	URL      string `json:"url"`
	LoginURL string `json:"login_url"`
	Token    string `json:"token"`
}

// Enter makes a one-time link, and a token if the request has a lifetime.
func (g *Grid) Enter(ctx context.Context, request *pb.CreatePassesRequest) (Entry, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewPassServiceClient, pb.PassServiceClient.CreatePasses, request)
	if err != nil {
		return Entry{}, err
	}
	home := WebURL(transport.Merge(response.GetMasters(), g.Masters.Addresses())[0])
	return Entry{home, home + "/login?code=" + response.GetLink(), response.GetToken()}, nil
}
