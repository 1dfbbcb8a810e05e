package agent

import (
	"time"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/streams"
	pb "github.com/coppice-grid/coppice/proto"
)

// openStreams starts one term's planning of streams, from nothing but the declared network.
func (m *master) openStreams(r *root) *streams.Desk {
	term := r.term
	return streams.New(term, streams.Config{
		Members: m.tree.Members, Dialer: m.host.Dialer, Log: m.host.Log,
		Awaits: func(need *pb.Need) (awaits bool) {
			r.step(func(now time.Time) { awaits = r.broker.Awaits(now, need) })
			return awaits
		},
		Declared: func() (file []byte) {
			m.replica.View(func(r *records.Records) { file = r.Network })
			return file
		},
		Declare: func(file []byte) error {
			return m.replica.Apply(term, &records.Command{Network: &records.NetworkChange{File: file}})
		},
	})
}

func (m *master) streams() (*streams.Desk, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	return o.streams, nil
}
