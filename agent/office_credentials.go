package agent

import (
	"context"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/gridstore"
	"github.com/coppice-grid/coppice/internal/storeurl"
	pb "github.com/coppice-grid/coppice/proto"
)

// SetStoreCredentials records new credentials for copies of the store, once they have worked.
func (m *master) SetStoreCredentials(ctx context.Context, request *pb.SetStoreCredentialsRequest) (*pb.SetStoreCredentialsResponse, error) {
	o, err := m.leading()
	if err != nil {
		return nil, err
	}
	if len(o.stores) == 0 {
		return nil, fault.New(fault.Invalid, "this grid's store is its masters' directories, which need no credentials; a grid on S3 is founded with: coppice init --store URL")
	}
	for _, url := range request.GetUrls() {
		if !slices.ContainsFunc(o.stores, func(known string) bool { return storeurl.SameBucket(known, url) }) {
			var known []string
			for _, url := range o.stores {
				known = append(known, storeurl.Redact(url))
			}
			return nil, fault.New(fault.Invalid, "%.300s is no S3 copy of this grid's store, and the copies cannot move; give the bucket, prefix and endpoint of one of: %s",
				storeurl.Redact(url), strings.Join(known, " "))
		}
		if err := gridstore.Check(ctx, []string{url}); err != nil {
			// Neither the leader nor the admin's own certificate is at fault.
			return nil, fault.New(fault.Invalid, "nothing was changed, since %s", err.Error())
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	urls := slices.Clone(m.chosenStores())
	for _, url := range request.GetUrls() {
		urls[slices.IndexFunc(urls, func(known string) bool { return storeurl.SameBucket(known, url) })] = url
	}
	if err := m.replica.Apply(o.term, &records.Command{Stores: urls}); err != nil {
		return nil, err
	}
	m.host.Log.Info("changed the store's credentials", "copies", len(request.GetUrls()))
	return &pb.SetStoreCredentialsResponse{}, nil
}

// chosenStores returns the admin's URLs with their latest credentials, once the records have a grid.
func (m *master) chosenStores() (urls []string) {
	m.replica.View(func(r *records.Records) { urls = r.Grid.Stores })
	return urls
}
