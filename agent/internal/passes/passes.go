// Package passes keeps the secrets with which users sign in over HTTP: one-time links, sessions and
// tokens. Their hashes are in Raft, so each works at every master and can be taken back.
package passes

import (
	"context"
	"crypto/rand"
	"regexp"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	linkLifetime    = 15 * time.Minute
	sessionLifetime = 7 * 24 * time.Hour
)

// errUnknown is the answer to every secret that is no good, since what has gone leaves no record.
var errUnknown = fault.New(fault.NotFound, "that link, token or session has been used, has expired or was revoked; get a new link with: coppice ui, or a token with: coppice ui --api-token")

// NewSecret returns a secret that says what it is for, so that people and scanners recognise it.
func NewSecret(kind records.PassKind) string {
	return "coppice-" + string(kind) + "-" + strings.ToLower(rand.Text())
}

// Plausible reports whether text has the form of a secret.
func Plausible(text string) bool { return secretForm.MatchString(text) }

var secretForm = regexp.MustCompile(`^coppice-[a-z]+-[a-z2-7]{26,}$`)

// Check describes a pass as one master's records have it, or returns nil.
func Check(r *replica.Replica, hash string) *pb.UsePassResponse {
	_, described := find(r, hash)
	return described
}

func find(r *replica.Replica, hash string) (pass records.Pass, described *pb.UsePassResponse) {
	r.View(func(all *records.Records) {
		if found, user, good := all.Holder(hash, time.Now().UnixNano()); good {
			pass, described = found, &pb.UsePassResponse{User: user.Name, Role: string(user.Role), Generation: user.Generation, Kind: string(found.Kind), Expires: found.Expires}
		}
	})
	return pass, described
}

type service struct {
	pb.UnimplementedPassServiceServer
	replica *replica.Replica
	leads   func() error
}

// Serve returns the service. leads gives the answer of a master that does not lead.
func Serve(r *replica.Replica, leads func() error) pb.PassServiceServer {
	return service{replica: r, leads: leads}
}

func (s service) apply(ctx context.Context, change records.PassChange) error {
	change.Now = time.Now().UnixNano()
	return s.replica.Apply(ctx, &records.Command{Passes: &change})
}

func (s service) CreatePasses(ctx context.Context, request *pb.CreatePassesRequest) (*pb.CreatePassesResponse, error) {
	if err := s.leads(); err != nil {
		return nil, err
	}
	caller, now := transport.CallerOf(ctx), time.Now().UnixNano()
	if err := records.CheckLifetime(request.GetLifetime()); err != nil {
		return nil, err
	}
	var change records.PassChange
	add := func(kind records.PassKind, lifetime, until time.Duration) string {
		secret := NewSecret(kind)
		change.Add = append(change.Add, records.Pass{
			Hash: records.Hash(secret), Family: records.Hash(secret), Kind: kind, User: caller.Name, Generation: caller.Generation,
			Expires: now + int64(lifetime), Until: now + int64(until),
		})
		return secret
	}
	response := &pb.CreatePassesResponse{Link: add(records.LinkPass, linkLifetime, sessionLifetime), Masters: s.replica.Addresses()}
	if lifetime := time.Duration(request.GetLifetime()); lifetime > 0 && request.GetMetrics() {
		response.Token = add(records.MetricsPass, lifetime, lifetime)
	} else if lifetime > 0 {
		response.Token = add(records.TokenPass, lifetime, lifetime)
	}
	return response, s.apply(ctx, change)
}

func (s service) RevokePasses(ctx context.Context, _ *pb.RevokePassesRequest) (*pb.RevokePassesResponse, error) {
	if err := s.leads(); err != nil {
		return nil, err
	}
	return &pb.RevokePassesResponse{}, s.apply(ctx, records.PassChange{DropUser: transport.CallerOf(ctx).Name})
}

func (s service) UsePass(ctx context.Context, request *pb.UsePassRequest) (*pb.UsePassResponse, error) {
	if err := s.leads(); err != nil {
		return nil, err
	}
	// The request may be a repeat, whose link is spent by now.
	if made := Check(s.replica, request.GetNext()); made != nil {
		return made, nil
	}
	pass, described := find(s.replica, request.GetHash())
	next, now := pass, time.Now()
	next.Hash = request.GetNext()
	switch use := request.GetUse(); {
	case described == nil && use == pb.PassUse_PASS_USE_SIGN_OUT:
		return &pb.UsePassResponse{}, nil
	case described == nil:
		return nil, errUnknown
	case use == pb.PassUse_PASS_USE_UNSPECIFIED:
		return described, nil
	case use == pb.PassUse_PASS_USE_SIGN_OUT:
		return described, s.apply(ctx, records.PassChange{DropFamily: pass.Family})
	case use == pb.PassUse_PASS_USE_SIGN_IN && pass.Kind == records.LinkPass:
		next.Kind, next.Expires = records.SessionPass, pass.Until
	case use == pb.PassUse_PASS_USE_SIGN_IN && pass.Kind == records.TokenPass:
		until := min(pass.Until, now.Add(sessionLifetime).UnixNano())
		next.Kind, next.Family, next.Token, next.Expires, next.Until = records.SessionPass, next.Hash, pass.Family, until, until
	case use == pb.PassUse_PASS_USE_HAND_OVER && pass.Kind == records.SessionPass:
		next.Kind, next.Expires = records.LinkPass, min(pass.Until, now.Add(linkLifetime).UnixNano())
	default:
		return nil, fault.New(fault.Denied, "a %s pass is no good for that; sign in with a link from: coppice ui", pass.Kind)
	}
	if err := s.apply(ctx, records.PassChange{From: pass.Hash, Add: []records.Pass{next}}); err != nil {
		return nil, err
	}
	// Another request may have spent the link first.
	if described = Check(s.replica, next.Hash); described == nil {
		return nil, errUnknown
	}
	return described, nil
}
