//go:build unix

package agent_test

import (
	"os"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

const shortLife = 5 * time.Second

var shortLived = []string{"COPPICE_CERTIFICATE_LIFETIME=" + shortLife.String()}

func expiryIn(t *testing.T, clientFile string) time.Time {
	t.Helper()
	file, err := config.LoadClient(clientFile)
	must(t, err)
	creds, err := identity.PEM{CA: file.CA, Certificate: file.Certificate, Key: file.Key}.Parse()
	must(t, err)
	_, expires := creds.Life()
	return expires
}

func TestGridOutlivesItsCertificates(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1))", Env: shortLived})
	ada := logIn(t, g, "ada")
	ada.Close()
	path := ada.Config.Path
	lasting := g.Client(client.ConfigFile(path))
	readOnly := logIn(t, g, "bob")
	must(t, os.Chmod(readOnly.Config.Path, 0o400))
	first, frozen := expiryIn(t, path), expiryIn(t, readOnly.Config.Path)
	testenv.Eventually(t, "the file's certificate is that of a third lifetime", func() bool {
		_, err := client.Call[int](patient(t), lasting, "double", 1)
		must(t, err)
		return expiryIn(t, path).Sub(first) > 2*shortLife
	})
	if readOnly.Creds.Expired() || !expiryIn(t, readOnly.Config.Path).Equal(frozen) {
		t.Error("with a read-only file, the certificate must be renewed in memory alone")
	}

	// New connections are checked against the certificates that the nodes have saved.
	for _, name := range []string{"s1", "a1"} {
		g.Process(name).Kill()
		g.Process(name).Env = append(g.Process(name).Env, "COPPICE_TOKEN=")
		g.AwaitNode(g.Process(name).Start().Name)
	}
	_, err := client.Call[int](patient(t), g.Client(client.ConfigFile(path)), "double", 1)
	must(t, err)
}

func TestGridStartsAfterItsCertificatesExpired(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 2, Tree: "m1(s1)", Env: shortLived})
	ada := logIn(t, g, "ada")
	ada.Close()
	// An admin with a short certificate takes the founder's place.
	founder, err := join(t, tokenFor(t, g, &pb.CreateTokenRequest{Role: "admin", Name: "admin"}), &pb.JoinRequest{Name: "admin"})
	must(t, err)
	for _, name := range []string{"s1", "m1", "m2"} {
		g.Process(name).Kill()
	}
	file, pem := g.Admin.Config, founder.PEM()
	file.Certificate, file.Key = pem.Certificate, pem.Key
	must(t, config.SaveClient(g.ClientFile, file))
	expired := time.Now().Add(shortLife + time.Second)
	testenv.Eventually(t, "every certificate has expired", func() bool { return time.Now().After(expired) })

	g.Process("m1").Start()
	g.Process("m2").Start()
	g.AwaitNode("m1")
	g.AwaitNode("m2")
	_, err = openFile(t, ada.Config.Path).Nodes(patient(t))
	wantError(t, err, fault.Denied, "coppice login TOKEN")
	testenv.Eventually(t, "the master renews the admin's file", func() bool { return expiryIn(t, g.ClientFile).After(expired) })

	s1 := g.Process("s1")
	s1.Env = append(s1.Env, "COPPICE_TOKEN=")
	wantExit(t, s1.Start(), "start the node with it in COPPICE_TOKEN")
	s1.Env = append(s1.Env, "COPPICE_TOKEN="+g.Token("sed", ""))
	g.AwaitNode(s1.Start().Name)
	wantCallsWork(t, g)
}
