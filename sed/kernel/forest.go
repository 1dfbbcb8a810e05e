package kernel

import (
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
)

// format is the version of a forest.
const format = 1

// forest is kernels as they travel and are saved: the input of a call of NAME.kernels, its result,
// or a checkpoint.
type forest struct {
	Format int `cbor:"format"`
	// Kernels has the tops first, and each parent before its children.
	Kernels []record `cbor:"kernels,omitempty"`
	// Calls are those that run some of the kernels elsewhere.
	Calls []callRecord `cbor:"calls,omitempty"`
	// Generation rises with each attempt that takes calls over.
	Generation uint64 `cbor:"generation,omitempty"`
	// Failure is why a call has no kernels to return.
	Failure string `cbor:"failure,omitempty"`
}

type record struct {
	Kind  string `cbor:"kind"`
	State []byte `cbor:"state"`
	Stage stage  `cbor:"stage,omitempty"`
	// Parent and Call are places in their lists, counted from one. Zero means none.
	Parent int `cbor:"parent,omitempty"`
	Call   int `cbor:"call,omitempty"`
	// Rank orders the kernels of a call.
	Rank int `cbor:"rank,omitempty"`
	// These are the terms, and Wait is what is left of a delay.
	Disk  bool          `cbor:"disk,omitempty"`
	Path  string        `cbor:"path,omitempty"`
	After time.Duration `cbor:"after,omitempty"`
	Every time.Duration `cbor:"every,omitempty"`
	Wait  time.Duration `cbor:"wait,omitempty"`
}

// callRecord is a call, and where its last attempt was sent.
type callRecord struct {
	ID           uint64   `cbor:"id"`
	Attempt      uint64   `cbor:"attempt"`
	Node         string   `cbor:"node"`
	Address      string   `cbor:"address"`
	Incarnation  uint64   `cbor:"incarnation"`
	Memory       uint64   `cbor:"memory"`
	Losses       int      `cbor:"losses,omitempty"`
	Crashes      []string `cbor:"crashes,omitempty"`
	Checkpointed bool     `cbor:"checkpointed,omitempty"`
	Home         bool     `cbor:"home,omitempty"`
}

func newForest(kernels ...record) forest { return forest{Format: format, Kernels: kernels} }

// record describes a node that is not busy, or has an image, apart from its place in the tree.
func (n *node) record() (r record, err error) {
	r = record{Kind: n.kind.name, State: n.image, Stage: n.stage}
	if x := n.extra; x != nil {
		if r.Disk, r.Path, r.After, r.Every = x.disk, x.path, x.after, x.every; x.timer != nil {
			r.Wait = time.Until(x.due)
		}
	}
	if r.State == nil {
		r.State, err = n.kind.encode(n.kernel)
	}
	return r, err
}

// forestOf makes tops of nodes that have no children.
func forestOf(nodes []*node) (forest, error) {
	f := newForest()
	for _, n := range nodes {
		r, err := n.record()
		if err != nil {
			return f, err
		}
		f.Kernels = append(f.Kernels, r)
	}
	return f, nil
}

func (f forest) check() error {
	if f.Format > format {
		return fault.NewerFormat("a tree of kernels", f.Format, format)
	}
	sound := f.Format == format && len(f.Kernels) > 0
	called, parents := make(map[int]bool), make(map[int]bool)
	for i, r := range f.Kernels {
		called[r.Call], parents[r.Parent] = true, true
		sound = sound && r.Stage <= returned && r.Every >= 0 && 0 <= r.Parent && r.Parent <= i && 0 <= r.Call && r.Call <= len(f.Calls) &&
			(r.Parent == 0 || f.Kernels[r.Parent-1].Stage == acted) && (r.Wait <= 0 || r.After > 0)
	}
	for i, r := range f.Kernels {
		sound = sound && parents[i+1] == (r.Stage == acted)
	}
	if delete(called, 0); !sound || len(called) != len(f.Calls) {
		return fault.New(fault.Invalid, "this is no tree of kernels; call the program by its own name, without %s", branchSuffix)
	}
	return nil
}

// plant gives an engine that has not started its tree. It returns the nodes of each of the forest's calls.
func (e *engine) plant(f forest) (called [][]*node, err error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	nodes := make([]*node, len(f.Kernels))
	for i, r := range f.Kernels {
		if nodes[i], err = e.revive(r); err != nil {
			return nil, err
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	called = make([][]*node, len(f.Calls))
	for i, n := range nodes {
		r := f.Kernels[i]
		if r.Parent > 0 {
			nodes[r.Parent-1].adopt(n)
		} else if e.tops = append(e.tops, n); n.stage != returned {
			e.unreturned++
		}
		switch {
		case r.Call > 0:
			called[r.Call-1] = append(called[r.Call-1], n)
		case n.stage == unacted:
			e.schedule(n, r.Wait)
		case n.stage == returned && n.parent != nil:
			e.pushReturned(n)
		}
	}
	for _, nodes := range called {
		slices.SortFunc(nodes, func(a, b *node) int { return a.rank - b.rank })
	}
	if e.unreturned == 0 {
		e.end(nil)
	}
	return called, nil
}

func (e *engine) revive(r record) (*node, error) {
	n, err := e.kinds.decode(r.Kind, r.State)
	if err != nil {
		return nil, err
	}
	n.stage, n.rank = r.Stage, r.Rank
	if t := (terms{r.Disk, r.Path, r.After, r.Every}); t != (terms{}) {
		if n.extra = (&extra{terms: t}); t.path != "" {
			n.extra.local, err = e.locate(t.path)
		}
	}
	return n, err
}
