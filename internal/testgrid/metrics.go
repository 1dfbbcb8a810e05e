//go:build unix

package testgrid

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/coppice-grid/coppice/internal/testenv"
	pb "github.com/coppice-grid/coppice/proto"
)

// Scraper reads metrics as Prometheus does. It is safe for concurrent use.
type Scraper struct {
	Token  string
	client *http.Client
}

// Scraper returns one with a token that only reads metrics.
func (g *Grid) Scraper() *Scraper {
	g.t.Helper()
	entry, err := g.Admin.Enter(g.t.Context(), &pb.CreatePassesRequest{Lifetime: int64(time.Hour), Metrics: true})
	must(g.t, err)
	roots := x509.NewCertPool()
	roots.AddCert(g.Admin.Creds.CA)
	client := &http.Client{Timeout: testenv.Patience, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, MaxIdleConnsPerHost: 64}}
	g.t.Cleanup(client.CloseIdleConnections)
	return &Scraper{entry.Token, client}
}

// Get returns what the master at an address gives for a path. An error holds the status and the body.
func (s *Scraper) Get(address, path string) ([]byte, error) {
	request, err := http.NewRequest(http.MethodGet, "https://"+address+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+s.Token)
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("status %d: %s", response.StatusCode, body)
	}
	return body, err
}
