package agent

import (
	"net"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/jobs"
	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/supervisor"
	"github.com/coppice-grid/coppice/storage"
)

// openJobs takes the jobs over for one term.
func (m *master) openJobs(r *root, store storage.Store, data *catalog.Catalog, epoch uint64) (*jobs.Runner, error) {
	// The supervisors only dial out, as a client does, so a block on the master's own port costs no attempt.
	socket, err := net.ListenUDP("udp", nil)
	if err != nil {
		return nil, err
	}
	host := m.host
	return jobs.NewRunner(r.term, jobs.Config{
		Replica: m.replica, Store: store, Epoch: epoch, Address: host.Address, Settings: host.Config,
		Members: m.tree.Members, Catalog: data, Sweep: r.sweeper.callEnded, Strays: &m.strays,
		Supervisor: supervisor.Config{
			Dialer: host.Dialer, Masters: host.Masters, Heartbeats: fd.Listen(socket), QoS: host.Config.Detector,
			Log: host.Log, Events: m.reporter(),
		},
	}), nil
}

func (m *master) runner() (*jobs.Runner, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	return o.jobs, nil
}
