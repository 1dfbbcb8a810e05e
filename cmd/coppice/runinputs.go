package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// inputs is the files that go with a command, and the temporary archive of them.
type inputs struct {
	*archive.Inputs
	file *os.File
	spec *command.Spec
}

// gatherInputs finds what to send: the inputs, and the program if it is a file in this directory.
func gatherInputs(c *cli.Context, spec *command.Spec) (*inputs, error) {
	dir, err := os.Getwd()
	if err != nil {
		return nil, fault.New(fault.Invalid, "cannot find the current directory: %w; run the command from another", err)
	}
	in := &inputs{spec: spec}
	if in.file, err = os.CreateTemp("", "coppice-inputs-*.tar"); err != nil {
		return nil, fault.New(fault.Unavailable, "cannot make a temporary file: %w; set TMPDIR to a folder that you may write to", err)
	}
	if in.Inputs, err = archive.NewInputs(in.file, dir); err == nil {
		err = in.addAll(c)
	}
	if err != nil {
		in.discard()
		return nil, err
	}
	return in, nil
}

func (in *inputs) addAll(c *cli.Context) error {
	for _, path := range c.StringSlice("input") {
		if err := in.Add(path); err != nil {
			return err
		}
	}
	program := c.Args().First()
	if strings.Contains(program, "/") && !filepath.IsAbs(program) && isFile(program) {
		if !in.Has(program) {
			if err := in.Add(program); err != nil {
				return err
			}
		}
		if flaw := scriptFlaw(program); flaw != "" && strings.HasPrefix(strings.TrimPrefix(firstLine(program), byteOrderMark), "#!") {
			return fault.New(fault.Invalid, "%s %s, so its #! line cannot work; %s", program, flaw, scriptAdvice)
		}
	}
	if script := c.Args().Get(1); slices.Contains([]string{"sh", "bash", "dash", "ksh", "zsh"}, filepath.Base(program)) && isFile(script) {
		if flaw := scriptFlaw(script); flaw != "" {
			tell(c, "Warning: %s %s, which a shell takes for part of a command; %s.", script, flaw, scriptAdvice)
		}
	}
	return nil
}

const (
	byteOrderMark = "\ufeff"
	scriptAdvice  = "save it as UTF-8 without a mark and with LF line ends, as dos2unix does"
)

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func firstLine(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	line, _ := bufio.NewReader(file).ReadSlice('\n') // the start of a long line will do
	for _, utf16 := range []string{"\xff\xfe", "\xfe\xff"} {
		if rest, found := bytes.CutPrefix(line, []byte(utf16)); found {
			return byteOrderMark + strings.ReplaceAll(string(rest), "\x00", "")
		}
	}
	return string(line)
}

// scriptFlaw says what an editor on Windows has done to a script, if anything.
func scriptFlaw(path string) string {
	switch line := firstLine(path); {
	case strings.HasPrefix(line, byteOrderMark):
		return "starts with a byte-order mark"
	case strings.HasSuffix(line, "\r\n"):
		return "has Windows line ends (CRLF)"
	}
	return ""
}

// pack returns the archive and the sum of its content, or no file if there is nothing to send.
func (in *inputs) pack(ctx context.Context) (codec.File, []byte, error) {
	if in.Empty() {
		return codec.File{}, nil, nil
	}
	// The next write fails then, which ends the packing.
	defer context.AfterFunc(ctx, func() { _ = in.file.Close() })()
	sum, err := in.Pack()
	if ctx.Err() != nil {
		err = errUnsubmitted
	}
	return codec.NewFile(in.file.Name()), sum, cmp.Or(err, in.file.Close())
}

// discard removes the archive. It may be repeated, and hint still works after it.
func (in *inputs) discard() {
	if in.Inputs != nil {
		in.Close()
	}
	_, _ = in.file.Close(), os.Remove(in.file.Name())
}

// hint guesses what the user forgot, for a task whose program failed.
func (in *inputs) hint(task *pb.Job) string {
	args := command.Strings(in.spec.Args)
	if index := uint64(task.GetTask()); index > 0 && index <= uint64(len(in.spec.Lines)) {
		args = append(args, string(in.spec.Lines[index-1]))
	}
	switch program := args[0]; {
	case task.GetExitCode() == command.ExitNotFound && !strings.Contains(program, "/") && isFile(program):
		return fmt.Sprintf("Hint: to run the file that is here, write %s.", wording.ShellWord("./"+program))
	case task.GetExitCode() == command.ExitNotFound && len(args) == 1 && strings.Contains(program, " "):
		return fmt.Sprintf("Hint: no shell splits the command. For one, write: coppice run -- sh -c %s", wording.ShellWord(program))
	case task.GetExitCode() == 0 || task.GetExitCode() == command.ExitTimeLimit || task.GetExitCode() > command.ExitSignal:
		return ""
	}
	for _, path := range args[1:] {
		if _, value, found := strings.Cut(path, "="); found && strings.HasPrefix(path, "-") {
			path = value
		}
		isOutput := func(output command.Text) bool { return filepath.Clean(string(output)) == filepath.Clean(path) }
		if _, err := os.Stat(path); err == nil && filepath.IsLocal(path) && filepath.Clean(path) != "." && !in.Has(path) && !slices.ContainsFunc(in.spec.Outputs, isOutput) {
			return fmt.Sprintf("Hint: %s is here, but was not sent. If the program reads it, add: --input %[1]s", wording.ShellWord(path))
		}
	}
	return ""
}
