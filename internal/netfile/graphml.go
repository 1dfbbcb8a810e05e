package netfile

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

// ReadTopology is Parse for a path, whose file may also be GraphML, as the Internet Topology Zoo writes it.
// Its nodes then have only names, and its links the bits a second of their LinkSpeedRaw, if any.
func ReadTopology(path string) (planner.Network, error) {
	text, err := textfile.ReadUpTo(path, yamlfile.MaxSize, "check the path, or leave out all but the nodes and the links")
	if err != nil {
		return planner.Network{}, err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")) {
		return Parse(path, text)
	}
	n, err := parseGraphML(bytes.TrimSpace(text))
	if err != nil {
		return planner.Network{}, fault.New(fault.Invalid, "%s: %w", path, err)
	}
	return n, nil
}

type graphML struct {
	XMLName xml.Name `xml:"graphml"`
	Keys    []struct {
		ID      string `xml:"id,attr"`
		Name    string `xml:"attr.name,attr"`
		For     string `xml:"for,attr"`
		Default string `xml:"default"`
	} `xml:"key"`
	Nodes []graphElement `xml:"graph>node"`
	Edges []graphElement `xml:"graph>edge"`
}

type graphElement struct {
	ID     string `xml:"id,attr"`
	Source string `xml:"source,attr"`
	Target string `xml:"target,attr"`
	Data   []struct {
		Key   string `xml:"key,attr"`
		Value string `xml:",chardata"`
	} `xml:"data"`
}

// attribute returns a function that finds the named one in a "node" or an "edge".
func (g *graphML) attribute(of, name string) func(graphElement) string {
	id, fallback := "", ""
	for _, k := range g.Keys {
		if k.Name == name && (k.For == of || k.For == "all" || k.For == "") {
			id, fallback = k.ID, k.Default
		}
	}
	return func(e graphElement) string {
		for _, d := range e.Data {
			if d.Key == id {
				return strings.TrimSpace(d.Value)
			}
		}
		return strings.TrimSpace(fallback)
	}
}

// maxDepth bounds the open elements, which the decoder keeps even where it skips them.
const maxDepth = 100

func newDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return decoder
}

// tooDeep leaves any other mistake to the decoding.
func tooDeep(text []byte) bool {
	for decoder, depth := newDecoder(text), 0; depth <= maxDepth; {
		switch token, _ := decoder.Token(); token.(type) {
		case xml.StartElement:
			depth++
		case xml.EndElement:
			depth--
		case nil:
			return false
		}
	}
	return true
}

func parseGraphML(text []byte) (n planner.Network, err error) {
	if tooDeep(text) {
		return n, fmt.Errorf("elements are nested more than %d deep; check their end tags", maxDepth)
	}
	var g graphML
	if err := newDecoder(text).Decode(&g); err != nil {
		return n, fmt.Errorf("not valid GraphML: %w; check the file", err)
	}
	label, speed := g.attribute("node", "label"), g.attribute("edge", "LinkSpeedRaw")
	names, taken := map[string]string{}, map[string]bool{}
	for _, node := range g.Nodes {
		if _, twice := names[node.ID]; twice {
			return n, fmt.Errorf("two nodes have the id %.64q; change one", node.ID)
		}
		name := cmp.Or(label(node), node.ID)
		for taken[name] {
			name += "#" + node.ID
		}
		names[node.ID], taken[name], n.Nodes = name, true, append(n.Nodes, planner.Node{Name: name})
	}
	for _, edge := range g.Edges {
		bits, err := units.ParseNumber(cmp.Or(speed(edge), "0"))
		switch {
		case err != nil:
			return n, fmt.Errorf("LinkSpeedRaw of the edge from %.64q to %.64q: %w", edge.Source, edge.Target, err)
		case names[edge.Source] == "" || names[edge.Target] == "":
			return n, fmt.Errorf("the edge from %.64q to %.64q ends at no node; correct the id", edge.Source, edge.Target)
		case edge.Source != edge.Target:
			n.Links = append(n.Links, planner.Link{A: names[edge.Source], B: names[edge.Target], Bandwidth: bits / 8})
		}
	}
	return n, n.CheckPartial()
}
