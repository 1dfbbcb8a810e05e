// Package replica keeps a master's copy of the records, with Raft.
package replica

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/node"
)

const (
	// timeout is how long a follower or a leader goes without hearing from the other. Heartbeats
	// wait behind the disk, so it leaves room for a slow fsync.
	timeout = 500 * time.Millisecond
	logFile = "log.db"
	// keptSnapshots is one, since the log does not reach back to an earlier one.
	keptSnapshots = 1
	// These are small because one entry holds a whole batch of changes, of up to half a megabyte.
	cachedEntries     = 64
	entriesPerRequest = 32
)

// Replica is one master's Raft node.
type Replica struct {
	raft    *raft.Raft
	host    *node.Node
	machine *machine
	log     *raftboltdb.BoltStore
	// failed ends when the replica can no longer follow the log.
	failed    context.Context
	fence     *fence
	compactor sync.WaitGroup
	proofs    proofs
}

// Dir returns where a master keeps its log and snapshots.
func Dir(stateDir string) string { return filepath.Join(stateDir, "raft") }

func newConfig(host *node.Node) *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(host.Creds.Name)
	config.Logger = hclog.New(&hclog.LoggerOptions{
		Name: "raft", Level: hclog.Info, DisableTime: true, Output: slog.NewLogLogger(host.Log.Handler(), slog.LevelDebug).Writer(),
	})
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
	config.BatchApplyCh, config.MaxAppendEntries = true, entriesPerRequest
	// compact takes the snapshots, and says how much of the log stays.
	config.SnapshotThreshold, config.TrailingLogs = math.MaxUint64, cachedEntries
	config.ShutdownOnRemove = false
	return config
}

// alone is the cluster of one master.
func alone(host *node.Node) raft.Configuration {
	return raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(host.Creds.Name), Address: raft.ServerAddress(host.Address)}}}
}

func openFiles(stateDir string, logger hclog.Logger) (*raftboltdb.BoltStore, raft.SnapshotStore, error) {
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(Dir(stateDir), keptSnapshots, logger)
	if err != nil {
		return nil, nil, err
	}
	path := filepath.Join(Dir(stateDir), logFile)
	log, err := raftboltdb.New(raftboltdb.Options{
		Path: path, MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{Timeout: time.Second, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType},
	})
	if err != nil {
		return nil, nil, unreadable(path, err)
	}
	return log, snapshots, nil
}

// Open starts a master's replica, on a log that has passed Check or on none. With founding it starts
// a new cluster of this master alone. Else one with no log waits for the leader to send it.
func Open(host *node.Node, founding bool) (*Replica, error) {
	l, err := readLabel(host.Dir)
	if err == nil && l.Version == 0 {
		err = l.write(host.Dir)
	}
	if err != nil {
		return nil, err
	}
	config := newConfig(host)
	log, snapshots, err := openFiles(host.Dir, config.Logger)
	if err != nil {
		return nil, err
	}
	failed, halt := context.WithCancelCause(context.Background())
	r := &Replica{
		host: host, machine: newMachine(halt), log: log, failed: failed, proofs: proofs{turn: make(chan struct{}, 1)},
		fence: &fence{stateDir: host.Dir, generation: l.Generation, halt: halt},
	}
	link := newTransport(host, r.fence, config.Logger)
	if err := r.start(config, founding, snapshots, link); err != nil {
		return nil, errors.Join(cmp.Or(context.Cause(failed), err), link.Close(), log.Close())
	}
	r.compactor.Go(func() { r.compact(failed) })
	return r, nil
}

func (r *Replica) start(config *raft.Config, founding bool, snapshots raft.SnapshotStore, link raft.Transport) error {
	if founding {
		const brief = 10 * time.Millisecond
		config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = brief, brief, brief
		if err := raft.BootstrapCluster(config, r.log, r.log, snapshots, link, alone(r.host)); err != nil {
			return err
		}
	}
	cache, err := raft.NewLogCache(cachedEntries, r.log)
	if err != nil {
		return err
	}
	r.raft, err = raft.NewRaft(config, r.machine, cache, r.log, snapshots, link)
	return err
}

// Close stops the replica.
func (r *Replica) Close() error {
	r.machine.halt(raft.ErrRaftShutdown)
	r.compactor.Wait()
	return errors.Join(r.raft.Shutdown().Error(), r.log.Close())
}

// wait waits for a future under ctx, since Raft may never complete one around a shutdown.
func wait(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// await waits for a future that only the leader can fulfil. A leader whose disk fails steps down.
// Whoever is still there to hear that ctx has ended was waiting under the term, and must find the next leader.
func (r *Replica) await(ctx context.Context, future raft.Future) error {
	err := wait(ctx, future)
	if err == nil {
		return nil
	}
	if ctx.Err() == nil && !errors.Is(err, raft.ErrNotLeader) && !errors.Is(err, raft.ErrLeadershipLost) && !errors.Is(err, raft.ErrRaftShutdown) {
		r.host.Log.Warn("cannot add to the masters' log", "error", err)
	}
	return r.NotLeader()
}

// Apply returns once a majority of the masters has the command on disk and this one has applied it.
// After an error, the command may still take effect.
func (r *Replica) Apply(ctx context.Context, command *records.Command) error {
	data, err := records.Encode(command)
	if err != nil {
		return err
	}
	future := r.raft.ApplyLog(raft.Log{Data: data, Extensions: checksum(data)}, 0)
	if err := r.await(ctx, future); err != nil {
		return err
	}
	err, _ = future.Response().(error)
	return err
}

// View lets read look at the records, of which it must keep nothing that can change.
func (r *Replica) View(read func(*records.Records)) {
	r.machine.mu.RLock()
	defer r.machine.mu.RUnlock()
	read(r.machine.records)
}

// Lead calls lead each time that this master becomes the leader and its records are up to date.
// lead's context ends with the leadership. Lead returns when ctx ends, lead fails or the replica does.
func (r *Replica) Lead(ctx context.Context, lead func(context.Context) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(r.failed, func() { fail(context.Cause(r.failed)) })()
	for leading := false; ctx.Err() == nil; {
		term, end := context.WithCancel(ctx)
		var worker sync.WaitGroup
		if leading {
			worker.Go(func() {
				if r.await(term, r.raft.Barrier(0)) != nil || r.failed.Err() != nil {
					return
				}
				if err := lead(term); err != nil && term.Err() == nil {
					fail(err)
				}
			})
		}
		select {
		case leading = <-r.raft.LeaderCh():
		case <-ctx.Done():
		}
		end()
		worker.Wait()
	}
	return context.Cause(ctx)
}
