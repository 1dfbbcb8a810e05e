package node

import (
	"context"
	"crypto/ecdsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// checkTimeout is how long a node with a new token waits to hear whether it needs it.
const checkTimeout = 3 * time.Second

// identify gives the node its credentials: the stored ones, or else new ones from a master.
func (n *Node) identify(ctx context.Context) error {
	var admin *access.Grid
	if n.Config.Token == "" && n.role != identity.Master && (n.state.Certificate == "" || n.state.Local) {
		if grid, err := access.Open(""); err == nil {
			defer grid.Close()
			if grid.Creds.Role == identity.Admin {
				admin = grid
			}
		}
	}
	if n.state.Certificate != "" {
		creds, err := n.state.Parse()
		if err != nil {
			return damaged(n.Dir, err)
		}
		// A local grid is often thrown away, and a node that joined it by itself follows to the next.
		if admin == nil || admin.Creds.Grid() == creds.Grid() {
			n.Creds = creds
			return n.resume(ctx, admin)
		}
		n.state = state{Version: stateVersion}
	}
	n.Newcomer = true
	if n.Config.Token == "" && admin == nil {
		if name, dir := n.sibling(); dir != "" {
			return fault.New(fault.NotFound, "%s holds no %s; run the %[2]s %s with --state-dir %s, or join as a new one with a token",
				n.Dir, n.role, name, wording.ShellWord(dir))
		}
	}
	if n.role == identity.Master && n.Config.Token == "" {
		return fault.New(fault.NotFound, "%s holds no master; join a grid with a master's token, restore from a backup, or found a new grid with: coppice init", n.Dir)
	}
	if n.Config.Token == "" && admin == nil {
		return fault.New(fault.Invalid, "this %s has not joined a grid; start a local one with: coppice up, or set COPPICE_TOKEN to the output of: coppice token create --role %[1]s", n.role)
	}
	key, err := identity.ParseKey(n.state.Key)
	if err != nil {
		if key, err = identity.NewKey(); err != nil {
			return err
		}
		n.state.Key = identity.EncodeKey(key)
		if err := n.state.save(n.Dir); err != nil {
			return fault.New(fault.Invalid, "%w", err)
		}
	}
	return n.keepJoining(ctx, admin, key, &pb.JoinRequest{Name: n.Name(), NameIsDefault: n.Config.Name == ""})
}

// sibling finds a stopped node of this role among the default state directories. It is
// likely the one that is meant, started with another --name than the first time.
func (n *Node) sibling() (name, dir string) {
	if n.Config.StateDir != "" || n.kind() != string(n.role) {
		return "", ""
	}
	entries, _ := os.ReadDir(filepath.Dir(n.Dir))
	for _, entry := range entries {
		dir := filepath.Join(filepath.Dir(n.Dir), entry.Name())
		s, _ := loadState(dir)
		if creds, err := s.Parse(); err == nil && creds.Role == n.role && !held(dir) {
			return creds.Name, dir
		}
	}
	return "", ""
}

// resume goes on with the stored identity. If that has expired or is void, and the node has the
// means, it joins again under the same name.
func (n *Node) resume(ctx context.Context, admin *access.Grid) error {
	if err := n.checkStored(); err != nil {
		return err
	}
	// The grid may have been restored at addresses that only a new token names.
	if token, err := identity.ParseToken(n.Config.Token); err == nil && n.role != identity.Master {
		n.state.Masters = transport.Merge(n.state.Masters, token.Masters)
	}
	if key, err := identity.ParseKey(n.state.AuthorityKey); err == nil {
		n.HoldAuthority(key)
	}
	request := &pb.JoinRequest{Name: n.Creds.Name}
	if n.Creds.Expired() && (n.Config.Token != "" || admin != nil) {
		key, _ := identity.ParseKey(n.state.Key) // the credentials were read from it
		if err := n.keepJoining(ctx, admin, key, request); err != nil {
			return fmt.Errorf("the certificate of %s has expired, and it cannot join again: %w", request.Name, err)
		}
		return nil
	}
	if n.Config.Token == "" || n.tokenHash() == n.state.Token || !n.refused(ctx) {
		return nil
	}
	// The old key may be why the node was removed.
	key, err := identity.NewKey()
	if err != nil {
		return err
	}
	return n.keepJoining(ctx, nil, key, request)
}

func (n *Node) tokenHash() string { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(n.Config.Token))) }

// refused asks the masters whether the stored certificate is void. If they do not answer, the node
// starts without knowing.
func (n *Node) refused(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	masters := transport.NewMasters(transport.NewDialer(n.Creds), n.state.Masters)
	defer masters.Close()
	err := access.Renew(ctx, masters, n.Creds)
	if err == nil {
		n.state.Token = n.tokenHash()
	}
	return errors.Is(err, fault.Denied)
}

func (n *Node) keepJoining(ctx context.Context, admin *access.Grid, key *ecdsa.PrivateKey, request *pb.JoinRequest) error {
	request.Role = string(n.role)
	var backoff wake.Backoff
	for told := false; ; told = true {
		err := n.join(ctx, admin, key, request)
		if err == nil || transport.Final(err) {
			return err
		}
		if !told {
			n.Log.Warn("cannot join yet, and will keep trying", "error", err)
		}
		if !backoff.Wait(ctx) {
			return ctx.Err()
		}
	}
}

// checkStored holds the stored identity against the settings.
func (n *Node) checkStored() error {
	c := n.Creds
	if c.Role != n.role || n.Config.Name != "" && n.Config.Name != c.Name {
		return fault.New(fault.Conflict, "the state directory %s belongs to the %s %s; %s", n.Dir, c.Role, c.Name, chooseAnother)
	}
	if token, err := identity.ParseToken(n.Config.Token); err == nil && token.Grid != c.Grid() {
		return fault.New(fault.Incompatible, "the state directory %s belongs to another grid (%s) than the token (%s); %s",
			n.Dir, c.Grid().Grid(), token.Grid.Grid(), chooseAnother)
	}
	return nil
}

func (n *Node) join(ctx context.Context, admin *access.Grid, key *ecdsa.PrivateKey, request *pb.JoinRequest) error {
	text := n.Config.Token
	if admin != nil {
		var err error
		if text, err = admin.CreateToken(ctx, &pb.CreateTokenRequest{Role: string(n.role), Lifetime: int64(time.Minute)}); err != nil {
			return err
		}
	}
	token, err := identity.ParseToken(text)
	if err != nil {
		return err
	}
	n.state.Local, n.state.Token = admin != nil, n.tokenHash()
	n.Creds, n.state.Masters, err = access.Join(ctx, token, key, request)
	return err
}
