package replay

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/coppice-grid/coppice/internal/fault"
)

// sampleLines is how many lines show a file's layout.
const sampleLines = 200

// remark is a comment, unlike a spreadsheet's error such as #N/A.
var remark = regexp.MustCompile(`^#+(\s|[A-Z]?[a-z])|^#$`)

// row is a line that holds something.
type row struct {
	line  int
	text  string
	cells []string
}

func (r row) cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// first returns the place of the first cell that is not empty.
func (r row) first() int { return slices.IndexFunc(r.cells, func(c string) bool { return c != "" }) }

func (r row) problem(format string, args ...any) error {
	return fault.New(fault.Invalid, "line %d: "+format, append([]any{r.line}, args...)...)
}

// split cuts text into cells, without their quotes and the spaces around them. It drops empty rows,
// and empty cells at the end of a row.
func split(text string) (rows []row, err error) {
	if strings.Count(text, "\n") > maxLines {
		return nil, fault.New(fault.TooLarge, "the trace has over %d lines; replay a part of it", maxLines)
	}
	lines := strings.Split(text, "\n")
	if i := slices.IndexFunc(lines, func(line string) bool { return len(line) > maxLine }); i >= 0 {
		return nil, fault.New(fault.TooLarge, "line %d is over the limit of %d MiB; give a file with a line for each job or time", i+1, maxLine>>20)
	}
	delimiter, err := delimiterOf(lines)
	if err != nil {
		return nil, err
	}
	if cellsIn(text, delimiter) > maxCells {
		return nil, fault.New(fault.TooLarge, "the trace has over %d cells; replay a part of it, or leave out other columns", maxCells)
	}
	for i, line := range lines {
		cells := cut(line, delimiter)
		for j, c := range cells {
			// A spreadsheet writes ="1" or '1 for a number that is to stay text.
			cells[j] = strings.TrimFunc(strings.TrimPrefix(c, "="), func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("\"'\u200b\ufeff", r) })
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) > 0 {
			rows = append(rows, row{i + 1, strings.TrimSpace(line), cells})
		}
	}
	return rows, nil
}

// cellsIn counts what cut could make of all lines, without making it.
func cellsIn(text string, delimiter rune) (n int) {
	if delimiter != ' ' {
		return strings.Count(text, string(delimiter)) + strings.Count(text, "\n")
	}
	for range strings.FieldsSeq(text) {
		n++
	}
	return n
}

func cut(line string, delimiter rune) []string {
	switch {
	case delimiter == ' ':
		return strings.Fields(line)
	case !strings.Contains(line, `"`):
		return strings.Split(line, string(delimiter))
	}
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = delimiter, true, delimiter != '\t'
	if cells, err := reader.Read(); err == nil {
		return cells
	}
	return []string{line}
}

var (
	figuresLine = regexp.MustCompile(`^[\s"';,|=]*[-+.]?\d`)
	spacedLine  = regexp.MustCompile(`\d[ \p{Zs}]+[-−]?\d+(?:[.,]\d+)?[ \p{Zs}]+[-−]?\d+(?:[.,]\d+)?[ \p{Zs}]+[-−]?\d`)
	commaNumber = regexp.MustCompile(`^\s*\d+(,\d+)?\s*%?\s*$`)
)

// delimiterOf goes by the lines of figures, since a title or a comment may hold anything.
func delimiterOf(lines []string) (rune, error) {
	var sample []string
	heading := ""
	for _, line := range lines {
		if figuresLine.MatchString(line) {
			if sample = append(sample, line); len(sample) == sampleLines {
				break
			}
		} else if len(sample) == 0 && strings.TrimSpace(line) != "" {
			heading = line
		}
	}
	if len(sample) == 0 {
		sample = lines[:min(len(lines), sampleLines)]
	}
	matches := func(such func(string) bool) (n int) {
		for _, line := range sample {
			if such(line) {
				n++
			}
		}
		return n
	}
	most := func(such func(string) bool) bool { return 2*matches(such) > len(sample) }
	having := func(r rune) func(string) bool {
		return func(line string) bool { return strings.ContainsRune(line, r) }
	}
	if most(spacedLine.MatchString) {
		return ' ', nil
	}
	for _, delimiter := range ";\t|" {
		if most(having(delimiter)) {
			return delimiter, nil
		}
	}
	switch commas := matches(having(',')); {
	case commas == 0 && most(func(line string) bool { return len(strings.Fields(strings.ReplaceAll(line, "%", ""))) > 1 }):
		return ' ', nil
	case commas == 0 || !most(commaNumber.MatchString):
		return ',', nil
	case heading == "":
		return 0, fault.New(fault.Invalid, "a line such as %.32q may be one number or two; add a first line that names the columns", sample[0])
	case len(cut(heading, ',')) == 1:
		// There is one column, with decimal commas.
		return ';', nil
	}
	return ',', nil
}

var (
	numberForm = regexp.MustCompile(`^[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$`)
	// groupedForm has thousands that no decimal mark could be taken for, and doubtfulForm has one that it could.
	groupedForm  = regexp.MustCompile(`^[1-9]\d{0,2}((,\d{3}){2,}|(\.\d{3}){2,}|(['’ \p{Zs}]\d{3})+)$`)
	doubtfulForm = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
)

// number reads a cell whose decimal mark is a point or a comma.
func number(cell string) (float64, bool) {
	if n, err := strconv.Atoi(cell); err == nil {
		return float64(n), true
	}
	cell = strings.Replace(cell, "−", "-", 1)
	if groupedForm.MatchString(cell) {
		cell = strings.Join(strings.FieldsFunc(cell, func(r rune) bool { return !unicode.IsDigit(r) }), "")
	}
	if !numberForm.MatchString(cell) {
		return 0, false
	}
	x, err := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	return x, err == nil
}

// quantity reads a cell that may be in the thousands, where a mark before three digits is ambiguous.
func (r row) quantity(column int, what string) (float64, error) {
	cell := r.cell(column)
	x, ok := number(cell)
	switch {
	case !ok:
		return 0, r.problem("expected a number for %s in column %d, found %.32q; mend or remove the line", what, column+1, cell)
	case len(cell) > 4 && strings.ContainsAny(cell, ".,") && doubtfulForm.MatchString(cell):
		return 0, r.problem("%s %q may have thousands or decimals; save the file without separators of thousands", what, cell)
	}
	return x, nil
}
