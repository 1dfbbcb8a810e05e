// Package svg holds what Coppice's pictures share: the page, its colours, and safe text.
package svg

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/coppice-grid/coppice/internal/wording"
)

// A picture brings its own background, since a page may be dark whatever the browser prefers.
const style = `
text { font-family: system-ui, "DejaVu Sans", sans-serif; font-size: 14px; fill: #1f2328 }
.title { font-weight: bold } .hint { fill: #59636e }
.page { fill: #fff; stroke: #d1d9e0 } .ours { fill: #0969da } .peer { fill: #818b98 }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc } .hint { fill: #9198a1 }
  .page { fill: #0d1117; stroke: #3d444d } .ours { fill: #4493f8 } .peer { fill: #656c76 }
}
`

// Colours tell series apart on a light page and on a dark one.
var Colours = []string{"#1f7ae0", "#d9730d", "#1a9e77", "#c65fb0", "#9a8700", "#818b98", "#8a63e8", "#12a3b8"}

// Page is the frame of a picture. Description is for those who cannot see it, and Style is further CSS.
type Page struct {
	Title, Description, Style string
	Width, Height             int
}

// Around returns the whole file for a body of elements.
func (p Page) Around(body string) string {
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" aria-labelledby="title figures">
<title id="title">%[3]s</title>
<desc id="figures">%[4]s</desc>
<style>%[5]s</style>
<rect class="page" width="%[1]d" height="%[2]d" rx="6"/>
%[6]s</svg>
`, p.Width, p.Height, escape(p.Title), escape(p.Description), style+p.Style, body)
}

// Body collects elements.
type Body struct{ strings.Builder }

// Add writes an element. It escapes the arguments that are strings.
func (b *Body) Add(format string, args ...any) {
	escaped := make([]any, len(args))
	for i, arg := range args {
		if text, isText := arg.(string); isText {
			arg = escape(text)
		}
		escaped[i] = arg
	}
	fmt.Fprintf(b, format+"\n", escaped...)
}

// Text writes a line that stands on y, and has its "start", "middle" or "end" at x.
func (b *Body) Text(x, y float64, anchor, class, text string) {
	b.Add(`<text class="%s" x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, class, x, y, anchor, text)
}

var markup = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;")

// escape also replaces the characters that XML does not allow at all.
func escape(text string) string {
	return markup.Replace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' || r == 0xfffe || r == 0xffff {
			return unicode.ReplacementChar
		}
		return r
	}, text))
}

// Wrap breaks text at its spaces into lines of at most so many letters.
func Wrap(text string, letters int) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len([]rune(lines[last]+word)) < letters {
			lines[last] += " " + word
		} else {
			lines = append(lines, wording.Shorten(word, letters))
		}
	}
	return lines
}
