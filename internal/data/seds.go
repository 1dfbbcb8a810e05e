package data

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// maxIdle bounds the connections that wait for their next use.
	maxIdle = 32
	// spareLife is how long one waits while there is a newer to the same SeD. Otherwise a SeD would
	// hold for good as many as each of its peers once used at a time.
	spareLife = 2 * time.Second
)

// SeDs sends requests to SeDs, each on a connection that it has to itself. It is safe for concurrent use.
type SeDs struct {
	Dialer transport.Dialer

	mu sync.Mutex
	// idle has the newest last.
	idle   []line
	closed bool
	// pruning is set while prune is due.
	pruning *time.Timer
}

type line struct {
	peer *pb.Peer
	conn *transport.Conn
	used time.Time
}

// Do is With for a SeD's data.
func (s *SeDs) Do(ctx context.Context, peer *pb.Peer, request func(pb.DataServiceClient) error) error {
	return s.With(ctx, peer, func(conn *transport.Conn) error { return request(pb.NewDataServiceClient(conn)) })
}

// With runs request, which must be safe to repeat: an idle connection may prove to be broken.
func (s *SeDs) With(ctx context.Context, peer *pb.Peer, request func(*transport.Conn) error) error {
	run := func(conn *transport.Conn) error {
		err := request(conn)
		if errors.Is(err, transport.ErrBroken) || ctx.Err() != nil {
			conn.Close()
		} else {
			s.put(line{peer, conn, time.Now()})
		}
		return err
	}
	if conn := s.take(peer); conn != nil {
		if err := run(conn); !errors.Is(err, transport.ErrBroken) || ctx.Err() != nil {
			return err
		}
	}
	conn, err := s.Dialer.Dial(ctx, transport.Target{Address: peer.GetAddress(), Name: peer.GetName(), Roles: []identity.Role{identity.SeD}})
	if err != nil {
		return err
	}
	return run(conn)
}

// Vouch asks a SeD about its copy. See pb.VouchRequest for from, which may be nil.
func (s *SeDs) Vouch(ctx context.Context, peer *pb.Peer, name Name, from *pb.Peer) (firm bool, err error) {
	err = s.Do(ctx, peer, func(sed pb.DataServiceClient) error {
		response, err := sed.Vouch(ctx, &pb.VouchRequest{Name: name.Wire(), From: from})
		firm = response.GetFirm()
		return err
	})
	return firm, err
}

func (s *SeDs) take(peer *pb.Peer) *transport.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, l := range slices.Backward(s.idle) {
		if l.peer.GetName() == peer.GetName() && l.peer.GetIncarnation() == peer.GetIncarnation() {
			s.idle = slices.Delete(s.idle, i, i+1)
			return l.conn
		}
	}
	return nil
}

// known returns a SeD of that name that was used lately, if there is one.
func (s *SeDs) known(name string) []*pb.Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range slices.Backward(s.idle) {
		if l.peer.GetName() == name {
			return []*pb.Peer{l.peer}
		}
	}
	return nil
}

func (s *SeDs) put(l line) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle = append(s.idle, l); s.closed || len(s.idle) > maxIdle {
		s.idle[0].conn.Close()
		s.idle = slices.Delete(s.idle, 0, 1)
	}
	if len(s.idle) > 1 && s.pruning == nil {
		s.pruning = time.AfterFunc(spareLife/2, s.prune)
	}
}

// prune closes the spare connections that have waited too long, among them those to a SeD's earlier processes.
func (s *SeDs) prune() {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := make(map[string]bool)
	for i, l := range slices.Backward(s.idle) {
		if seen[l.peer.GetName()] && time.Since(l.used) >= spareLife {
			l.conn.Close()
			s.idle = slices.Delete(s.idle, i, i+1)
		}
		seen[l.peer.GetName()] = true
	}
	if s.pruning = nil; len(s.idle) > len(seen) {
		s.pruning = time.AfterFunc(spareLife/2, s.prune)
	}
}

// Close ends each connection once it is idle.
func (s *SeDs) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.idle {
		l.conn.Close()
	}
	s.idle, s.closed = nil, true
}
