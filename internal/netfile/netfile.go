// Package netfile reads the files that describe a network to the planner.
package netfile

import (
	"errors"
	"fmt"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

// version is the newest format of a network file.
const version = 1

// Parse reads a network file, in YAML or JSON. A figure that it leaves out is zero, and its nodes need
// not all be connected, since a grid can measure the rest. name stands for the file in errors.
func Parse(name string, text []byte) (planner.Network, error) {
	f, err := read(yamlfile.Parse(name, text))
	return f.network, err
}

// ReadComplete is Parse for a path, to plan without a grid: it also refuses a file that leaves a figure
// out, or whose network is disconnected.
func ReadComplete(path string) (planner.Network, error) {
	f, err := read(yamlfile.Read(path))
	if err != nil {
		return planner.Network{}, err
	}
	const advice = "add it, or leave out --network to use what the grid has measured"
	for i, n := range f.network.Nodes {
		for _, key := range []string{"speed", "memory"} {
			if at, found := f.nodes[i].Find(key); !n.Switch && (!found || at.IsNull()) {
				return planner.Network{}, f.nodes[i].Blame(fmt.Errorf("the node %q has no %s; %s", n.Name, key, advice))
			}
		}
	}
	for i, l := range f.network.Links {
		if l.Bandwidth == 0 {
			return planner.Network{}, f.links[i].Blame(fmt.Errorf("the link between %q and %q has no bandwidth; %s", l.A, l.B, advice))
		}
	}
	return f.network, f.place(f.network.Check())
}

// file has an entry for each node and each link of its network.
type file struct {
	network      planner.Network
	root         yamlfile.Entry
	nodes, links []yamlfile.Entry
}

func read(root yamlfile.Entry, err error) (file, error) {
	if err == nil {
		err = root.CheckVersion(version)
	}
	if err != nil {
		return file{}, err
	}
	if tasks, found := root.Find("tasks"); found {
		return file{}, tasks.Blame(errors.New("this looks like a flow file; give a network file, which lists nodes and links"))
	}
	f := file{root: root}
	if err = fileFields.Read(root, &f); err == nil {
		err = f.place(f.network.CheckPartial())
	}
	if err != nil {
		return file{}, err
	}
	return f, nil
}

// place gives an error of the planner's checks its line.
func (f *file) place(err error) error {
	at := f.root
	if m, ok := errors.AsType[*planner.Mistake](err); ok && m.OfLink {
		at = f.links[m.Index]
	} else if ok {
		at = f.nodes[m.Index]
	}
	return at.Blame(err)
}

var fileFields = yamlfile.Fields[file]{
	"version": func(*file, yamlfile.Entry) error { return nil },
	"nodes": func(f *file, e yamlfile.Entry) (err error) {
		f.network.Nodes, f.nodes, err = readList(e, nodeFields, "- {name: a, speed: 10, memory: 1GB}")
		return err
	},
	"links": func(f *file, e yamlfile.Entry) (err error) {
		f.network.Links, f.links, err = readList(e, linkFields, "- {between: [a, b], bandwidth: 10MB/s}")
		return err
	},
}

func readList[T any](list yamlfile.Entry, fields yamlfile.Fields[T], example string) ([]T, []yamlfile.Entry, error) {
	if !list.IsList() {
		return nil, nil, list.Blame(fmt.Errorf("expected a list, with lines such as: %s", example))
	}
	entries := list.Elements()
	items := make([]T, len(entries))
	for i := range entries {
		if err := fields.Read(entries[i], &items[i]); err != nil {
			return nil, nil, err
		}
		entries[i].Key = ""
	}
	return items, entries, nil
}

var nodeFields = yamlfile.Fields[planner.Node]{
	"name": func(n *planner.Node, e yamlfile.Entry) error { return yamlfile.Set(e, &n.Name, yamlfile.String) },
	"kind": func(n *planner.Node, e yamlfile.Entry) error { return yamlfile.Set(e, &n.Kind, yamlfile.String) },
	"speed": func(n *planner.Node, e yamlfile.Entry) error {
		return yamlfile.Set(e, &n.Speed, positive(units.ParseNumber))
	},
	"memory": func(n *planner.Node, e yamlfile.Entry) error { return yamlfile.Set(e, &n.Memory, config.ParseMemory) },
	"switch": func(n *planner.Node, e yamlfile.Entry) error { return yamlfile.Set(e, &n.Switch, yamlfile.Bool) },
}

var linkFields = yamlfile.Fields[planner.Link]{
	"between": readEnds,
	"bandwidth": func(l *planner.Link, e yamlfile.Entry) error {
		return yamlfile.Set(e, &l.Bandwidth, positive(units.ParseBandwidth))
	},
}

func readEnds(l *planner.Link, e yamlfile.Entry) error {
	ends := e.Elements()
	if len(ends) != 2 {
		return e.Blame(errors.New("expected the names of two nodes, such as [a, b]"))
	}
	if err := yamlfile.Set(ends[0], &l.A, yamlfile.String); err != nil {
		return err
	}
	return yamlfile.Set(ends[1], &l.B, yamlfile.String)
}

// positive refuses zero, which would be taken for a figure that was left out.
func positive(parse func(string) (float64, error)) func(string) (float64, error) {
	return func(text string) (float64, error) {
		x, err := parse(text)
		if err == nil && x == 0 {
			err = errors.New("expected more than zero; remove a link that carries nothing, and give a node that runs nothing switch: true")
		}
		return x, err
	}
}
