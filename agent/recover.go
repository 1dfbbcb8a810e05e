package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Recover makes a stopped master the grid's only one, after a majority was lost for good. Changes
// that had not reached it are lost. It refuses while another master answers, and returns the state
// directory, in which ServeMaster then runs the master.
func Recover(ctx context.Context, opts ...Option) (stateDir string, err error) {
	if err := checkSurvivor(gather(opts)); err != nil {
		return "", err
	}
	host, err := node.Open(ctx, identity.Master, gather(opts))
	if err != nil {
		return "", err
	}
	defer host.Close()
	if err := checkAlone(ctx, host); err != nil {
		return "", err
	}
	if err := replica.Recover(host, time.Now()); err != nil {
		return "", err
	}
	host.Remember(0, nil, []string{host.Address})
	return host.Dir, nil
}

// checkSurvivor comes before node.Open, which would join an empty directory and write to any.
func checkSurvivor(o node.Options) error {
	host, err := claimStopped(o)
	if err != nil {
		return err
	}
	defer host.Close()
	if !node.Joined(host.Dir) {
		return fault.New(fault.NotFound, "%s holds no master; give a survivor's directory with --state-dir, or use: coppice master restore FILE", host.Dir)
	}
	if err = replica.Check(host.Dir); fault.KindOf(err) == fault.Damaged {
		return fmt.Errorf("%w; recover another master, or restore a backup", err)
	}
	return err
}

// claimStopped claims a directory for a recovery or a restore.
func claimStopped(o node.Options) (*node.Node, error) {
	host, err := node.Claim(identity.Master, o)
	if errors.Is(err, node.ErrInUse) {
		err = fault.New(fault.Conflict, "a master still runs in that state directory; stop every master first")
	}
	return host, err
}

// checkAlone keeps a mistaken recovery from voiding the logs of masters that are well.
func checkAlone(ctx context.Context, host *node.Node) error {
	const patience = 3 * time.Second
	limit, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, other, _ := transport.First(limit, host.Dialer, transport.Targets(identity.Master, otherMasters(host)),
		func(ctx context.Context, conn *transport.Conn) (*pb.DescribeResponse, error) {
			return pb.NewMasterServiceClient(conn).Describe(ctx, &pb.DescribeRequest{})
		})
	if conn == nil {
		return ctx.Err()
	}
	defer conn.Close()
	if other.GetLeader() {
		return fault.New(fault.Conflict, "%s leads the grid, which needs no recovery; start this master as usual", conn.Peer.Name)
	}
	return fault.New(fault.Conflict, "the master %s still runs at %s; if a majority is really lost for good, stop every master first", conn.Peer.Name, conn.Remote)
}
