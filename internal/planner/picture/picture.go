// Package picture draws a plan: the nodes with their tasks, and the routes over the links.
package picture

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/svg"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/wording"
)

const (
	margin, line, leastWidth = 20, 19, 720
	// letter is a generous mean width of one, since the viewer chooses the font.
	letter = 7.6
	// full is the use from which a node or a link is marked as a limit.
	full = 0.999
)

const style = `.node { fill: #f6f8fa; stroke: #818b98 } .idle { fill: none; stroke: #d1d9e0 }
.link { fill: none; stroke: #d1d9e0; stroke-width: 2 } .route { fill: none; stroke-width: 2.5 }
.small { font-size: 12px } .label { fill: #fff } rect.full { stroke: #cf222e; stroke-width: 2.5 } text.full { fill: #cf222e; font-weight: bold }
@media (prefers-color-scheme: dark) {
  .node { fill: #151b23 } .idle, .link { stroke: #3d444d } .label { fill: #0d1117 }
  rect.full { stroke: #f85149 } text.full { fill: #f85149 }
}
`

// Draw returns the plan of a flow as SVG.
func Draw(n planner.Network, f planner.Flow, plan *planner.Plan) string {
	u := planner.UsageOf(n, f, plan)
	s := newScene(u, f.SourceNode)
	right, height := s.arrange()
	width := max(leastWidth, right+margin)
	letters := int((width - 2*margin) / letter)

	var body svg.Body
	title := fmt.Sprintf("%s: %s", wording.Shorten(f.Name, 48), units.Throughput(plan.Throughput))
	y := float64(margin + 12)
	body.Text(margin, y, "start", "title", title)
	for _, text := range svg.Wrap(plan.Bottleneck, letters) {
		y += line
		body.Text(margin, y, "start", "hint", text)
	}
	body.Add(`<g transform="translate(0 %.0f)">`, y+margin)
	for _, l := range s.links {
		s.drawLink(&body, l, plan.Routes)
	}
	for _, l := range s.links {
		s.drawLabel(&body, l)
	}
	for _, b := range s.boxes {
		b.draw(&body)
	}
	body.Add("</g>")
	y = drawLegend(&body, y+margin+height+margin/2, letters-4, plan.Routes, u.Sizes)
	return svg.Page{Title: title, Description: plan.Bottleneck, Style: style, Width: int(width), Height: int(y + margin)}.Around(body.String())
}

func (b *box) draw(body *svg.Body) {
	class := "node"
	if len(b.Tasks) == 0 {
		class = "idle"
	} else if b.Busy >= full {
		class = "node full"
	}
	body.Add(`<rect class="%s" x="%.1f" y="%.1f" width="%d" height="%.0f" rx="6"><title>%s</title></rect>`,
		class, b.x, b.y, boxWidth, b.height(), strings.Join(append([]string{b.Name}, b.Tasks...), "\n"))
	y := b.y + 2
	write := func(class string, lines ...string) {
		for _, text := range lines {
			y += line
			body.Text(b.x+boxWidth/2, y, "middle", class, text)
		}
	}
	write("title", wording.Shorten(b.Name, boxLetters-3))
	write("", b.tasks...)
	write("hint small", b.hints...)
}

type point struct{ x, y float64 }

// curve is a cubic Bézier curve.
type curve [4]point

// curveBetween runs between the sides of two boxes, moved aside by offset.
func curveBetween(a, b *box, offset float64) curve {
	if a.column > b.column || a.column == b.column && a.y > b.y {
		c := curveBetween(b, a, offset)
		slices.Reverse(c[:])
		return c
	}
	if a.touches(b) {
		from, to := point{a.x + 28 + offset, a.y + a.height()}, point{a.x + 28 + offset, b.y}
		return curve{from, from, to, to}
	}
	x := a.x + boxWidth
	if a.column == b.column {
		bulge := x + columnGap*0.6 - offset*1.5
		return curve{{x, a.middle() + offset}, {bulge, a.middle() + offset}, {bulge, b.middle() - offset}, {x, b.middle() - offset}}
	}
	// Links leave a box on the side of their other end, so that several stay apart.
	lean := max(-14, min(14, (b.middle()-a.middle())/4))
	from, to := point{x, a.middle() + lean + offset}, point{b.x, b.middle() - lean + offset}
	turn := x + columnGap/2 - offset*math.Tanh((to.y-from.y)/40)
	return curve{from, {turn, from.y}, {turn, to.y}, to}
}

func (c curve) path() string {
	return fmt.Sprintf("M%.1f %.1fC%.1f %.1f %.1f %.1f %.1f %.1f", c[0].x, c[0].y, c[1].x, c[1].y, c[2].x, c[2].y, c[3].x, c[3].y)
}

func colourOf(route int) string { return svg.Colours[route%len(svg.Colours)] }

// maxStrands bounds the routes that are drawn on one link, and maxLegend those that are listed.
const maxStrands, maxLegend = 8, 24

func (s *scene) drawLink(body *svg.Body, l planner.LinkUsage, routes []planner.Route) {
	if len(l.Routes) == 0 {
		body.Add(`<path class="link" d="%s"/>`, curveBetween(s.byName[l.A], s.byName[l.B], 0).path())
	}
	strands := l.Routes[:min(len(l.Routes), maxStrands)]
	for i, r := range strands {
		from, to := s.byName[l.A], s.byName[l.B]
		if slices.Index(routes[r].Path, l.A) > slices.Index(routes[r].Path, l.B) {
			from, to = to, from
		}
		c := curveBetween(from, to, (float64(i)-float64(len(strands)-1)/2)*min(8, 32/float64(len(strands))))
		body.Add(`<path class="route" stroke="%s" d="%s"/>`, colourOf(r), c.path())
		head := fmt.Sprintf("l%.0f -4.5v9z", math.Copysign(9, c[2].x-c[3].x))
		if from.touches(to) {
			head = fmt.Sprintf("l-4.5 %.0fh9z", math.Copysign(9, c[0].y-c[3].y))
		}
		body.Add(`<path fill="%s" d="M%.1f %.1f%s"/>`, colourOf(r), c[3].x, c[3].y, head)
	}
}

func (s *scene) drawLabel(body *svg.Body, l planner.LinkUsage) {
	c := curveBetween(s.byName[l.A], s.byName[l.B], 0)
	x, y := (c[0].x+3*c[1].x+3*c[2].x+c[3].x)/8, (c[0].y+c[3].y)/2
	class, text := "hint small", units.Bandwidth(l.Bandwidth)
	if len(l.Routes) > 0 {
		class, text = "small", units.Percent(l.Carried/l.Bandwidth)+" of "+text
	}
	if l.Carried >= full*l.Bandwidth {
		class += " full"
	}
	width, drop := float64(len(text))*7, math.Abs(c[0].y-c[3].y)
	switch {
	case s.byName[l.A].touches(s.byName[l.B]):
		x += width/2 + 6 + min(16, 4*float64(len(l.Routes)))
	case drop < 2*line:
		// On a level link the label would hide the routes.
		y -= drop/2 + 8 + min(16, 4*float64(len(l.Routes)))
	}
	body.Add(`<rect class="label" x="%.1f" y="%.1f" width="%.0f" height="16" rx="3"/>`, x-width/2, y-8, width)
	body.Text(x, y+4, "middle", class, text)
}

func drawLegend(body *svg.Body, y float64, letters int, routes []planner.Route, sizes []float64) float64 {
	for i, r := range routes[:min(len(routes), maxLegend)] {
		y += line
		body.Add(`<path class="route" stroke="%s" d="M%d %.1fh20"/>`, colourOf(i), margin, y-5)
		body.Text(margin+28, y, "start", "", wording.Shorten(fmt.Sprintf("%s → %s: %s an item, at up to %s, over %s",
			r.From, r.To, units.Size(sizes[i]), units.Bandwidth(r.Bandwidth), strings.Join(r.Path, ", ")), letters))
	}
	if len(routes) > maxLegend {
		y += line
		body.Text(margin+28, y, "start", "hint", fmt.Sprintf("and %d more routes", len(routes)-maxLegend))
	}
	return y
}
