package agent

import (
	"context"
	"sync"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/jobs"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/agent/internal/streams"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/wake"
)

// office is what a master has while it leads.
type office struct {
	// term ends with the leadership.
	term      context.Context
	authority *identity.Authority
	// stores are the URLs from which store was opened. Their credentials may have changed since.
	stores   []string
	store    *gridstore.Store
	jobs     *jobs.Runner
	data     *catalog.Catalog
	streams  *streams.Desk
	power    *switchboard
	readings readings

	// mu makes changes of membership take turns. Nodes with new names share it, and each holds its
	// name in joining meanwhile. joined holds the time at which each node that has yet to attach did.
	mu              sync.RWMutex
	joining, joined sync.Map
}

// lead is one term as the leader.
func (m *master) lead(term context.Context) (err error) {
	var grid *records.Grid
	var epoch uint64
	m.replica.View(func(r *records.Records) { grid, epoch = r.Grid, r.Epoch+1 })
	if grid == nil {
		return fault.New(fault.Damaged, "the log in %s holds no grid; use: coppice master restore", m.host.Dir)
	}
	if m.replica.Apply(term, &records.Command{Epoch: epoch}) != nil {
		return nil //nolint:nilerr // the leadership is lost, which is no failure
	}
	m.tree.SetMasters(m.replica.Addresses())
	o := &office{term: term, stores: grid.Stores}
	if o.authority, err = identity.ParseAuthority(grid.Authority, grid.Key); err != nil {
		return fault.New(fault.Damaged, "the grid's authority in %s is damaged (%w); use: coppice master restore", m.host.Dir, err)
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	term, resign := context.WithCancel(term)
	defer resign()
	o.store = m.openStore(term, grid.Stores, &workers)
	r := newRoot(term, m.host, m.tree)
	r.broker.Expected = m.runningSeDs()
	r.sweeper = newSweeper(r, o.store)
	o.data = m.openCatalog(o.store)
	workers.Go(func() { o.data.Run(term) })
	o.streams = m.openStreams(r)
	workers.Go(o.streams.Wait)
	if o.jobs, err = m.openJobs(r, gridstore.Thorough{Store: o.store}, o.data, epoch); err != nil {
		return err
	}
	r.sweeper.jobs = o.jobs
	tell := func() {
		m.tellTerms(r)
		m.tellStandings(r)
	}
	tell()
	workers.Go(func() { wake.Every(term, standingPeriod, tell) })
	workers.Go(o.jobs.Run)
	workers.Go(func() { r.sweeper.run(term) })
	o.power = m.openSwitchboard(r)

	m.enforce()
	m.office.Store(o)
	defer m.office.Store(nil)
	m.tree.Refuse(nil)
	defer m.tree.Refuse(m.replica.NotLeader)
	m.elected(epoch)
	workers.Go(o.power.run)
	m.desk.lead(r)
	return nil
}

// leading returns the office, or the answer of a master that does not lead.
func (m *master) leading() (*office, error) {
	if o := m.office.Load(); o != nil && o.term.Err() == nil {
		return o, nil
	}
	return nil, m.replica.NotLeader()
}

// runningSeDs names those that the records take to be running.
func (m *master) runningSeDs() map[string]bool {
	running := make(map[string]bool)
	m.replica.View(func(all *records.Records) {
		for name, node := range all.Roster.Nodes {
			if node.Role == identity.SeD && all.Events.Lives[name].Running {
				running[name] = true
			}
		}
	})
	return running
}
