//go:build unix

package agent_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/coppice-grid/coppice/agent"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestMasterSurvivesSIGKILL(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1) s2)"})
	early := g.Node("sed", "s3", "COPPICE_PARENT=m1")
	g.Process("s2").Kill()
	g.Process("m1").Kill()
	early.Start().AwaitLog("cannot join yet")
	g.Process("m1").Start()
	g.AwaitTree("m1(a1(s1) s3)")
	nodes, err := g.Admin.Nodes(patient(t))
	must(t, err)
	if !slices.ContainsFunc(nodes, func(n *pb.Node) bool { return n.GetName() == "s2" && n.GetState() == "down" }) {
		t.Errorf("s2 is not listed as down among %v", nodes)
	}
	wantCallsWork(t, g)
}

func TestMovedMasterGivesOutItsNewAddress(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	address, err := node.LastingLoopbackAddress()
	must(t, err)
	m1 := g.Process("m1")
	m1.Kill()
	m1.Env = append(m1.Env, "COPPICE_LISTEN="+address)
	m1.Start()
	g.Admin.Masters.Learn([]string{address})
	if got := g.AwaitNode("m1").GetAddress(); got != address {
		t.Errorf("it advertises %s, want %s", got, address)
	}
	if got := tokenFor(t, g, &pb.CreateTokenRequest{Role: "sed"}).Masters; !slices.Equal(got, []string{address}) {
		t.Errorf("a token names %v, want %s", got, address)
	}
}

func TestUnreadableStateIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	const log, label, state = "raft/log.db", "raft/label.json", "node.json"
	write := func(text string) func(*testing.T, string) {
		return func(t *testing.T, path string) { must(t, os.WriteFile(path, []byte(text), 0o600)) }
	}
	cut := func(t *testing.T, path string) { must(t, os.Truncate(path, int64(2*os.Getpagesize()))) }
	remove := func(t *testing.T, path string) { must(t, os.Remove(path)) }
	for name, c := range map[string]struct {
		file   string
		change func(*testing.T, string)
		kind   fault.Kind
		want   string
	}{
		"newer state":    {state, write(`{"version": 2, "masters": 7}`), fault.Incompatible, "format version 2"},
		"damaged state":  {state, write(`{"vers`), fault.Damaged, "restore it"},
		"wiped state":    {state, remove, fault.NotFound, "holds no master"},
		"newer entry":    {log, appendEntry(raft.Log{Data: []byte{records.Version + 1}}, 1), fault.Incompatible, "format version 2"},
		"newer field":    {log, appendEntry(raft.Log{Data: []byte{records.Version, 0xa1, 0x18, 99, 1}}, 1), fault.Incompatible, "later release"},
		"newer snapshot": {log, addNewerSnapshot, fault.Incompatible, "format version 2"},
		"newer label":    {label, write(`{"version": 2}`), fault.Incompatible, "format version 2"},
		"damaged label":  {label, write(`{"vers`), fault.Damaged, "backup"},
		"changed entry":  {log, appendEntry(raft.Log{Data: []byte{records.Version, 0xa0}, Extensions: []byte("sum!")}, 1), fault.Damaged, "checksum"},
		"gap in the log": {log, appendEntry(raft.Log{Type: raft.LogNoop}, 2), fault.Damaged, "backup"},
		"wiped log":      {log, remove, fault.Damaged, "log is missing"},
		"empty log":      {log, write(""), fault.Damaged, "backup"},
		"short log":      {log, cut, fault.Damaged, "backup"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			address, err := node.LastingLoopbackAddress()
			must(t, err)
			opts := []agent.Option{agent.Setting("state-dir", dir), agent.Setting("listen", address)}
			_, err = agent.Found(patient(t), nil, opts...)
			must(t, err)
			c.change(t, filepath.Join(dir, c.file))
			read := func() []byte {
				first, _ := os.ReadFile(filepath.Join(dir, log))
				second, _ := os.ReadFile(filepath.Join(dir, state))
				third, _ := os.ReadFile(filepath.Join(dir, label))
				return slices.Concat(first, second, third)
			}
			before := read()
			wantError(t, agent.ServeMaster(patient(t), opts...), c.kind, c.want)
			_, err = agent.Recover(patient(t), opts...)
			wantError(t, err, c.kind, c.want)
			if _, err := agent.Found(patient(t), nil, opts...); err == nil {
				t.Error("a second grid was founded")
			}
			if !bytes.Equal(before, read()) {
				t.Error("the files changed")
			}
		})
	}
}

// appendEntry adds an entry at some distance from the last.
func appendEntry(entry raft.Log, distance uint64) func(*testing.T, string) {
	return func(t *testing.T, path string) {
		log, err := raftboltdb.NewBoltStore(path)
		must(t, err)
		defer log.Close()
		last, err := log.LastIndex()
		must(t, err)
		entry.Index, entry.Term = last+distance, 2
		must(t, log.StoreLog(&entry))
	}
}

func addNewerSnapshot(t *testing.T, path string) {
	snapshots, err := raft.NewFileSnapshotStore(filepath.Dir(path), 1, t.Output())
	must(t, err)
	sink, err := snapshots.Create(raft.SnapshotVersionMax, 2, 2, raft.Configuration{}, 1, nil)
	must(t, err)
	_, err = sink.Write([]byte{records.Version + 1})
	must(t, err)
	must(t, sink.Close())
}

func TestWipedMasterFoundsNoGrid(t *testing.T) {
	t.Parallel()
	m1 := testgrid.Start(t, testgrid.Options{}).Process("m1")
	m1.Kill()
	must(t, os.RemoveAll(m1.Dir))
	wantExit(t, m1.Start(), "restore from a backup")
	if node.Joined(m1.Dir) {
		t.Error("it has an identity again")
	}
}

func TestAMasterServesHTTPSBeforeItHasReplayedItsLog(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Masters: 2})
	m1 := g.Process("m1")
	address := g.AwaitNode("m1").GetAddress()
	g.Process("m2").Kill()
	m1.Kill()

	// Alone it is no majority, so it never learns which entries of its log are committed.
	m1.Start()
	config := &tls.Config{RootCAs: x509.NewCertPool(), NextProtos: []string{"http/1.1"}}
	config.RootCAs.AddCert(g.Admin.Creds.CA)
	testenv.Eventually(t, "m1 shakes hands", func() bool {
		conn, err := tls.Dial("tcp", address, config)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}
