package gridstore

import (
	"context"
	"errors"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/storage"
)

// Claim gives stores that have passed Check to a new grid, unless found then fails. It makes them
// copies of each other, so that any minority may be down from the start.
//
// A grid sweeps away whatever it does not know in its folders, so those must be empty.
func Claim(ctx context.Context, urls []string, grid string, found func() error) (err error) {
	store := Open(transport.Dialer{}, urls, nil, nil)
	defer store.Close()
	mark := owners + grid
	each := func(do func(name string, s storage.Store) error) (err error) {
		for name, s := range store.Copies() {
			err = errors.Join(err, do(name, s))
		}
		return err
	}
	vacant := func(name string, s storage.Store) error { return checkVacant(ctx, name, s, mark) }
	if err := each(vacant); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, each(func(_ string, s storage.Store) error { return s.Delete(context.WithoutCancel(ctx), mark) }))
		}
	}()
	if err := each(func(_ string, s storage.Store) error { return s.Put(ctx, mark, nil) }); err != nil {
		return err
	}
	// Of two grids that are founded at once, at least one now sees the other.
	if err := each(vacant); err != nil {
		return err
	}
	if len(urls) > 1 {
		if _, err := store.Repair(ctx, probeLife); err != nil {
			return err
		}
	}
	return found()
}

func checkVacant(ctx context.Context, name string, s storage.Store, own string) error {
	for _, folder := range []string{owners, Calls, Jobs, data} {
		for object, err := range s.List(ctx, folder) {
			switch {
			case err != nil:
				return err
			case object.Key == own:
			case folder == owners:
				return fault.New(fault.Conflict, "the store %s belongs to grid %s; give a new grid a bucket, prefix or folder of its own, or add a master to that "+
					"grid with a token; if that grid is gone for good, empty the store first", name, strings.TrimPrefix(object.Key, owners))
			default:
				return fault.New(fault.Conflict, "the store %s already holds %s, which the grid would delete; give it a bucket, prefix or folder of its own", name, object.Key)
			}
		}
	}
	return nil
}
