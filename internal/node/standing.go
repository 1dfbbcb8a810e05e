package node

import (
	"cmp"
	"crypto/ecdsa"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
)

// CertificateLifetime is how long the certificates last that this master issues.
func (n *Node) CertificateLifetime() time.Duration {
	return cmp.Or(n.Config.CertificateLifetime, identity.Lifetime)
}

// HoldAuthority lets a master renew its own certificate. It keeps the key beside its identity, since
// it can read the log only once the other masters have accepted its certificate.
func (n *Node) HoldAuthority(key *ecdsa.PrivateKey) {
	n.Creds.RenewWith(&identity.Authority{Certificate: n.Creds.CA, Key: key}, n.CertificateLifetime())
	n.mu.Lock()
	defer n.mu.Unlock()
	if text := identity.EncodeKey(key); text != n.state.AuthorityKey {
		n.state.AuthorityKey, n.state.PEM = text, n.Creds.PEM()
		n.saveOrWarn("the grid's authority")
	}
}

// Authority returns the one that HoldAuthority was given, in this start or an earlier one, or else nil.
func (n *Node) Authority() *identity.Authority {
	n.mu.Lock()
	defer n.mu.Unlock()
	key, err := identity.ParseKey(n.state.AuthorityKey)
	if err != nil {
		return nil
	}
	return &identity.Authority{Certificate: n.Creds.CA, Key: key}
}

// Enforce applies rulings to the node's callers, now and after a restart, unless it has later ones.
func (n *Node) Enforce(rulings identity.Rulings) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.Server.Docket.Adopt(rulings) {
		n.state.Rulings = rulings
		n.saveOrWarn("the list of revoked certificates")
	}
}

func (n *Node) saveOrWarn(what string) {
	if err := n.state.save(n.Dir); err != nil {
		n.Log.Warn("cannot save "+what, "error", err)
	}
}

func (n *Node) keepRenewed() {
	n.renewer = access.KeepRenewed(n.Masters, n.Creds, n.Save, func(err error) {
		_, expires := n.Creds.Life()
		n.Log.Warn("cannot renew its certificate, and will keep trying", "expires", expires, "error", err)
	})
}
