package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/replica"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	seatPeriod = 250 * time.Millisecond
	// describeTimeout is how long a master has to answer before it is shown as down.
	describeTimeout = time.Second
	enlistTimeout   = 10 * time.Second
	// slowSeating is how long a master goes without a vote before it says so.
	slowSeating = 15 * time.Second
)

// seats serves MasterService.
type seats struct {
	pb.UnimplementedMasterServiceServer
	*master
}

func enlist(ctx context.Context, host *node.Node, request *pb.EnlistRequest) (*pb.EnlistResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, enlistTimeout)
	defer cancel()
	request.Address = host.Address
	return transport.Ask(ctx, host.Masters, pb.NewMasterServiceClient, pb.MasterServiceClient.Enlist, request)
}

func otherMasters(host *node.Node) []string {
	return slices.DeleteFunc(host.Masters.Addresses(), func(address string) bool { return address == host.Address })
}

// prepareLog makes sure that Raft may start. A master with no sound log has forgotten its votes, so
// it first has the leader take its vote away, and is then rebuilt from the others.
func prepareLog(ctx context.Context, host *node.Node) error {
	others, damage := otherMasters(host), replica.Check(host.Dir)
	if damage == nil {
		damage = replica.Probe(ctx, host, others)
	}
	if !errors.Is(damage, fault.Damaged) {
		return damage
	}
	if len(others) == 0 {
		return fmt.Errorf("%w, and there is no other master to rebuild it from; restore a backup into an empty directory with: coppice master restore FILE", damage)
	}
	host.Masters.Learn(others)
	if host.Newcomer {
		host.Log.Info("has joined, and will get the log from the other masters")
	} else {
		host.Log.Warn("has no log that it can use, and will get one from the other masters", "reason", damage)
	}
	var backoff wake.Backoff
	for told := false; ; told = true {
		response, err := enlist(ctx, host, &pb.EnlistRequest{Empty: true, Generation: replica.NewestGeneration(host.Dir)})
		if err == nil {
			return replica.Reset(host.Dir, response.GetGeneration())
		}
		if transport.Final(err) || !backoff.Wait(ctx) {
			return errors.Join(ctx.Err(), err)
		}
		if !told {
			host.Log.Warn("waits for the other masters", "error", err)
		}
	}
}

// keepSeat keeps telling the leader of this master. It returns an error only if it may have no seat.
func (m *master) keepSeat(ctx context.Context) error {
	var backoff wake.Backoff
	var seated bool
	for quiet := time.Now(); backoff.Wait(ctx); {
		response, err := enlist(ctx, m.host, &pb.EnlistRequest{Applied: m.replica.Applied(), Generation: m.replica.Generation()})
		switch {
		case errors.Is(err, fault.Denied), errors.Is(err, fault.Conflict):
			return err
		case err != nil, !m.replica.Meet(response.GetGeneration()), seated && response.GetVoter():
			quiet = time.Now()
		case response.GetVoter():
			quiet, seated = time.Now(), true
			m.host.Log.Info("is one of the masters, with a vote", "address", m.host.Address)
		case time.Since(quiet) > slowSeating:
			quiet = time.Now()
			m.host.Log.Warn("has no vote until it has the leader's log; if this lasts, check that the leader can reach its address", "address", m.host.Address)
		}
	}
	return nil
}

// announceMasters passes changes among the masters on to the state file and down the tree.
func (m *master) announceMasters(ctx context.Context) {
	var known []string
	wake.Every(ctx, seatPeriod, func() {
		// A master that is being rebuilt replays times before it had joined.
		if now := m.replica.Addresses(); slices.Contains(now, m.host.Address) && !slices.Equal(now, known) {
			known = now
			m.tree.SetMasters(now)
		}
	})
}

// Enlist seats a master.
func (s seats) Enlist(ctx context.Context, request *pb.EnlistRequest) (*pb.EnlistResponse, error) {
	o, err := s.leading()
	if err != nil {
		return nil, err
	}
	if _, _, err := net.SplitHostPort(request.GetAddress()); err != nil {
		return nil, fault.New(fault.Invalid, "a master needs an address: %w", err)
	}
	response := &pb.EnlistResponse{Generation: s.replica.Generation()}
	switch same := s.replica.Meet(request.GetGeneration()); {
	case request.GetGeneration() > response.Generation:
		return nil, s.replica.NotLeader()
	case !same && !request.GetEmpty():
		return response, nil
	}
	name := transport.CallerOf(ctx).Name
	o.mu.Lock()
	defer o.mu.Unlock()
	var peer records.Peer
	s.replica.View(func(r *records.Records) { peer = r.Roster.Nodes[name] })
	if peer.Role != identity.Master || peer.Revoked {
		// A leader that has been replaced may not have heard of it.
		return nil, cmp.Or(s.replica.Verify(ctx), fault.New(fault.Denied,
			"the master %s %s, or joined after its backup; join again with a token and an empty state directory", name, identity.Removed))
	}
	o.joined.Delete(name)
	response.Voter, err = s.replica.Seat(ctx, name, request)
	return response, err
}

// Describe gives this master's own view.
func (s seats) Describe(ctx context.Context, _ *pb.DescribeRequest) (*pb.DescribeResponse, error) {
	return &pb.DescribeResponse{
		Pid: int64(os.Getpid()), Build: transport.Build(), Leader: s.office.Load() != nil, Applied: s.replica.Applied(), Seats: s.replica.Seats(),
		Filling: s.filling(ctx),
	}, nil
}

// describeMasters returns the answers of the other masters that give one soon, by their names.
func (m *master) describeMasters(ctx context.Context) map[string]*pb.DescribeResponse {
	ctx, cancel := context.WithTimeout(ctx, describeTimeout)
	defer cancel()
	answers := make(map[string]*pb.DescribeResponse)
	var mu sync.Mutex
	var askers sync.WaitGroup
	for _, seat := range m.replica.Seats() {
		if seat.GetName() == m.host.Creds.Name {
			continue
		}
		askers.Go(func() {
			conn, err := m.host.Dialer.Dial(ctx, transport.Target{Address: seat.GetAddress(), Name: seat.GetName(), Roles: []identity.Role{identity.Master}})
			if err != nil {
				return
			}
			defer conn.Close()
			answer, _ := pb.NewMasterServiceClient(conn).Describe(ctx, &pb.DescribeRequest{})
			mu.Lock()
			defer mu.Unlock()
			answers[seat.GetName()] = answer
		})
	}
	askers.Wait()
	return answers
}
