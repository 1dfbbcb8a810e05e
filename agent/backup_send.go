package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/storage"
)

const (
	// backedUp is where the default store holds the large inputs and results of jobs.
	backedUp    = gridstore.Jobs
	backupChunk = 256 << 10
)

// chunker sends what is written to it.
type chunker struct{ stream pb.MasterService_BackupServer }

func (c chunker) Write(data []byte) (int, error) {
	for chunk := range slices.Chunk(data, backupChunk) {
		if err := c.stream.Send(&pb.BackupResponse{Data: slices.Clone(chunk)}); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

// Backup sends a backup that holds every change acknowledged before it began.
func (s seats) Backup(_ *pb.BackupRequest, stream pb.MasterService_BackupServer) error {
	ctx := stream.Context()
	o, err := s.leading()
	if err != nil {
		return err
	}
	w, copied := newBackupWriter(chunker{stream}), make(map[string]bool)
	// Jobs come and go meanwhile. The pass before the records has the inputs of those that end soon
	// after, and the short pass after them has what arrived during the first.
	if err := s.copyObjects(ctx, o, w, copied); err != nil {
		return err
	}
	if err := s.replica.Verify(ctx); err != nil {
		return err
	}
	var now *records.Records
	s.replica.View(func(r *records.Records) { now = r.Clone() })
	header := backupHeader{Taken: time.Now().UTC(), Generation: s.replica.Generation(), Masters: make(map[string]string)}
	for _, seat := range s.replica.Seats() {
		header.Masters[seat.GetName()] = seat.GetAddress()
	}
	if err := s.copyObjects(ctx, o, w, copied); err != nil {
		return err
	}
	head, headErr := json.Marshal(header)
	body, bodyErr := records.Encode(now)
	if err := cmp.Or(headErr, bodyErr); err != nil {
		return err
	}
	s.host.Log.Info("sends a backup", "to", transport.CallerOf(ctx).Name, "objects", len(copied))
	return cmp.Or(w.section(headerSection, head), w.section(recordsSection, body), w.finish())
}

// copyObjects adds those objects of jobs that are not yet copied, if the masters keep the store.
func (s seats) copyObjects(ctx context.Context, o *office, w backupWriter, copied map[string]bool) error {
	if len(o.stores) > 0 {
		return nil
	}
	for object, err := range o.store.List(ctx, backedUp) {
		if err != nil {
			return fmt.Errorf("cannot list the store for a backup: %w", err)
		}
		if copied[object.Key] {
			continue
		}
		data, err := o.store.Get(ctx, object.Key)
		switch {
		case errors.Is(err, storage.ErrNotFound):
			continue
		case errors.Is(err, storage.ErrDamaged):
			// One rotten object must not leave the whole grid without a backup.
			s.host.Log.Warn("leaves a damaged object out of a backup", "error", err)
			continue
		case err == nil:
			err = w.section(object.Key, data)
		}
		if err != nil {
			return err
		}
		copied[object.Key] = true
	}
	return nil
}
