package identity

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/netip"
	"strconv"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

const (
	// Lifetime is how long a peer's certificate lasts, unless the master is set otherwise.
	Lifetime = 365 * 24 * time.Hour
	// backdating lets a machine whose clock is set to the wrong time zone accept a new certificate.
	backdating = 25 * time.Hour
	// An authority outlasts its grid: tokens and client files pin it.
	authorityYears = 100
)

// Authority issues a grid's certificates.
type Authority struct {
	Certificate *x509.Certificate
	Key         *ecdsa.PrivateKey
}

// NewKey makes a private key.
func NewKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// NewAuthority makes the authority of a new grid.
func NewAuthority(now time.Time) (*Authority, error) {
	key, err := NewKey()
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Coppice grid"},
		NotBefore:             now.Add(-backdating),
		NotAfter:              now.AddDate(authorityYears, 0, 0),
		KeyUsage:              x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	return &Authority{cert, key}, err
}

// ParseAuthority reads a certificate and a key in DER form.
func ParseAuthority(certificate, key []byte) (*Authority, error) {
	cert, err := x509.ParseCertificate(certificate)
	if err != nil {
		return nil, err
	}
	private, err := x509.ParseECPrivateKey(key)
	return &Authority{cert, private}, err
}

// ParsePublicKey reads a joining peer's key in PKIX form.
func ParsePublicKey(der []byte) (*ecdsa.PublicKey, error) {
	parsed, _ := x509.ParsePKIXPublicKey(der)
	key, ok := parsed.(*ecdsa.PublicKey)
	if !ok || key.Curve != elliptic.P256() {
		return nil, fault.New(fault.Invalid, "the public key is not a P-256 key in PKIX form")
	}
	return key, nil
}

// Issue signs a certificate.
func (a *Authority) Issue(key *ecdsa.PublicKey, p Principal, now time.Time, lifetime time.Duration) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject: pkix.Name{
			CommonName:         p.Name,
			OrganizationalUnit: []string{string(p.Role)},
			SerialNumber:       FingerprintOf(a.Certificate).Grid(),
			ExtraNames:         []pkix.AttributeTypeAndValue{{Type: generationOID, Value: strconv.FormatUint(p.Generation, 10)}},
		},
		NotBefore:   now.Add(-backdating),
		NotAfter:    now.Add(lifetime).Round(time.Second),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}, a.Certificate, key, a.Key)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

// IssueForHosts signs a certificate for HTTPS. It has no role, so no peer of the grid accepts it.
func (a *Authority) IssueForHosts(key *ecdsa.PublicKey, hosts []string, now time.Time) (*x509.Certificate, error) {
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Coppice master", SerialNumber: FingerprintOf(a.Certificate).Grid()},
		NotBefore: now.Add(-backdating), NotAfter: now.Add(Lifetime),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip, err := netip.ParseAddr(host); err == nil {
			template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.Certificate, key, a.Key)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

// Admit makes a key and its certificate.
func (a *Authority) Admit(p Principal, now time.Time) (*Credentials, error) {
	key, err := NewKey()
	if err != nil {
		return nil, err
	}
	cert, err := a.Issue(&key.PublicKey, p, now, Lifetime)
	if err != nil {
		return nil, err
	}
	return NewCredentials(a.Certificate, cert, key), nil
}
