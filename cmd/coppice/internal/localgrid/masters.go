package localgrid

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
)

// joinedMasters returns the names of the masters whose directories hold an identity.
func (g Grid) joinedMasters() (names []string) {
	for _, m := range (Shape{Masters: maxMasters}).members(identity.Master) {
		if node.Joined(filepath.Join(g.Dir, m.name)) {
			names = append(names, m.name)
		}
	}
	return names
}

// checkMasters refuses to leave out a master, whose vote the others would wait for.
func (g Grid) checkMasters(s Shape) error {
	for _, name := range g.joinedMasters() {
		if !slices.ContainsFunc(s.members(identity.Master), func(m member) bool { return m.name == name }) {
			return fault.New(fault.Conflict, "--masters is %d, and the grid still has %s; while the grid runs, remove it with: coppice node remove %[2]s, and then delete %s",
				s.Masters, name, filepath.Join(g.Dir, name))
		}
	}
	return nil
}

// raiseMasters first starts the masters that have joined, since the others need a leader's token.
func (l *launch) raiseMasters(ctx context.Context) (err error) {
	members := l.shape.members(identity.Master)
	for i, m := range members {
		switch dir := filepath.Join(l.Dir, m.name); {
		case node.Holder(dir) != 0:
		case node.Joined(dir):
			err = l.start(m, "")
		case l.shape.Addresses[m.name] != "":
			members[i].listen = l.shape.Addresses[m.name]
		default:
			members[i].listen, err = node.LastingLoopbackAddress()
		}
		if err != nil {
			return err
		}
	}
	if err := l.awaitLeader(ctx); err != nil {
		return err
	}
	if err := l.raise(ctx, members); err != nil {
		return err
	}
	return l.recordMasters(ctx)
}

func (l *launch) awaitLeader(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	var backoff wake.Backoff
	for {
		err := l.admin.Masters.Refresh(ctx)
		if err == nil || transport.Final(err) {
			return err
		}
		if backoff.Wait(ctx) {
			continue
		}
		if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			return fault.New(fault.Unavailable, "the masters have no leader after %s; see their logs in %s, and if most are lost for good: coppice master recover --help", startTimeout, l.Dir)
		}
		return context.Cause(ctx)
	}
}

// recordMasters writes the masters' addresses into the grid's shape and the admin's client file.
func (l *launch) recordMasters(ctx context.Context) error {
	nodes, err := l.admin.Nodes(ctx)
	admin, loadErr := config.LoadClient(l.ClientFile())
	if err := cmp.Or(err, loadErr); err != nil {
		return err
	}
	var addresses []string
	l.shape.Addresses = make(map[string]string)
	for _, n := range nodes {
		if n.GetRole() == string(identity.Master) && n.GetAddress() != "" {
			l.shape.Addresses[n.GetName()], addresses = n.GetAddress(), append(addresses, n.GetAddress())
		}
	}
	l.admin.Masters.Learn(addresses)
	if err := l.saveShape(l.shape); err != nil || slices.Equal(admin.Masters, addresses) {
		return err
	}
	admin.Masters, admin.Detector = addresses, fd.QoS{}
	return config.SaveClient(l.ClientFile(), admin)
}
