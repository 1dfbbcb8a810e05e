package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/urfave/cli/v2"
	"golang.org/x/text/runes"
	"golang.org/x/text/transform"

	"github.com/coppice-grid/coppice/internal/codec"
)

func printJSON(c *cli.Context, value any) error {
	encoder := json.NewEncoder(c.App.Writer)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// tell writes a line that is for people, and no result.
func tell(c *cli.Context, format string, args ...any) {
	fmt.Fprintln(c.App.ErrWriter, printable(fmt.Sprintf(format, args...)))
}

// printable keeps text from other machines from steering the terminal, or the direction of the line.
func printable(text string) string { return strings.Map(harmless, text) }

func harmless(r rune) rune {
	if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) && r != '\n' && r != '\t' {
		return unicode.ReplacementChar
	}
	return r
}

// guarded makes what goes to a terminal printable, and leaves all else as it is.
func guarded(out io.Writer) io.Writer {
	if !isTerminal(out) {
		return out
	}
	return transform.NewWriter(out, runes.Map(harmless))
}

// printTable aligns rows in columns.
func printTable(out io.Writer, rows [][]any) error {
	var aligned strings.Builder
	table := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	oneLine := strings.NewReplacer("\t", " ", "\n", " ")
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(table, oneLine.Replace(printable(fmt.Sprint(cell))), "\t")
		}
		fmt.Fprintln(table)
	}
	_ = table.Flush() // a strings.Builder takes everything
	for line := range strings.Lines(aligned.String()) {
		if _, err := fmt.Fprintln(out, strings.TrimRight(line, " \n")); err != nil {
			return err
		}
	}
	return nil
}

// printAlone prints one value on a line of its own, or with --json as the named field.
func printAlone(c *cli.Context, field, value string) error {
	if c.Bool("json") {
		return printJSON(c, map[string]string{field: value})
	}
	_, err := fmt.Fprintln(c.App.Writer, value)
	return err
}

// confirm reports a change: as the value with --json, and else in words.
func confirm(c *cli.Context, value any, format string, args ...any) error {
	if c.Bool("json") {
		return printJSON(c, value)
	}
	tell(c, format, args...)
	return nil
}

func printValue(c *cli.Context, value codec.Raw) error {
	text, err := codec.ToJSON(value)
	if err == nil {
		_, err = fmt.Fprintf(c.App.Writer, "%s\n", text)
	}
	return err
}
