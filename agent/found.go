package agent

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/storeurl"
)

// Found makes a new grid with one master, in that master's state directory. Checkpoints are
// replicated over the stores with the given URLs, which no other grid may have, or with none over the
// masters' directories. It returns the path of a client file for the user "admin". ServeMaster then runs the master.
func Found(ctx context.Context, stores []string, opts ...Option) (clientFile string, err error) {
	host, err := node.Claim(identity.Master, gather(opts))
	if err != nil {
		return "", err
	}
	defer host.Close()
	if node.Joined(host.Dir) {
		return "", fault.New(fault.Conflict, "%s already holds a node; run that, or choose another directory with --state-dir", host.Dir)
	}
	if _, err := os.Stat(replica.Dir(host.Dir)); err == nil {
		return "", fault.New(fault.Conflict, "%s holds a master's log without its identity; restore the directory from a backup, or remove it to found a new grid", host.Dir)
	}
	grid := &records.Grid{}
	if grid.Stores, err = checkStores(ctx, stores); err != nil {
		return "", err
	}
	authority, err := identity.NewAuthority(time.Now())
	if err != nil {
		return "", err
	}
	grid.Authority = authority.Certificate.Raw
	if grid.Key, err = x509.MarshalECPrivateKey(authority.Key); err != nil {
		return "", err
	}
	self, selfErr := authority.Admit(identity.Principal{Name: host.Name(), Role: identity.Master}, time.Now())
	admin, adminErr := authority.Admit(identity.Principal{Name: "admin", Role: identity.Admin}, time.Now())
	if err := errors.Join(selfErr, adminErr); err != nil {
		return "", err
	}
	if err := host.Listen(); err != nil {
		return "", err
	}
	host.Assume(self, []string{host.Address})
	first := &records.Command{Found: grid, Roster: &records.RosterChange{Admit: []records.Peer{
		{Name: self.Name, Role: self.Role}, {Name: admin.Name, Role: admin.Role},
	}}}
	err = gridstore.Claim(ctx, grid.Stores, self.Grid().Grid(), func() (err error) {
		clientFile, err = establish(host, authority, admin, func() error { return writeFirstEntry(ctx, host, first) })
		return err
	})
	// A name may be for others alone to resolve.
	if _, literal := netip.ParseAddrPort(host.Address); err == nil && literal == nil && foreign(host.Address) {
		host.Log.Warn("this machine does not have the address that it advertises; unless NAT leads here, start the master with another --advertise, "+
			"and correct masters in the admin's client file", "address", host.Address)
	}
	return clientFile, err
}

// founderFile is the client file of the user "admin", in the directory of the master that was founded or restored.
func founderFile(stateDir string) string { return filepath.Join(stateDir, "client.yaml") }

// establish makes host a grid's only master, with the log that writeLog gives it. The identity goes
// last, since a directory that has one counts as a master.
func establish(host *node.Node, authority *identity.Authority, admin *identity.Credentials, writeLog func() error) (clientFile string, err error) {
	clientFile = founderFile(host.Dir)
	if err = writeLog(); err == nil {
		err = access.Save(clientFile, admin, []string{host.Address})
	}
	if err == nil {
		err = host.Save()
	}
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(replica.Dir(host.Dir)))
	}
	host.HoldAuthority(authority.Key)
	return clientFile, nil
}

func writeFirstEntry(ctx context.Context, host *node.Node, command *records.Command) error {
	log, err := replica.Open(host, true)
	if err != nil {
		return err
	}
	written := errors.New("written")
	err = log.Lead(ctx, func(term context.Context) error { return cmp.Or(log.Apply(term, command), written) })
	if errors.Is(err, written) {
		err = nil
	}
	return errors.Join(err, log.Close())
}

// checkStores completes the URLs and tries each store, so that a mistake shows now and not at the
// first checkpoint.
func checkStores(ctx context.Context, urls []string) (resolved []string, err error) {
	for _, url := range urls {
		if url, err = storeurl.Resolve(url); err != nil {
			return nil, err
		}
		resolved = append(resolved, url)
	}
	return resolved, gridstore.Check(ctx, resolved)
}
