// Package access gets a peer into a grid: by a token the first time, and by its client file after.
package access

import (
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Grid is a user's way into a grid.
type Grid struct {
	Config  config.Client
	Creds   *identity.Credentials
	Masters *transport.Masters
	// Dialer reaches through the masters and the known agents what it cannot reach directly.
	Dialer transport.Dialer

	renewer *Renewer
	closing sync.Once
}

// renewalGrace is how long a short command waits for its certificate to be renewed.
const renewalGrace = 2 * time.Second

// Open reads a client file, or the default one if path is empty. It connects only to renew the
// certificate, which it does whenever that is due, until Close.
func Open(path string) (*Grid, error) {
	cfg, err := config.LoadClient(path)
	if err != nil {
		return nil, err
	}
	creds, err := identity.PEM{CA: cfg.CA, Certificate: cfg.Certificate, Key: cfg.Key}.Parse()
	if err != nil {
		return nil, fault.New(fault.Invalid, "%s: %w; write the file anew with: coppice login TOKEN", cfg.Path, err)
	}
	g := &Grid{Config: cfg, Creds: creds}
	// A program may change its directory before the file is written.
	if absolute, err := filepath.Abs(cfg.Path); err == nil {
		g.Config.Path = absolute
	}
	g.Dialer = transport.NewDialer(creds)
	g.Masters = transport.NewMasters(g.Dialer, transport.Merge(cfg.Masters, g.recall().Masters))
	g.Dialer.RouteThrough(func() []transport.Target {
		return append(transport.Targets(identity.Master, g.Masters.Addresses()), transport.Targets(identity.Agent, g.Agents())...)
	})
	// A file that cannot be written keeps its certificate, and one that expires is reported by every request.
	g.renewer = KeepRenewed(g.Masters, creds, func() error {
		return config.SaveCertificate(g.Config.Path, cfg.Key, creds.PEM().Certificate)
	}, func(error) {})
	return g, nil
}

// Close ends the connection to the masters, and remembers where they are.
func (g *Grid) Close() {
	g.closing.Do(func() {
		g.renewer.Stop(renewalGrace)
		g.Remember(nil)
		g.Masters.Close()
	})
}

// Save writes a client file.
func Save(path string, creds *identity.Credentials, masters []string) error {
	pem := creds.PEM()
	return config.SaveClient(path, config.Client{Masters: masters, CA: pem.CA, Certificate: pem.Certificate, Key: pem.Key})
}

// CreateToken asks for a join token.
func (g *Grid) CreateToken(ctx context.Context, request *pb.CreateTokenRequest) (string, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewGridServiceClient, pb.GridServiceClient.CreateToken, request)
	return response.GetToken(), err
}

// Nodes lists the grid's nodes by name.
func (g *Grid) Nodes(ctx context.Context) ([]*pb.Node, error) {
	return transport.Gather(ctx, g.Masters, pb.NewGridServiceClient, pb.GridServiceClient.Status, &pb.StatusRequest{}, (*pb.StatusResponse).GetNodes)
}

// Users lists the grid's users by name.
func (g *Grid) Users(ctx context.Context) ([]*pb.User, error) {
	return transport.Gather(ctx, g.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.ListUsers, &pb.ListUsersRequest{}, (*pb.ListUsersResponse).GetUsers)
}

// Shares lists what each user has of the grid, by name.
func (g *Grid) Shares(ctx context.Context) ([]*pb.Share, error) {
	return transport.Gather(ctx, g.Masters, pb.NewShareServiceClient, pb.ShareServiceClient.Shares, &pb.SharesRequest{}, (*pb.SharesResponse).GetUsers)
}

// Streams lists the flows that run as streams, or wait to, oldest first.
func (g *Grid) Streams(ctx context.Context) ([]*pb.ListStreamsResponse, error) {
	return transport.Gather(ctx, g.Masters, pb.NewStreamServiceClient, pb.StreamServiceClient.ListStreams, &pb.ListStreamsRequest{}, func(stream *pb.ListStreamsResponse) []*pb.ListStreamsResponse {
		return []*pb.ListStreamsResponse{stream}
	})
}

// SetUser changes a user's role, unless that is empty, and those of their terms that are given.
func (g *Grid) SetUser(ctx context.Context, name, role string, terms *pb.Terms) (*pb.User, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.SetUser, &pb.SetUserRequest{Name: name, Role: role, Terms: terms})
	return response.GetUser(), err
}

// Revoke shuts a user out.
func (g *Grid) Revoke(ctx context.Context, name string) (*pb.User, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.RevokeUser, &pb.RevokeUserRequest{Name: name})
	return response.GetUser(), err
}

// RemoveNode shuts a node out, and returns its role.
func (g *Grid) RemoveNode(ctx context.Context, name string) (string, error) {
	response, err := transport.Ask(ctx, g.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.RemoveNode, &pb.RemoveNodeRequest{Name: name})
	return response.GetRole(), err
}

// DrainNode keeps work off a SeD, or lets it have work again.
func (g *Grid) DrainNode(ctx context.Context, name string, resume bool) error {
	_, err := transport.Ask(ctx, g.Masters, pb.NewPeerServiceClient, pb.PeerServiceClient.DrainNode, &pb.DrainNodeRequest{Name: name, Resume: resume})
	return err
}

// SetStoreCredentials gives copies of the store the credentials that their resolved URLs hold.
func (g *Grid) SetStoreCredentials(ctx context.Context, urls []string) error {
	_, err := transport.Ask(ctx, g.Masters, pb.NewGridServiceClient, pb.GridServiceClient.SetStoreCredentials, &pb.SetStoreCredentialsRequest{Urls: urls})
	return err
}

// Join trades a token for a certificate of key. It also returns the masters' addresses.
func Join(ctx context.Context, token identity.Token, key *ecdsa.PrivateKey, request *pb.JoinRequest) (*identity.Credentials, []string, error) {
	public, err := x509.MarshalPKIXPublicKey(&key.PublicKey)
	if err != nil {
		return nil, nil, err
	}
	request.Secret, request.PublicKey = token.Secret[:], public
	masters := transport.NewMasters(transport.GuestDialer(token.Grid), token.Masters)
	defer masters.Close()
	response, err := transport.Ask(ctx, masters, pb.NewGridServiceClient, pb.GridServiceClient.Join, request)
	if err != nil {
		return nil, nil, err
	}
	ca, caErr := x509.ParseCertificate(response.GetAuthority())
	cert, certErr := x509.ParseCertificate(response.GetCertificate())
	if err := errors.Join(caErr, certErr); err != nil {
		return nil, nil, fault.New(fault.Damaged, "the master sent a damaged certificate: %w", err)
	}
	return identity.NewCredentials(ca, cert, key), response.GetMasters(), nil
}
