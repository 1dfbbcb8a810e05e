package agent

import (
	"cmp"

	"github.com/coppice-grid/coppice/agent/internal/passes"
	"github.com/coppice-grid/coppice/agent/internal/web"
	"github.com/coppice-grid/coppice/internal/identity"
	pb "github.com/coppice-grid/coppice/proto"
)

// openWeb prepares the dashboard and the HTTP API, and registers what signs users in to them.
func (m *master) openWeb(meters web.Metrics) (*web.Server, error) {
	pb.RegisterPassServiceServer(m.host.Server.RPC, passes.Serve(m.replica, func() error {
		_, err := m.leading()
		return err
	}))
	// A browser may come before the log has been replayed.
	authority := func() *identity.Authority { return cmp.Or(m.holdAuthority(), m.host.Authority()) }
	return web.New(web.Config{Host: m.host, Replica: m.replica, Authority: authority, Metrics: meters})
}
