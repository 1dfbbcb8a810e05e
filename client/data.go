package client

import (
	"cmp"
	"context"
	"fmt"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	pb "github.com/coppice-grid/coppice/proto"
)

// DataID names a datum: a value that stays on the grid, and never changes, until its user removes it.
type DataID string

// Data is the handle of a datum of type T, which may be or hold a File. It may stand anywhere in an
// input in place of a T, and the service gets the value.
//
// A handle is only its id. Any client of the same user can use it, and Data[T]{ID: id} makes it again.
type Data[T any] struct{ ID DataID }

// String returns the id.
func (d Data[T]) String() string { return string(d.ID) }

// MarshalText returns the id.
func (d Data[T]) MarshalText() ([]byte, error) { return []byte(d.ID), nil }

// UnmarshalText reads an id. Empty text is the zero handle.
func (d *Data[T]) UnmarshalText(text []byte) error {
	if _, err := data.Parse(string(text)); err != nil && len(text) > 0 {
		return err
	}
	d.ID = DataID(text)
	return nil
}

// MarshalCBOR gives the form in which a handle travels. The zero handle cannot.
func (d Data[T]) MarshalCBOR() ([]byte, error) {
	if d.ID == "" {
		return nil, fault.New(fault.Invalid, "a Data handle is empty; get one from Put, or from a call with Keep")
	}
	return codec.Handle(string(d.ID)), nil
}

// UnmarshalCBOR undoes MarshalCBOR.
func (d *Data[T]) UnmarshalCBOR(item []byte) error {
	id, err := codec.HandleID(item)
	d.ID = DataID(id)
	return err
}

func (Data[T]) isHandle() {}

// DataOption sets the mode of a datum. Without one it is movable: it is copied to each SeD whose
// calls need it, and is lost if all of those die.
type DataOption func(*keeping)

type keeping struct {
	mode pb.Keep
	node string
	err  error
}

func keepingOf(opts []DataOption) keeping {
	k := keeping{mode: data.Movable}
	for _, opt := range opts {
		opt(&k)
	}
	return k
}

func (k *keeping) choose(mode pb.Keep) {
	if k.mode != data.Movable && k.mode != mode {
		k.err = fault.New(fault.Invalid, "a datum cannot be both pinned and replicated; choose one")
	}
	k.mode = mode
}

// Pinned keeps a datum on one SeD, where all calls that use it then run. It is lost if that SeD
// dies. An empty name leaves the choice of the SeD to the grid.
func Pinned(node string) DataOption {
	return func(k *keeping) {
		k.choose(data.Pinned)
		if k.node = node; node != "" {
			k.err = cmp.Or(k.err, config.CheckName("the SeD", node))
		}
	}
}

// Replicated also writes a datum to the grid's store, so that it outlives every SeD.
func Replicated() DataOption { return func(k *keeping) { k.choose(data.Replicated) } }

// Keep leaves a call's result on the grid. The call gives its handle, so ask for a Data:
//
//	sum, err := client.Call[client.Data[Block]](ctx, c, "add", []client.Data[Block]{a, b}, client.Keep())
//
// A job's result must be Replicated.
func Keep(opts ...DataOption) CallOption {
	k := keepingOf(opts)
	return func(p *plan) {
		p.check(k.err == nil, "%w", k.err)
		if p.policy.Keep = k.mode; k.node != "" {
			p.bind(k.node)
		}
	}
}

// Put copies a value to the grid, with its files.
func Put[T any](ctx context.Context, c *Client, v T, opts ...DataOption) (Data[T], error) {
	k := keepingOf(opts)
	if err := cmp.Or(c.ownUser("put data"), k.err); err != nil {
		return Data[T]{}, err
	}
	value, err := codec.Encode(v)
	if err != nil {
		return Data[T]{}, err
	}
	h, err := c.data.Put(ctx, value, k.mode, k.node)
	return Data[T]{DataID(h.ID)}, err
}

// Get returns a datum's value. It waits while the SeDs that have it are briefly away, and fails with
// ErrDataLost if they are gone. Of the options only FilesTo applies.
func Get[T any](ctx context.Context, c *Client, d Data[T], opts ...CallOption) (T, error) {
	var out, zero T
	if err := c.ownUser("get data"); err != nil {
		return zero, err
	}
	var p plan
	for _, opt := range opts {
		opt(&p)
	}
	value, discard, err := c.data.Get(ctx, string(d.ID), cmp.Or(p.filesTo, payload.TempDir()), func(cause error) {
		c.supervisor.Log.Warn("waiting for a datum", "id", d.ID, "cause", cause)
	})
	if err != nil {
		return zero, err
	}
	if err := codec.Decode(value, &out); err != nil {
		discard()
		return zero, fmt.Errorf("the datum %s: %w", d.ID, err)
	}
	return out, nil
}

// RemoveData deletes every copy of a datum. Its handle then gives ErrNotFound, apart from in calls
// that have it already. Removing it again is no error.
func (c *Client) RemoveData(ctx context.Context, id DataID) error {
	if err := c.ownUser("remove data"); err != nil {
		return err
	}
	return c.data.Remove(ctx, string(id))
}

// DataInfo describes a datum.
type DataInfo struct {
	ID DataID `json:"id"`
	// Mode is "movable", "pinned" or "replicated".
	Mode string `json:"mode"`
	// Size is the bytes of the encoded value and its files.
	Size int64 `json:"size"`
	// Nodes are the SeDs that have a copy, and Stored says that the store has one.
	Nodes  []string `json:"nodes"`
	Stored bool     `json:"stored"`
}

// ListData returns the user's data, by id. It may lag a moment behind what calls have done.
func (c *Client) ListData(ctx context.Context) ([]DataInfo, error) {
	if err := c.ownUser("list data"); err != nil {
		return nil, err
	}
	list, err := c.data.List(ctx)
	if err != nil {
		return nil, err
	}
	infos := make([]DataInfo, 0, len(list))
	for _, d := range list {
		if h, err := data.Parse(d.GetId()); err == nil {
			infos = append(infos, DataInfo{DataID(h.ID), data.ModeName(h.Mode), h.Size, append([]string{}, d.GetNodes()...), d.GetStored()})
		}
	}
	return infos, nil
}
