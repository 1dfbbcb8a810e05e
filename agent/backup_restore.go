package agent

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
)

// Restore makes an empty state directory the only master of the grid that Backup saved. It returns
// the path of a client file for the user "admin". ServeMaster then runs the master.
func Restore(ctx context.Context, path string, opts ...Option) (clientFile string, err error) {
	f, err := os.Open(path)
	if err != nil {
		return "", fault.New(fault.NotFound, "cannot read the backup: %w; check the path", err)
	}
	defer f.Close()
	backup, err := checkBackup(f)
	if err != nil {
		return "", err
	}
	header, saved, err := backup.contents()
	if err != nil {
		return "", err
	}
	host, err := claimStopped(gather(opts))
	if err != nil {
		return "", err
	}
	defer host.Close()
	if _, err := os.Stat(replica.Dir(host.Dir)); err == nil || node.Joined(host.Dir) {
		return "", fault.New(fault.Conflict, "%s is not empty, and a restore overwrites nothing; move it away, or choose another directory with --state-dir", host.Dir)
	}
	authority, err := identity.ParseAuthority(saved.Grid.Authority, saved.Grid.Key)
	if err != nil {
		return "", fault.New(fault.Damaged, "the grid's authority in the backup is damaged (%w); use another copy", err)
	}
	self, admin, err := readmit(saved, authority, host.Name())
	if err != nil {
		return "", err
	}
	if err := listenAsBefore(host, header.Masters); err != nil {
		return "", err
	}
	host.Assume(self, []string{host.Address})
	if err := restoreObjects(ctx, backup, host.Dir); err != nil {
		return "", err
	}
	clientFile, err = establish(host, authority, admin, func() error { return replica.Restore(host, saved, header.Generation, time.Now()) })
	if err == nil {
		host.Log.Info("restored the grid", "grid", self.Grid().Grid(), "address", host.Address, "taken", header.Taken, "jobs", len(saved.Jobs.ByID))
	}
	return clientFile, err
}

// readmit gives the restored master and the admin new certificates of the saved grid.
func readmit(saved *records.Records, authority *identity.Authority, name string) (self, admin *identity.Credentials, err error) {
	if owner, taken := saved.Roster.Nodes[name]; taken && !owner.Revoked && owner.Role != identity.Master {
		return nil, nil, fault.New(fault.Conflict, "the name %q belongs to the grid's %s; choose another with --name", name, owner.Role)
	}
	now := time.Now()
	// The master's earlier certificates are void, since its machine may be lost. The admin's stay good.
	master, user := saved.Roster.Nodes[name], saved.Roster.Users["admin"]
	if master.Name != "" {
		master = saved.Roster.Void(master, now)
	}
	if user.Revoked {
		user = saved.Roster.Void(user, now) // the lost past may have given the name out again
	} else if user.Name != "" && user.Role != identity.Admin {
		user = saved.Roster.Overrule(user, now)
	}
	master.Name, master.Role, master.Key, master.Revoked = name, identity.Master, nil, false
	user.Name, user.Role, user.Revoked = "admin", identity.Admin, false
	saved.Apply(&records.Command{Roster: &records.RosterChange{Admit: []records.Peer{master, user}}})
	if self, err = authority.Admit(master.Principal(), now); err == nil {
		admin, err = authority.Admit(user.Principal(), now)
	}
	return self, admin, err
}

// listenAsBefore takes the address that a master of this name had, unless the settings give one.
func listenAsBefore(host *node.Node, before map[string]string) error {
	if address := before[host.Name()]; address != "" && host.Config.Listen == "" && host.Config.Advertise == "" {
		_, port, _ := net.SplitHostPort(address)
		host.Config.Listen, host.Config.Advertise = ":"+port, address
		if parsed, _ := netip.ParseAddrPort(address); parsed.Addr().IsLoopback() {
			host.Config.Listen = address
		} else if foreign(address) {
			host.Log.Warn("this master takes its former address, which this machine does not have; give the machine that address, or restore again with --advertise",
				"address", address)
		}
	}
	if err := host.Listen(); err != nil {
		return err
	}
	if known := slices.Sorted(maps.Values(before)); !slices.Contains(known, host.Address) {
		host.Log.Warn("nodes and client files do not know this address, and find the grid only once a master runs at one that they know",
			"address", host.Address, "known", strings.Join(known, ","))
	}
	return nil
}

// foreign reports whether this machine cannot listen at an address's host.
func foreign(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	conn, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	if err == nil {
		conn.Close()
	}
	return err != nil
}

func restoreObjects(ctx context.Context, backup backupFile, stateDir string) error {
	store, err := openOwnStore(stateDir)
	if err != nil {
		return err
	}
	return backup.each(func(name string, body []byte) error {
		if name == headerSection || name == recordsSection {
			return nil
		}
		return store.Put(ctx, name, body)
	})
}
