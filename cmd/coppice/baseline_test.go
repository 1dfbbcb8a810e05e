package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/compat"
)

func commandFacts(parent string, commands []*cli.Command) (facts []string) {
	add := func(format string, args ...any) { facts = append(facts, fmt.Sprintf(format, args...)) }
	for _, command := range commands {
		path := parent + " " + command.Name
		for _, name := range command.Names() {
			add("%s %s", parent, name)
		}
		words := strings.Fields(command.ArgsUsage)
		for i := range words {
			add("%s takes argument %d", path, i+1)
		}
		if strings.Contains(command.ArgsUsage, "...") {
			add("%s takes any number of arguments", path)
		}
		if least := len(words) - strings.Count(command.ArgsUsage, "["); least > 0 {
			add("%s requires at least %d", path, least)
		}
		for _, flag := range command.Flags {
			kind := strings.TrimSuffix(strings.TrimPrefix(fmt.Sprintf("%T", flag), "*cli."), "Flag")
			for _, name := range flag.Names() {
				add("%s --%s has the type %s", path, name, kind)
			}
			if value := flag.(cli.DocGenerationFlag).GetValue(); value != "" && value != "0" {
				add("%s --%s defaults to %s", path, flag.Names()[0], value)
			}
			if flag.(cli.RequiredFlag).IsRequired() {
				add("%s requires --%s", path, flag.Names()[0])
			}
		}
		facts = append(facts, commandFacts(path, command.Subcommands)...)
	}
	return facts
}

func TestBaselineOfCommands(t *testing.T) {
	compat.Hold(t, "commands", commandFacts("coppice", newApp().Commands))
}

func TestCommandsCheckSeesBreaks(t *testing.T) {
	old := commandFacts("coppice", newApp().Commands)
	limit := func(list *cli.Command) int {
		return slices.IndexFunc(list.Flags, func(f cli.Flag) bool { return f.Names()[0] == "limit" })
	}
	for want, change := range map[string]func(list *cli.Command){
		"":                     func(c *cli.Command) { c.ArgsUsage, c.Flags = "[WORD]", append(c.Flags, &cli.BoolFlag{Name: "new"}) },
		"coppice job list":     func(c *cli.Command) { c.Name = "ls" },
		"requires at least 1":  func(c *cli.Command) { c.ArgsUsage = "WORD" },
		"--limit has the type": func(c *cli.Command) { c.Flags[limit(c)] = &cli.BoolFlag{Name: "limit"} },
		"--limit defaults to":  func(c *cli.Command) { c.Flags[limit(c)].(*cli.IntFlag).Value++ },
		"requires --limit":     func(c *cli.Command) { c.Flags[limit(c)].(*cli.IntFlag).Required = true },
	} {
		app := newApp()
		change(app.Command("job").Command("list"))
		got := strings.Join(compat.Breaks(old, commandFacts("coppice", app.Commands)), "\n")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got the breaks %q, want %q", got, want)
		}
	}
}
