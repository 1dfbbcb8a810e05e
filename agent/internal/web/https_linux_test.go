package web_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// trusting returns a visitor who accepts only one authority, and asks for session tickets as browsers do.
func (v visitor) trusting(ca *x509.Certificate, http2 bool) visitor {
	roots := x509.NewCertPool()
	roots.AddCert(ca)
	client := *v.client
	client.Transport = &http.Transport{
		ForceAttemptHTTP2: http2, DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(1)},
	}
	v.client = &client
	return v
}

// certify writes a certificate of a new authority with its key, as an editor on Windows would save them.
func certify(t *testing.T, file string) *x509.Certificate {
	authority, err := identity.NewAuthority(time.Now())
	must(t, err)
	key, err := identity.NewKey()
	must(t, err)
	leaf, err := authority.IssueForHosts(&key.PublicKey, []string{testnet.Gateway}, time.Now())
	must(t, err)
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw})) + identity.EncodeKey(key)
	must(t, os.WriteFile(file, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600))
	return authority.Certificate
}

func TestOffLoopbackOnlyHTTPS(t *testing.T) {
	if testnet.Isolate(t) == nil {
		return
	}
	g := testgrid.Start(t, testgrid.Options{Listen: testnet.Gateway + ":7440"})
	v, entry := enter(t, g.Admin)
	if entry.URL != "https://"+testnet.Gateway+":7440" {
		t.Fatalf("the URL is %s", entry.URL)
	}
	plain := v
	plain.url = "http://" + testnet.Gateway + ":7440"
	for _, path := range []string{"/api/v1/jobs", "/healthz", strings.TrimPrefix(entry.LoginURL, entry.URL)} {
		plain.do("GET "+path, nil).is(400, "only HTTPS", entry.URL)
	}
	var shown []byte
	for major, http2 := range map[int]bool{1: false, 2: true} {
		secure := v.trusting(g.Admin.Creds.CA, http2)
		a := secure.get(secure.submit(form{"script@a.sh", ":"}))
		if _, first := secure.follow("/api/v1/events/stream")(); a.ProtoMajor != major || first.field("number") != "1" {
			t.Errorf("HTTP/%d gave %s and the event %s", major, a.Proto, first.text)
		}
		shown = a.TLS.PeerCertificates[0].Raw
	}
	nobody := stranger(t, entry.URL).trusting(g.Admin.Creds.CA, true)
	nobody.browsing(nobody.signIn(entry.LoginURL)).get("/")

	master := g.Process("m1")
	master.Kill()
	g.AwaitNode(master.Start().Name)
	if again := v.trusting(g.Admin.Creds.CA, true).get("/api/v1/jobs"); string(again.TLS.PeerCertificates[0].Raw) != string(shown) {
		t.Error("a restart changed the certificate")
	}

	file := filepath.Join(t.TempDir(), "site.pem")
	must(t, os.WriteFile(file, []byte("no certificate"), 0o600))
	master.Kill()
	master.Env = append(master.Env, "COPPICE_HTTPS_CERTIFICATE="+file)
	if master.Start().Wait() == 0 || !strings.Contains(master.Log(), "cannot use "+file) {
		t.Errorf("with a bad certificate the master says: %s", master.Log())
	}
	first := certify(t, file)
	g.AwaitNode(master.Start().Name)
	v.trusting(first, true).get("/api/v1/jobs")
	renewed := v.trusting(certify(t, file), false)
	testenv.Eventually(t, "the renewed certificate is shown", func() bool {
		response, err := renewed.client.Get(entry.URL + "/healthz")
		return err == nil && response.Body.Close() == nil
	})
}
