package calls

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// Need is what a call asks of a SeD. Its lists are strings, so that it can be a map's key.
type Need struct {
	Service string
	// Path is a file or folder that the SeD must hold, if it is not empty.
	Path     string
	Cores    uint32
	Memory   uint64
	Priority int32
	speed    uint32
	// labels holds keys and values, resources names and numbers, and the others names, each followed by a NUL.
	labels, resources, traits, near string
	patience                        time.Duration
	node                            string
	shun                            incarnations
	alone, whole                    bool
}

// incarnations holds eight bytes for each.
type incarnations string

func (s incarnations) with(seds ...uint64) incarnations {
	list := []byte(s)
	for _, sed := range seds {
		list = binary.BigEndian.AppendUint64(list, sed)
	}
	return incarnations(list)
}

// Require adds a label that the SeD must have. Neither part may hold a NUL.
func (n *Need) Require(key, value string) { n.labels += key + "\x00" + value + "\x00" }

// Demand adds a trait that the SeD's service must have. It may hold no NUL.
func (n *Need) Demand(trait string) { n.traits += trait + "\x00" }

// Reserve adds a number of a countable resource, whose name may hold no NUL.
func (n *Need) Reserve(name string, count uint32) {
	n.resources += fmt.Sprintf("%s\x00%d\x00", name, count)
}

// Bind allows only the SeD of that name.
func (n *Need) Bind(node string) { n.node = node }

// Bound returns the name that Bind was given.
func (n Need) Bound() string { return n.node }

// Near says that some SeDs have so many bytes of the call's data, which any other would have to fetch.
func (n *Need) Near(nodes []string, bytes int64) {
	// The least patience lets an idle slot change hands. It comes in steps, so that like calls share leases.
	const least, bytesPerSecond = 50 * time.Millisecond, 100e6
	n.near, n.patience = "", 0
	for _, name := range slices.Compact(slices.Sorted(slices.Values(nodes))) {
		n.near, n.patience = n.near+name+"\x00", least
	}
	for n.patience > 0 && n.patience < time.Hour && n.patience.Seconds()*bytesPerSecond < float64(bytes) {
		n.patience *= 2
	}
}

// fetchTo returns the time that it takes to bring the data to a SeD.
func (n Need) fetchTo(node string) time.Duration {
	if slices.Contains(names(n.near), node) {
		return 0
	}
	return n.patience
}

func names(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == 0 })
}

// Wire returns the need as it travels.
func (n Need) Wire() *pb.Need {
	w := &pb.Need{
		Service: n.Service, Cores: n.Cores, Memory: n.Memory, Priority: n.Priority, Alone: n.alone, Whole: n.whole, Labels: map[string]string{},
		Node: n.node, Path: n.Path, Speed: n.speed, Traits: names(n.traits), Near: names(n.near), Patience: int64(n.patience), Resources: map[string]uint32{},
	}
	for parts := names(n.resources); len(parts) >= 2; parts = parts[2:] {
		count, _ := strconv.ParseUint(parts[1], 10, 32) // Reserve wrote it
		w.Resources[parts[0]] = uint32(count)
	}
	for parts := strings.Split(n.labels, "\x00"); len(parts) >= 2; parts = parts[2:] {
		w.Labels[parts[0]] = parts[1]
	}
	for rest := []byte(n.shun); len(rest) > 0; rest = rest[8:] {
		w.Shun = append(w.Shun, binary.BigEndian.Uint64(rest))
	}
	return w
}

// nextNeed is what the call's next attempt asks. One crash short of the limit it runs alone, so that
// the crash which fails it can only be its own.
func (c *Call) nextNeed() Need {
	need := c.Need
	need.alone = len(c.crashes) > 0 && len(c.crashes) == c.CrashLimit-1
	if need.shun = c.shun; c.trait != "" {
		need.Demand(c.trait)
	}
	return need
}
