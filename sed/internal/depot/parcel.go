package depot

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	pb "github.com/coppice-grid/coppice/proto"
)

// parcel is the stream of a value, in memory or in a file.
type parcel struct {
	bulk   *pb.Bulk
	stream []byte
	path   string
}

func (p *parcel) charge() int64 { return max(payload.Size(p.bulk), leastCharge) }

// Put keeps a value, and returns the depot's number.
func (ds *Depots) Put(name Name, v codec.Value) (uint64, error) {
	bulk, source, err := data.Open(v)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	return ds.receive(name, bulk, func(w io.Writer) error {
		_, err := io.Copy(w, source)
		return err
	})
}

// receive keeps what fill writes.
func (ds *Depots) receive(name Name, bulk *pb.Bulk, fill func(io.Writer) error) (number uint64, err error) {
	p := &parcel{bulk: &pb.Bulk{ValueSize: bulk.GetValueSize(), Files: bulk.GetFiles()}}
	ds.mu.Lock()
	err = payload.Validate(p.bulk)
	if err == nil {
		err = ds.admit(name, p.charge())
	}
	if err == nil {
		err = ds.reserve(p.charge())
	}
	ds.mu.Unlock()
	if err != nil {
		return 0, err
	}
	err = ds.write(p, fill)
	ds.mu.Lock()
	defer ds.mu.Unlock()
	var d *depot
	if err == nil {
		d, err = ds.open(name.owner())
	}
	if err != nil {
		ds.drop(p)
		return 0, err
	}
	if old := d.parcels[name]; old != nil {
		ds.drop(old)
	}
	d.parcels[name] = p
	return d.number, nil
}

func (ds *Depots) write(p *parcel, fill func(io.Writer) error) (err error) {
	var small bytes.Buffer
	w := &exact{to: &small, left: payload.Size(p.bulk), blame: ds.diskError}
	if w.left > inMemory {
		var file *os.File
		if err = os.MkdirAll(ds.Dir, 0o700); err == nil {
			file, err = os.CreateTemp(ds.Dir, "")
		}
		if err != nil {
			return ds.diskError(err)
		}
		defer func() { err = cmp.Or(err, ds.diskError(file.Close())) }()
		p.path, w.to = file.Name(), file
	}
	if err = fill(w); err == nil && w.left > 0 {
		err = errSize
	}
	p.stream = small.Bytes()
	return err
}

var errSize = fault.New(fault.Invalid, "a parcel has another size than it was said to have; check the program that sent it")

// exact takes no more than is left.
type exact struct {
	to    io.Writer
	left  int64
	blame func(error) error
}

func (w *exact) Write(p []byte) (int, error) {
	if w.left -= int64(len(p)); w.left < 0 {
		return 0, errSize
	}
	n, err := w.to.Write(p)
	return n, w.blame(err)
}

func (ds *Depots) diskError(err error) error {
	if err == nil {
		return nil
	}
	return fault.New(fault.Unavailable, "%s cannot use its folder for streams: %w; check its disk's free space", ds.Name, err)
}

// read returns a parcel's stream, or an error of the kind NotFound.
func (ds *Depots) read(name Name) (*pb.Bulk, io.ReadCloser, error) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if d := ds.depots[name.owner()]; d != nil && d.parcels[name] != nil {
		p := d.parcels[name]
		if p.path == "" {
			return p.bulk, io.NopCloser(bytes.NewReader(p.stream)), nil
		}
		file, err := os.Open(p.path)
		if !errors.Is(err, os.ErrNotExist) {
			return p.bulk, file, ds.diskError(err)
		}
		// A new number tells the stream that its parcels are not to be counted on.
		ds.close(name.owner())
	}
	return nil, nil, fault.New(fault.NotFound, "%s does not have an input for item %d", ds.Name, name.Item)
}

// Load returns a parcel's value, with copies of its files in dir.
func (ds *Depots) Load(name Name, dir string) (codec.Value, error) {
	bulk, stream, err := ds.read(name)
	if err != nil {
		return codec.Value{}, err
	}
	defer stream.Close()
	if len(bulk.GetFiles()) == 0 {
		// A sink grows with what comes, and so copies a large value several times.
		value := make([]byte, bulk.GetValueSize())
		_, err = io.ReadFull(stream, value)
		return codec.Value{Data: value}, ds.diskError(err)
	}
	sink, err := payload.NewSink(bulk, dir)
	if err != nil {
		return codec.Value{}, err
	}
	if _, err = io.Copy(sink, stream); err == nil && !sink.Done() {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		sink.Discard()
		return codec.Value{}, ds.diskError(err)
	}
	return sink.Value(), nil
}
