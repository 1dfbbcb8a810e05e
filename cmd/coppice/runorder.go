package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/textfile"
)

// orderOf reads what the flags of run ask for, but for the inputs.
func orderOf(c *cli.Context) (*order.Command, error) {
	env, err := environment(c.StringSlice("env"))
	if err != nil {
		return nil, err
	}
	o, err := order.NewCommand(flagOptions{c}, c.Args().Slice(), env)
	if err = cmp.Or(err, checkJSON(c)); err != nil || !c.IsSet("each") {
		return o, err
	}
	lines, err := readLines(c, c.String("each"))
	if err != nil {
		return nil, fmt.Errorf("--each: %w", err)
	}
	return o, o.ForEach(lines)
}

func environment(entries []string) (env []string, err error) {
	for _, entry := range entries {
		if !strings.Contains(entry, "=") {
			value, set := os.LookupEnv(entry)
			if !set {
				return nil, fault.New(fault.Invalid, "--env: the variable %.64q is not set here; export it, or write NAME=VALUE", entry)
			}
			entry += "=" + value
		}
		env = append(env, entry)
	}
	return env, nil
}

// maxLines leaves room for a list that is run as several arrays.
const maxLines = 4_000_000

// readLines returns the lines that are not blank, as they are.
func readLines(c *cli.Context, path string) (lines []command.Text, err error) {
	const advice = "split the list, and run each part"
	var text []byte
	if path == "-" {
		path = standardInput
		text, err = textfile.ReadFrom(c.App.Reader, path, textfile.MaxData, advice)
	} else {
		text, err = textfile.ReadUpTo(path, textfile.MaxData, advice)
	}
	if err != nil {
		return nil, err
	}
	if bytes.Count(text, []byte("\n")) > maxLines {
		return nil, fault.New(fault.TooLarge, "%s has over %d lines; %s", path, maxLines, advice)
	}
	padded := false
	for i, line := range bytes.Split(text, []byte("\n")) {
		trimmed := bytes.TrimSpace(line)
		if len(trimmed) == 0 {
			continue
		}
		if lines = append(lines, line); len(trimmed) < len(line) && !padded {
			padded = true
			tell(c, "Warning: line %d of %s starts or ends with white space, which its task gets too: %.80q", i+1, path, line)
		}
	}
	if len(lines) == 0 {
		return nil, fault.New(fault.Invalid, "%s has no line that is not blank, so there is no task to run", path)
	}
	return lines, nil
}
