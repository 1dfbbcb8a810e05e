package agent

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Backup writes a backup of a running grid to path, for its owner alone, since it holds the grid's
// key. clientFile is an admin's, or empty for the default. A file at path is replaced only once the
// new one is whole.
func Backup(ctx context.Context, clientFile, path string) error {
	grid, err := access.Open(clientFile)
	if err != nil {
		return err
	}
	defer grid.Close()
	unwritable := func(err error) error {
		if err == nil {
			return nil
		}
		return fault.New(fault.Invalid, "cannot write %s: %w; check the path, its permissions and the free space", path, err)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return unwritable(errors.New("it exists and is not a regular file"))
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".coppice-*.tmp")
	if err != nil {
		return unwritable(err)
	}
	defer os.Remove(temp.Name())
	defer temp.Close()
	err = grid.Masters.Do(ctx, func(conn *transport.Conn) error {
		// A new leader starts from the beginning.
		if _, err := temp.Seek(0, io.SeekStart); err != nil {
			return unwritable(err)
		}
		if err := temp.Truncate(0); err != nil {
			return unwritable(err)
		}
		stream, err := pb.NewMasterServiceClient(conn).Backup(ctx, &pb.BackupRequest{})
		if err != nil {
			return err
		}
		return transport.Each(stream, func(chunk *pb.BackupResponse) error {
			_, err := temp.Write(chunk.GetData())
			return unwritable(err)
		})
	})
	if err == nil {
		_, err = checkBackup(temp)
	}
	if err != nil {
		return err
	}
	if err := cmp.Or(temp.Sync(), temp.Close()); err != nil {
		return unwritable(err)
	}
	return unwritable(os.Rename(temp.Name(), path))
}
