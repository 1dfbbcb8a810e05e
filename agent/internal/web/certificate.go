package web

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/idna"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/textfile"
)

// reloadPeriod is how long a renewed certificate of the admin's may go unnoticed.
const reloadPeriod = time.Second

// certificate is what the master shows to browsers: the admin's, or else one from the grid's authority.
type certificate struct {
	Config
	mu      sync.Mutex
	current *tls.Certificate
	loaded  time.Time
	// trouble is what the log last said of the admin's files.
	trouble string
}

func newCertificate(config Config) (c *certificate, err error) {
	c = &certificate{Config: config, loaded: time.Now()}
	switch settings := c.Host.Config; {
	case settings.HTTPSCertificate != "":
		c.current, err = c.admins()
	case settings.HTTPSKey != "":
		err = fault.New(fault.Invalid, "https-key is set without https-certificate; set both, or neither")
	}
	return c, err
}

func (c *certificate) get() (_ *tls.Certificate, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.Host.Config.HTTPSCertificate == "":
		if !c.fits(c.current) {
			c.current, err = c.own()
		}
	case time.Since(c.loaded) > reloadPeriod:
		c.loaded = time.Now()
		if next, err := c.admins(); err == nil {
			c.current, c.trouble = next, ""
		} else if c.trouble != err.Error() {
			c.trouble = err.Error()
			c.Host.Log.Warn("goes on with the certificate that it has for HTTPS", "error", err)
		}
	}
	return c.current, err
}

func (c *certificate) admins() (*tls.Certificate, error) {
	settings := c.Host.Config
	chain, chainErr := textfile.Read(settings.HTTPSCertificate)
	key, keyErr := textfile.Read(cmp.Or(settings.HTTPSKey, settings.HTTPSCertificate))
	pair, err := tls.X509KeyPair(chain, key)
	if err = cmp.Or(chainErr, keyErr, err); err != nil {
		return nil, fault.New(fault.Invalid, "cannot use %s for HTTPS: %w; give https-certificate and https-key a certificate and its key, in PEM form and with no password",
			settings.HTTPSCertificate, err)
	}
	return &pair, nil
}

// hosts are the names under which a browser may reach this master.
func (c *certificate) hosts() []string {
	advertised, _, _ := net.SplitHostPort(c.Host.Address)
	machine, _ := os.Hostname()
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	for _, host := range []string{advertised, machine} {
		if plain, err := idna.Lookup.ToASCII(host); net.ParseIP(host) != nil {
			hosts = append(hosts, host)
		} else if err == nil && plain != "" {
			hosts = append(hosts, plain)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(hosts)))
}

func (c *certificate) fits(pair *tls.Certificate) bool {
	return pair != nil && time.Until(pair.Leaf.NotAfter) > identity.Lifetime/10 && time.Now().After(pair.Leaf.NotBefore) &&
		bytes.Equal(pair.Leaf.AuthorityKeyId, c.Host.Creds.CA.SubjectKeyId) &&
		!slices.ContainsFunc(c.hosts(), func(host string) bool { return pair.Leaf.VerifyHostname(host) != nil })
}

// own keeps the certificate in a file, so that a browser which has accepted it does not ask again
// after a restart. A file that is missing, damaged or out of date is replaced.
func (c *certificate) own() (*tls.Certificate, error) {
	file := filepath.Join(c.Host.Dir, "https.pem")
	if pair, err := tls.LoadX509KeyPair(file, file); err == nil && c.fits(&pair) {
		return &pair, nil
	}
	authority := c.Authority()
	if authority == nil {
		return nil, errNoRecords
	}
	key, err := identity.NewKey()
	if err != nil {
		return nil, err
	}
	leaf, err := authority.IssueForHosts(&key.PublicKey, c.hosts(), time.Now())
	if err != nil {
		return nil, err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw}), identity.EncodeKey(key)...)
	if err := textfile.WriteAtomic(file, text, 0o600); err != nil {
		c.Host.Log.Warn("cannot save its certificate for HTTPS", "error", err)
	}
	return &tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}, nil
}
