package doctor

import (
	"fmt"
	"slices"
	"strings"
)

// judgeGaps says what SeDs do not enforce on commands, and what they do not offer, which is no fault.
// SeDs with the same gap share a finding.
func judgeGaps(visits []visit) (findings []Finding) {
	const shown = 3
	type gap struct {
		status Status
		text   string
	}
	var gaps []gap
	nodes := make(map[gap][]string)
	for _, v := range visits {
		note := func(status Status, texts []string) {
			for _, text := range texts {
				g := gap{status, text}
				if nodes[g] == nil {
					gaps = append(gaps, g)
				}
				nodes[g] = append(nodes[g], v.target.Name)
			}
		}
		note(Warning, v.Unenforced)
		note(OK, v.Unoffered)
	}
	for _, g := range gaps {
		names := slices.Sorted(slices.Values(nodes[g]))
		f := Finding{Check: Commands, Status: g.status, Node: strings.Join(names[:min(len(names), shown)], ", "), Message: g.text}
		if len(names) > shown {
			f.Node += fmt.Sprintf(" and %d more", len(names)-shown)
		}
		if g.status == Warning {
			f.Advice = "until that is mended, let only users whom you trust with this SeD's account into the grid"
			if at := strings.LastIndex(g.text, "; "); at >= 0 {
				f.Message, f.Advice = g.text[:at], g.text[at+2:]
			}
		}
		findings = append(findings, f)
	}
	return findings
}
