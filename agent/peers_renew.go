package agent

import (
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Renew issues a new certificate for the caller's name and key.
func (p peers) Renew(ctx context.Context, _ *pb.RenewRequest) (*pb.RenewResponse, error) {
	o, err := p.leading()
	if err != nil {
		return nil, err
	}
	caller := transport.CallerOf(ctx)
	key, err := identity.ParsePublicKey(caller.Key)
	if err != nil {
		return nil, err
	}
	principal, err := p.judge(caller.Principal)
	if err != nil {
		return nil, err
	}
	cert, err := p.issue(ctx, o, key, principal)
	if err != nil {
		return nil, err
	}
	return &pb.RenewResponse{Certificate: cert.Raw}, nil
}

// judge holds a certificate against the roster itself, which may be ahead of the guard.
func (m *master) judge(p identity.Principal) (judged identity.Principal, err error) {
	m.replica.View(func(r *records.Records) { judged, err = r.Roster.Peers(p.Role)[p.Name].Ruling().Judge(p) })
	return judged, err
}

// issue signs a certificate, once the roster knows for how long a revocation must outlast it.
func (m *master) issue(ctx context.Context, o *office, key *ecdsa.PublicKey, p identity.Principal) (*x509.Certificate, error) {
	lifetime := m.host.CertificateLifetime()
	if lifetime > m.longestLifetime() {
		if err := m.replica.Apply(ctx, &records.Command{Roster: &records.RosterChange{Longest: lifetime}}); err != nil {
			return nil, err
		}
	}
	return o.authority.Issue(key, p, time.Now(), lifetime)
}

func (m *master) longestLifetime() (longest time.Duration) {
	m.replica.View(func(r *records.Records) { longest = max(r.Roster.Longest, identity.Lifetime) })
	return longest
}

// holdAuthority returns nil until the records have the grid's authority.
func (m *master) holdAuthority() *identity.Authority {
	var grid *records.Grid
	m.replica.View(func(r *records.Records) { grid = r.Grid })
	if grid == nil {
		return nil
	}
	authority, err := identity.ParseAuthority(grid.Authority, grid.Key)
	if err != nil {
		return nil
	}
	m.host.HoldAuthority(authority.Key)
	return authority
}

// renewFounder renews the client file in the master's directory, even after it has expired, so that
// a grid which nobody used for a lifetime still has an admin.
func (m *master) renewFounder(authority *identity.Authority) {
	file, err := config.LoadClient(founderFile(m.host.Dir))
	if err != nil {
		return
	}
	creds, err := identity.PEM{CA: file.CA, Certificate: file.Certificate, Key: file.Key}.Parse()
	if err != nil || !creds.Due() || creds.TLS().Leaf.CheckSignatureFrom(authority.Certificate) != nil {
		return
	}
	// The certificate keeps its generation, so a revocation that this master has yet to hear of holds.
	if _, err := m.judge(creds.Principal); err != nil {
		return
	}
	creds.RenewWith(authority, min(m.host.CertificateLifetime(), m.longestLifetime()))
	if err := config.SaveCertificate(file.Path, file.Key, creds.PEM().Certificate); err != nil {
		m.host.Log.Warn("cannot renew the admin's certificate", "error", err)
	}
}
