package agent

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	defaultTokenLifetime = 24 * time.Hour
	// reserved is how long a name is kept for a node that has joined and has yet to attach.
	reserved = 10 * time.Second
)

// CreateToken makes a join token.
func (m *master) CreateToken(ctx context.Context, request *pb.CreateTokenRequest) (*pb.CreateTokenResponse, error) {
	role := identity.Role(request.GetRole())
	if !slices.Contains(identity.Roles, role) {
		return nil, fault.New(fault.Invalid, "%.32q is not a role; choose one of %v", role, identity.Roles)
	}
	if name := request.GetName(); name != "" {
		if err := config.CheckName("the name", name); err != nil {
			return nil, err
		}
	}
	now, lifetime := time.Now().UnixNano(), cmp.Or(request.GetLifetime(), int64(defaultTokenLifetime))
	if err := records.CheckLifetime(lifetime); err != nil {
		return nil, err
	}
	token := identity.Token{Grid: m.host.Creds.Grid(), Masters: m.host.Masters.Addresses()}
	_, _ = rand.Read(token.Secret[:]) // never fails
	err := m.replica.Apply(ctx, &records.Command{Roster: &records.RosterChange{AddToken: &records.Token{
		Hash: records.Hash(token.Secret[:]), Role: role, Name: request.GetName(), Created: now, Expires: now + lifetime,
		Maker: transport.CallerOf(ctx).Name,
	}}})
	return &pb.CreateTokenResponse{Token: token.Encode()}, err
}

// Join trades a token for a certificate.
func (m *master) Join(ctx context.Context, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	if response, err := m.joinAsNew(ctx, o, request); response != nil || err != nil {
		return response, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	token, err := m.checkToken(request)
	if err != nil {
		return nil, err
	}
	name, err := m.chooseName(ctx, o, token, request)
	if err != nil {
		return nil, err
	}
	return m.welcome(ctx, o, token, name, request)
}

// joinAsNew admits a node whose name nobody has had, and else returns nothing. Such joins bear on no
// other, so a cluster that starts at once shares its commits.
func (m *master) joinAsNew(ctx context.Context, o *office, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	token, err := m.checkToken(request)
	if err != nil {
		return nil, err
	}
	name := cmp.Or(token.Name, request.GetName())
	if err := config.CheckName("the name", name); err != nil {
		return nil, err
	}
	if _, taken := o.joining.LoadOrStore(name, nil); taken {
		return nil, nil
	}
	defer o.joining.Delete(name)
	known := false
	m.replica.View(func(r *records.Records) { _, known = r.Roster.Nodes[name] })
	if known || !token.Role.IsNode() {
		return nil, nil
	}
	return m.welcome(ctx, o, token, name, request)
}

// welcome gives a peer a name that is free for it. office.mu is held.
func (m *master) welcome(ctx context.Context, o *office, token records.Token, name string, request *pb.JoinRequest) (*pb.JoinResponse, error) {
	key, err := identity.ParsePublicKey(request.GetPublicKey())
	if err != nil {
		return nil, err
	}
	peer, err := m.admit(o, name, token, request.GetPublicKey())
	if err != nil {
		return nil, err
	}
	if token.Role.IsNode() {
		o.joined.Store(name, time.Now())
	}
	cert, err := m.issue(ctx, o, key, peer.Principal())
	if err != nil {
		return nil, err
	}
	m.host.Log.Info("admitted a peer", "name", name, "role", token.Role)
	return &pb.JoinResponse{Certificate: cert.Raw, Authority: o.authority.Certificate.Raw, Masters: m.host.Masters.Addresses()}, nil
}

// admit records a peer. A node with a new key voids the name's earlier certificates. A user keeps
// them, for other machines, and they all give the new role.
func (m *master) admit(o *office, name string, token records.Token, key []byte) (peer records.Peer, err error) {
	role := token.Role
	m.replica.View(func(r *records.Records) {
		peer = r.Roster.Peers(role)[name]
		switch {
		case peer.Name == "" && r.Leapt() && (!role.IsNode() || token.Name != ""):
			// A lost past may have given out the name. A ruling for each node of a cluster would cost too much.
			peer = r.Roster.Void(peer, time.Now())
		case peer.Name == "" || peer.Revoked:
		case role.IsNode() && !bytes.Equal(peer.Key, key):
			peer = r.Roster.Void(peer, time.Now())
		case role == identity.User && r.Roster.LastAdmin(name):
			err = lastAdmin(name)
		}
		if peer.Name != "" && peer.Role != role {
			peer = r.Roster.Overrule(peer, time.Now())
		}
	})
	if err != nil {
		return peer, err
	}
	peer.Name, peer.Role, peer.Key, peer.Revoked = name, role, key, false
	return peer, m.amend(o, &records.RosterChange{Admit: []records.Peer{peer}})
}

func (m *master) checkToken(request *pb.JoinRequest) (records.Token, error) {
	var token records.Token
	m.replica.View(func(r *records.Records) { token = r.Roster.Tokens[records.Hash(request.GetSecret())] })
	next := "an admin makes a new one with: coppice token create --role " + cmp.Or(request.GetRole(), string(identity.User))
	expires := time.Unix(0, token.Expires)
	switch {
	case token.Hash == "":
		return token, fault.New(fault.Denied, "the grid does not know this token, which may have expired long ago; %.100s", next)
	case token.Void:
		return token, fault.New(fault.Denied, "the token is void, since its name or its maker was revoked or given another role; %.100s", next)
	case time.Now().After(expires):
		return token, fault.New(fault.Denied, "the token expired at %s; %.100s", expires.UTC().Format(time.RFC3339), next)
	case request.GetRole() != string(token.Role) && (request.GetRole() != "" || token.Role.IsNode()):
		return token, fault.New(fault.Denied, "the token is for the role %s; %.100s", token.Role, next)
	case token.Name != "" && token.Name != request.GetName() && !request.GetNameIsDefault():
		return token, fault.New(fault.Denied, "the token is for the name %q; use that name, or %.100s", token.Name, next)
	}
	return token, nil
}

// chooseName returns the name that a peer gets. A node may take over the name of one of its role
// that is down, as a replaced machine does. Only a token that names a user gives that user's name,
// and only one made since its removal gives that of a removed node.
func (m *master) chooseName(ctx context.Context, o *office, token records.Token, request *pb.JoinRequest) (string, error) {
	base := cmp.Or(token.Name, request.GetName())
	for number, name := 2, base; ; number++ {
		var owner records.Peer
		m.replica.View(func(r *records.Records) { owner = r.Roster.Peers(token.Role)[name] })
		switch {
		case owner.Name == "", !owner.Revoked && owner.Role == token.Role && bytes.Equal(owner.Key, request.GetPublicKey()):
			return name, nil
		case owner.Revoked && (token.Name != "" || token.Role.IsNode() && token.Created > owner.Overruled):
			return name, nil
		case token.Name == "" && request.GetNameIsDefault():
			name = fmt.Sprintf("%.55s-%d", base, number)
		case owner.Revoked:
			return "", fault.New(fault.Denied, "the name %q was revoked, and this token cannot give it back; an admin makes one that can with: coppice token create --role %s --name %[1]s", name, token.Role)
		case !token.Role.IsNode() && token.Name != "":
			return name, nil
		case token.Role.IsNode() && owner.Role == token.Role && !m.inUse(ctx, o, name):
			return name, nil
		default:
			return "", fault.New(fault.Conflict, "the name %q is in use by another %s; choose another with --name or COPPICE_NAME", name, owner.Role)
		}
	}
}

func (m *master) inUse(ctx context.Context, o *office, name string) bool {
	at, joined := o.joined.Load(name)
	return joined && time.Since(at.(time.Time)) <= reserved || m.describeMasters(ctx)[name] != nil ||
		slices.ContainsFunc(m.tree.Members(), func(member *pb.Member) bool { return member.GetPeer().GetName() == name })
}

func (o *office) attached(name string) { o.joined.Delete(name) }
