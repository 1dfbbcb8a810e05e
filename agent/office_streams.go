package agent

import (
	"context"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/streams"
)

// openStreams starts one term's planning of streams, from nothing but the declared network.
func (m *master) openStreams(term context.Context) *streams.Desk {
	return streams.New(term, streams.Config{
		Members: m.tree.Members, Dialer: m.host.Dialer, Log: m.host.Log,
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
