package localgrid

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/storeurl"
	"github.com/coppice-grid/coppice/internal/textfile"
)

var firstMaster = nameOf(identity.Master, 1)

func (g Grid) masterDir() string { return filepath.Join(g.Dir, firstMaster) }

// storeFile holds the URLs that the grid was founded with, if any. The masters tell them to no admin.
func (g Grid) storeFile() string { return filepath.Join(g.Dir, "store.url") }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// found founds the grid if it is new, and writes the admin's client file if that is missing.
func (g Grid) found(ctx context.Context, stores []string) error {
	prepare := g.checkStores
	joined := g.joinedMasters()
	if len(joined) == 0 {
		prepare = func(stores []string) error { return g.foundAnew(ctx, stores) }
	}
	if err := prepare(stores); err != nil || exists(g.ClientFile()) {
		return err
	}
	source := filepath.Join(g.masterDir(), "client.yaml")
	for _, name := range joined {
		if file := filepath.Join(g.Dir, name, "client.yaml"); exists(file) {
			source = file
		}
	}
	admin, err := config.LoadClient(source)
	if err != nil {
		return err
	}
	admin.Detector = fd.QoS{}
	return config.SaveClient(g.ClientFile(), admin)
}

func (g Grid) foundAnew(ctx context.Context, stores []string) error {
	if err := node.CheckState(g.masterDir()); err != nil {
		return err
	}
	for _, trace := range []string{g.ClientFile(), g.shapeFile()} {
		if exists(trace) {
			return fault.New(fault.Damaged, "%s belongs to a grid whose master is not in %s; restore that from a backup, or choose another --dir for a new grid",
				trace, g.masterDir())
		}
	}
	address, err := node.LastingLoopbackAddress()
	if err != nil {
		return err
	}
	_, err = agent.Found(ctx, stores, agent.Setting("state-dir", g.masterDir()), agent.Setting("name", firstMaster), agent.Setting("listen", address))
	if err != nil || len(stores) == 0 {
		return err
	}
	urls := make([]string, len(stores))
	for i, store := range stores {
		if urls[i], err = storeurl.Resolve(store); err != nil {
			return err
		}
	}
	return textfile.WriteAtomic(g.storeFile(), []byte(strings.Join(urls, "\n")), 0o600)
}

// checkStores refuses any store but those that the grid has. Their credentials are the masters' to know.
func (g Grid) checkStores(stores []string) error {
	for _, store := range stores {
		wanted, err := storeurl.Resolve(store)
		if err != nil {
			return err
		}
		present, err := os.ReadFile(g.storeFile())
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		urls := strings.Split(string(present), "\n")
		if !slices.ContainsFunc(urls, func(url string) bool { return url == wanted || storeurl.SameBucket(url, wanted) }) {
			for i, url := range urls {
				urls[i] = storeurl.Redact(url)
			}
			return fault.New(fault.Conflict, "the grid in %s keeps its checkpoints in %s, which cannot change; leave out --store, or choose another --dir for a new grid",
				g.Dir, cmp.Or(strings.Join(urls, " and "), "its master's directory"))
		}
	}
	return nil
}
