package agent

import (
	"cmp"
	"math"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/catalog"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/identity"
)

const defaultDataStoreQuota = 100 << 30

// openCatalog starts one term's knowledge of persistent data, from nothing.
func (m *master) openCatalog(store *gridstore.Store) *catalog.Catalog {
	settings := m.host.Config
	var seds []string
	m.replica.View(func(r *records.Records) {
		for name, peer := range r.Roster.Nodes {
			if peer.Role == identity.SeD && !peer.Revoked && r.Power.Sleepers[name].Phase < records.Commanded {
				seds = append(seds, name)
			}
		}
	})
	return catalog.New(catalog.Config{
		Store: store, Thorough: gridstore.Thorough{Store: store}, Dialer: m.host.Dialer, Log: m.host.Log, Members: m.tree.Members, SeDs: seds,
		Grace: settings.CallGrace, Quota: m.dataQuota,
		Needs: func() (needs func(uint64, string) bool) {
			m.replica.View(func(r *records.Records) { needs = r.Jobs.Needs() })
			return needs
		},
		Revoked: func(user string) (revoked bool) {
			m.replica.View(func(r *records.Records) {
				// To revoke a user and admit them again, as after a lost laptop, must not cost their data.
				u := r.Roster.Users[user]
				revoked = u.Revoked && time.Since(time.Unix(0, u.Overruled)) > m.host.Config.JobHistoryAge
			})
			return revoked
		},
	})
}

// dataQuota is what a user's own quota leaves beside their jobs' files, or else the setting for all.
func (m *master) dataQuota(user string) int64 {
	var own int64
	m.replica.View(func(r *records.Records) { own = int64(r.Terms[user].MaxStored) })
	if own == 0 {
		return int64(min(cmp.Or(m.host.Config.DataStoreQuota, defaultDataStoreQuota), math.MaxInt64))
	}
	if o := m.office.Load(); o != nil {
		own -= o.jobs.FileBytes(user)
	}
	return max(own, 0)
}

func (m *master) catalog() (*catalog.Catalog, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	return o.data, nil
}
