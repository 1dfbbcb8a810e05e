// Package config reads the settings of nodes and clients.
//
// A flag beats an environment variable, which beats a YAML file. An error names where the bad value
// came from, and never shows a token or a key.
package config

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

const nodeFileVariable = "COPPICE_NODE_CONFIG"

// The kinds of machine.
const (
	Server = "server"
	Board  = "board"
)

// Node holds the settings of a master, an agent or a SeD. One that is not set is zero, apart from
// those that LoadNode gives a default.
type Node struct {
	Token, StateDir, Name, Parent string
	// Listen and Advertise are HOST:PORT, with an empty host or port 0 where that was left open.
	Listen, Advertise string
	Slots, Cores      int
	Memory            uint64
	// Kind is Server, Board or empty.
	Kind      string
	Labels    map[string]string
	Resources map[string]uint32
	// Folders holds the local path of each folder by the grid's name for it.
	Folders map[string]string
	// DataQuota bounds the persistent data on a SeD, and DataStoreQuota each user's in the store.
	DataQuota, DataStoreQuota uint64
	// TaskUser, CRIU and ContainerEngine are for commands.
	TaskUser, CRIU, ContainerEngine string
	// SleepCommand and WakeCommand are shell text. WakeBy is WakeByLAN, WakeByCommand or empty.
	SleepCommand, WakeCommand, WakeBy string
	Watts                             Watts
	// MoveAfter is zero if calls never move by themselves.
	StopGrace, MoveAfter time.Duration
	MaxChildren          int
	CallGrace            time.Duration
	// JobHistory and JobHistoryAge bound the ended jobs that the masters remember.
	JobHistory    int
	JobHistoryAge time.Duration
	// JobBacklog bounds the memory of those that have not.
	JobBacklog          uint64
	CertificateLifetime time.Duration
	// HTTPSCertificate and HTTPSKey are paths.
	HTTPSCertificate, HTTPSKey string
	UploadLimit                uint64
	LogLevel                   slog.Level
	Detector                   fd.QoS
}

// LoadNode reads a node's settings. If file is empty, it is the one that COPPICE_NODE_CONFIG names,
// or none. The keys of flags are Flag names. An empty value counts as unset wherever it is.
func LoadNode(file string, flags map[string]string) (Node, error) {
	var known []string
	for _, s := range NodeSettings {
		known = append(known, s.Flag)
	}
	for flag := range flags {
		if !slices.Contains(known, flag) {
			return Node{}, fault.New(fault.Invalid, "a node has no setting %q%s", flag, suggest.Hint(flag, known))
		}
	}
	n := Node{StopGrace: 25 * time.Second, MoveAfter: 10 * time.Second, MaxChildren: 64, CallGrace: 30 * time.Second, JobHistory: 100_000, JobHistoryAge: 7 * day}
	if file != "" {
		if err := n.read(file); err != nil {
			return Node{}, err
		}
	} else if file = os.Getenv(nodeFileVariable); file != "" {
		if err := n.read(file); err != nil {
			return Node{}, fmt.Errorf("%s: %w", nodeFileVariable, err)
		}
	}
	if err := override(&n, NodeSettings, flags); err != nil {
		return Node{}, err
	}
	return n, nil
}

func (n *Node) read(file string) error {
	file, err := expandHome(file)
	if err != nil {
		return err
	}
	entries, err := readYAML(file)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if nested := e.IsMapping(); nested && e.Key == "labels" {
			n.Labels, err = readLabels(e)
		} else if nested && e.Key == "resources" {
			n.Resources, err = readResources(e)
		} else if nested && e.Key == "watts" {
			n.Watts, err = readWatts(e)
		} else if e.Key == "folders" {
			n.Folders, err = readFolders(e)
		} else {
			err = applyEntry(n, e, NodeSettings)
		}
		if err != nil {
			return err
		}
	}
	// A node must find its files again from whichever directory it is started.
	for _, path := range []*string{&n.StateDir, &n.HTTPSCertificate, &n.HTTPSKey} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(filepath.Dir(file), *path)
		}
	}
	return nil
}

func readLabels(parent yamlfile.Entry) (map[string]string, error) {
	entries, err := parent.Entries()
	if err != nil {
		return nil, err
	}
	labels := map[string]string{}
	for _, e := range entries {
		value, err := e.Scalar()
		if err == nil {
			err = addLabel(labels, e.Key, value)
		}
		if err != nil {
			parent.Line = e.Line
			return nil, parent.Blame(err)
		}
	}
	return labels, nil
}

func readResources(parent yamlfile.Entry) (map[string]uint32, error) {
	texts, err := readLabels(parent)
	if err != nil {
		return nil, err
	}
	counts, err := countsOf(texts)
	return counts, parent.Blame(err)
}
