package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
)

// flagsFirst puts the command's name first, then its flags, then its other arguments, since the
// parser stops at the first of those. Whatever follows "--" stays an argument, as does a negative number.
func flagsFirst(app *cli.App, args []string) ([]string, error) {
	var path, flags, others []string
	commands, unknownLast := app.Commands, false
	for rest := args[1:]; len(rest) > 0; {
		arg := rest[0]
		rest = rest[1:]
		named := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(arg) })
		switch {
		case arg == "--":
			others, rest = append(others, rest...), nil
		case len(arg) > 1 && arg[0] == '-' && (arg[1] < '0' || arg[1] > '9'):
			flags = append(flags, arg)
			unknownLast = !hasFlag(app.Command("run"), arg)
			if takesValue(app.Commands, strings.TrimLeft(arg, "-")) {
				if len(rest) == 0 {
					return slices.Concat(args[:1], path, flags), nil
				}
				flags, rest = append(flags, rest[0]), rest[1:]
			}
		case named >= 0 && len(others) == 0:
			path, commands = append(path, arg), commands[named].Subcommands
		case slices.Equal(path, []string{"run"}):
			others, rest = append([]string{arg}, rest...), nil
			// This may be the value of a mistyped flag, which the parser will name.
			if unknownLast {
				break
			}
			if err := checkBareCommand(app.Command("run"), others); err != nil {
				return nil, err
			}
		default:
			others = append(others, arg)
		}
	}
	switch {
	case len(path)+len(others) == 0 && slices.Contains(flags, "--version"):
		path, flags = []string{"version"}, slices.DeleteFunc(flags, func(flag string) bool { return flag == "--version" })
	case len(path) > 0 && len(commands) > 0 && slices.Equal(others, []string{"help"}):
		flags, others = []string{"--help"}, nil
	case len(others) > 0 && len(commands) > 0:
		// The command is unknown, which matters more than its flags.
		flags = nil
	case slices.Contains(flags, "--help") || slices.Contains(flags, "-h"):
		// The parser would take an argument for a topic of help.
		others = nil
	}
	if len(others) > 0 {
		flags = append(flags, "--")
	}
	return slices.Concat(args[:1], path, flags, others), nil
}

// checkBareCommand takes a command line with no "--" before it as the program's own, unless a part
// of it may be meant for run.
func checkBareCommand(run *cli.Command, words []string) error {
	for _, word := range words {
		name, _, _ := strings.Cut(word, "=")
		if word == "--" {
			return fault.New(fault.Invalid, "%.64q stands before --, but is no flag or its value; repeat a flag for each value, as in: coppice run --input a --input b -- COMMAND", words[0])
		}
		if strings.HasPrefix(name, "--") && hasFlag(run, name) {
			return fault.New(fault.Invalid, "%s may be meant for coppice or for %.64q; put coppice's flags first, then --, then the command", name, words[0])
		}
	}
	return nil
}

func hasFlag(command *cli.Command, arg string) bool {
	name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	return slices.ContainsFunc(command.Flags, func(f cli.Flag) bool { return slices.Contains(f.Names(), name) })
}

// takesValue relies on a flag's name meaning the same in every command.
func takesValue(commands []*cli.Command, name string) bool {
	return slices.ContainsFunc(commands, func(c *cli.Command) bool {
		return takesValue(c.Subcommands, name) || slices.ContainsFunc(c.Flags, func(f cli.Flag) bool {
			return slices.Contains(f.Names(), name) && f.(cli.DocGenerationFlag).TakesValue()
		})
	})
}

// completeCommands gives every command the same handling of mistakes. ArgsUsage says how many
// arguments one takes: a word in brackets is optional, and "..." allows any number.
func completeCommands(commands []*cli.Command) {
	for _, command := range commands {
		command.OnUsageError, command.HideHelpCommand = usageError, true
		completeCommands(command.Subcommands)
		action := command.Action
		if action == nil {
			command.Action = chooseCommand
			continue
		}
		most := len(strings.Fields(command.ArgsUsage))
		least := most - strings.Count(command.ArgsUsage, "[")
		command.Action = func(c *cli.Context) error {
			switch {
			case c.NArg() > most && len(command.Subcommands) > 0:
				return chooseCommand(c)
			case c.NArg() < least:
				return fault.New(fault.Invalid, "too few arguments; use: %s %s", c.Command.HelpName, command.ArgsUsage)
			case c.NArg() > most && !strings.Contains(command.ArgsUsage, "..."):
				return fault.New(fault.Invalid, "%.64q is one argument too many; see: %s --help", c.Args().Get(most), c.Command.HelpName)
			}
			return action(c)
		}
	}
}

// chooseCommand is the action of a command that only groups others.
func chooseCommand(c *cli.Context) error {
	if !c.Args().Present() {
		return cli.ShowSubcommandHelp(c)
	}
	var names []string
	for _, command := range c.Command.Subcommands {
		names = append(names, command.Name)
	}
	name := c.Args().First()
	if c.Command.Name == "user" && (name == "add" || name == "create") {
		return fault.New(fault.Invalid, "users are not added, but join with a token; make one with: coppice token create --role user --name NAME")
	}
	if c.Command.Name == "node" && name == "list" {
		return fault.New(fault.Invalid, "there is no such command; list the nodes with: coppice status")
	}
	for _, command := range c.Command.Subcommands {
		if command.Command(name) != nil {
			names = append(names, command.Name+" "+name)
		}
	}
	return fault.New(fault.Invalid, "there is no command %.64q%s; see: %s --help", name, suggest.Hint(name, names), c.Command.HelpName)
}

func usageError(c *cli.Context, err error, _ bool) error {
	if name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: -"); unknown {
		var names []string
		for _, flag := range c.Command.Flags {
			names = append(names, "--"+flag.Names()[0])
		}
		meant := "--" + name
		if name == "timeout" && hasFlag(c.Command, "time-limit") {
			meant = "--time-limit"
		}
		err = fault.New(fault.Invalid, "there is no flag --%.64s%s", name, suggest.Hint(meant, names))
	}
	return fault.New(fault.Invalid, "%w; see: %s --help", err, c.Command.HelpName)
}
