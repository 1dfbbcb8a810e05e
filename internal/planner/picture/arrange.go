package picture

import (
	"slices"
	"strconv"

	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/wording"
)

const (
	boxWidth, columnGap, rowGap = 176, 136, 36
	// Of a network with more nodes than this, only the part that the flow uses is drawn.
	wholeNetwork = 12
	maxTaskLines = 6
	boxLetters   = 21
)

// A box is a node in the picture.
type box struct {
	planner.NodeUsage
	isSource     bool
	tasks, hints []string
	column, row  int
	x, y         float64
}

func (b *box) height() float64 { return float64(line*(1+len(b.tasks)+len(b.hints)) + 14) }

func (b *box) middle() float64 { return b.y + b.height()/2 }

// touches reports whether one of the boxes stands right below the other.
func (b *box) touches(other *box) bool {
	return b.column == other.column && (b.row == other.row+1 || other.row == b.row+1)
}

func newBox(n planner.NodeUsage, source string) *box {
	b := &box{NodeUsage: n, isSource: n.Name == source, column: -1}
	for i, task := range n.Tasks {
		if i < len(n.Tasks)-1 {
			task += ","
		}
		if last := len(b.tasks) - 1; last >= 0 && len([]rune(b.tasks[last]+task)) < boxLetters {
			b.tasks[last] += " " + task
		} else if last < maxTaskLines-1 {
			b.tasks = append(b.tasks, wording.Shorten(task, boxLetters))
		} else {
			b.tasks = append(b.tasks, "and "+strconv.Itoa(len(n.Tasks)-i)+" more")
			break
		}
	}
	if b.isSource {
		b.hints = append(b.hints, "the source")
	}
	switch {
	case n.Switch:
		b.hints = append(b.hints, "switch")
	case len(n.Tasks) == 0:
		b.hints = append(b.hints, "speed "+units.Number(n.Speed)+", "+units.Size(n.Memory))
	default:
		b.hints = append(b.hints, units.Percent(n.Busy)+" of speed "+units.Number(n.Speed), units.Size(n.Taken)+" of "+units.Size(n.Memory))
	}
	return b
}

// scene is the part of a network that is drawn.
type scene struct {
	boxes  []*box
	byName map[string]*box
	links  []planner.LinkUsage
}

func newScene(u planner.Usage, source string) *scene {
	s := &scene{byName: map[string]*box{}}
	small, passed := len(u.Nodes) <= wholeNetwork, map[string]bool{}
	for _, l := range u.Links {
		if len(l.Routes) > 0 || small && len(u.Links) < 2*len(u.Nodes) {
			s.links, passed[l.A], passed[l.B] = append(s.links, l), true, true
		}
	}
	for _, n := range u.Nodes {
		if passed[n.Name] || len(n.Tasks) > 0 {
			s.byName[n.Name] = newBox(n, source)
			s.boxes = append(s.boxes, s.byName[n.Name])
		}
	}
	return s
}

// columns groups the boxes by their hops from the source, so that a link joins the same column or two
// that are side by side.
func (s *scene) columns() (columns [][]*box) {
	neighbours := map[*box][]*box{}
	for _, l := range s.links {
		a, b := s.byName[l.A], s.byName[l.B]
		neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
	}
	sources := slices.DeleteFunc(slices.Clone(s.boxes), func(b *box) bool { return !b.isSource })
	for _, root := range append(sources, s.boxes...) {
		if root.column >= 0 {
			continue
		}
		root.column = 0
		for queue := []*box{root}; len(queue) > 0; queue = queue[1:] {
			b := queue[0]
			if b.column == len(columns) {
				columns = append(columns, nil)
			}
			columns[b.column] = append(columns[b.column], b)
			for _, next := range neighbours[b] {
				if next.column < 0 {
					next.column, queue = b.column+1, append(queue, next)
				}
			}
		}
	}
	return columns
}

// arrange gives each box its place, and returns the right and the lower edge of them all.
func (s *scene) arrange() (right, bottom float64) {
	columns := s.columns()
	heights := make([]float64, len(columns))
	for i, column := range columns {
		for row, b := range column {
			b.row = row
			b.x, b.y = float64(margin+i*(boxWidth+columnGap)), heights[i]
			heights[i] += b.height() + rowGap
			right = b.x + boxWidth
		}
		bottom = max(bottom, heights[i])
	}
	for _, b := range s.boxes {
		b.y += (bottom - heights[b.column]) / 2
	}
	for _, l := range s.links {
		if a, b := s.byName[l.A], s.byName[l.B]; a.column == b.column && !a.touches(b) {
			right = max(right, a.x+boxWidth+columnGap-margin)
		}
	}
	return right, bottom - rowGap
}
