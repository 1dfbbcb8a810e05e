package agent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

func describeUser(p records.Peer, t records.Terms) *pb.User {
	return &pb.User{Name: p.Name, Role: string(p.Role), Revoked: p.Revoked, Terms: describeTerms(t)}
}

func lastAdmin(name string) error {
	return fault.New(fault.Conflict, "%s is the grid's last admin; first make another with: coppice user set NAME --role admin", name)
}

// ListUsers sends every user, by name.
func (p peers) ListUsers(_ *pb.ListUsersRequest, stream pb.PeerService_ListUsersServer) error {
	if _, err := p.leading(); err != nil {
		return err
	}
	if err := p.replica.Verify(stream.Context()); err != nil {
		return err
	}
	var users []*pb.User
	p.replica.View(func(r *records.Records) {
		for _, user := range r.Roster.Users {
			users = append(users, describeUser(user, r.Terms[user.Name]))
		}
	})
	slices.SortFunc(users, func(a, b *pb.User) int { return cmp.Compare(a.GetName(), b.GetName()) })
	for page := range slices.Chunk(users, statusPage) {
		if err := stream.Send(&pb.ListUsersResponse{Users: page}); err != nil {
			return err
		}
	}
	return nil
}

// SetUser changes a user's role or terms.
func (p peers) SetUser(_ context.Context, request *pb.SetUserRequest) (*pb.SetUserResponse, error) {
	role := identity.Role(request.GetRole())
	if role != identity.User && role != identity.Admin && (role != "" || request.GetTerms() == nil) {
		return nil, fault.New(fault.Invalid, "%.32q is not a user's role; choose user or admin", role)
	}
	if err := checkTerms(request.GetTerms()); err != nil {
		return nil, err
	}
	user, err := p.reviseUser(request.GetName(), request.GetTerms(), func(roster *records.Roster, user records.Peer) (records.Peer, error) {
		if role == "" {
			return user, nil
		}
		if user.Revoked {
			return user, fault.New(fault.Conflict, "%s is revoked; admit them again with: coppice token create --role %s --name %[1]s", user.Name, role)
		}
		user.Role = role
		return roster.Overrule(user, time.Now()), nil
	})
	return &pb.SetUserResponse{User: user}, err
}

// RevokeUser voids a user's certificates and tokens.
func (p peers) RevokeUser(_ context.Context, request *pb.RevokeUserRequest) (*pb.RevokeUserResponse, error) {
	user, err := p.reviseUser(request.GetName(), nil, func(roster *records.Roster, user records.Peer) (records.Peer, error) {
		user.Revoked = true
		return roster.Void(user, time.Now()), nil
	})
	return &pb.RevokeUserResponse{User: user}, err
}

// reviseUser changes one user's record and terms, unless that would leave the grid without an admin.
func (m *master) reviseUser(name string, newTerms *pb.Terms, change func(*records.Roster, records.Peer) (records.Peer, error)) (*pb.User, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	var user records.Peer
	var terms records.Terms
	m.replica.View(func(r *records.Records) {
		terms = changeTerms(r.Terms[name], newTerms)
		if user, err = find(r.Roster.Users, "user", name, "user list"); err == nil {
			user, err = change(&r.Roster, user)
		}
		if err == nil && (user.Revoked || user.Role != identity.Admin) && r.Roster.LastAdmin(name) {
			err = lastAdmin(name)
		}
	})
	if err == nil {
		defer m.enforce()
		err = m.replica.Apply(o.term, &records.Command{Roster: &records.RosterChange{Revise: &user}, Terms: map[string]records.Terms{name: terms}})
	}
	if err != nil {
		return nil, err
	}
	if r := m.desk.root.Load(); r != nil {
		m.tellTerms(r)
	}
	m.host.Log.Info("changed a user", "name", name, "role", user.Role, "revoked", user.Revoked, "terms", terms)
	return describeUser(user, terms), nil
}
