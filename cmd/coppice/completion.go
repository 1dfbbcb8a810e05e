package main

import (
	"context"
	"embed"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

//go:embed completion
var completionScripts embed.FS

// completionTimeout is how long a press of Tab waits for the grid.
const completionTimeout = 2 * time.Second

// The parser's own completion is not used: after "--", a press of Tab would run the command.
func completionCommand() *cli.Command {
	command := &cli.Command{
		Name: "completion", Usage: "print the script that completes coppice in a shell",
		Description: "Load it with: eval \"$(coppice completion bash)\", the same for zsh, or: coppice completion fish | source",
		Subcommands: []*cli.Command{{Name: "words", ArgsUsage: "WORD...", Hidden: true, Action: printCandidates}},
	}
	for _, shell := range []string{"bash", "zsh", "fish"} {
		command.Subcommands = append(command.Subcommands, &cli.Command{
			Name: shell, Usage: "print the script for " + shell,
			Action: func(c *cli.Context) error {
				script, err := completionScripts.ReadFile("completion/" + shell)
				if err == nil {
					_, err = c.App.Writer.Write(script)
				}
				return err
			},
		})
	}
	return command
}

type candidate struct{ word, about string }

// printCandidates prints what the last argument may become, each with a tab and a description.
func printCandidates(c *cli.Context) error {
	words := c.Args().Slice()
	line := readLine(&cli.Command{Subcommands: c.App.VisibleCommands()}, words[:len(words)-1])
	last, kept := words[len(words)-1], ""
	if name, _, joined := strings.Cut(last, "="); joined && line.open == "" && strings.HasPrefix(name, "-") {
		line.open, kept = strings.TrimLeft(name, "-"), name+"="
	}
	for _, found := range line.candidates(c.Context, last) {
		word := kept + found.word
		if !strings.HasPrefix(word, last) || strings.ContainsFunc(word, func(r rune) bool { return !strconv.IsPrint(r) }) {
			continue
		}
		if _, err := fmt.Fprintf(c.App.Writer, "%s\t%s\n", word, strings.Join(strings.Fields(printable(found.about)), " ")); err != nil {
			return err
		}
	}
	return nil
}

// A partialLine is what has been typed before the word that is being completed.
type partialLine struct {
	command   *cli.Command
	path      []string
	arguments int
	// open is the flag that waits for its value, and config the value of --config.
	open, config string
	flagsEnded   bool
}

func readLine(root *cli.Command, words []string) partialLine {
	l := partialLine{command: root}
	for _, word := range words {
		name, value, joined := strings.Cut(strings.TrimLeft(word, "-"), "=")
		switch {
		case l.open != "":
			if l.open == "config" {
				l.config = word
			}
			l.open = ""
		case l.flagsEnded:
			l.arguments++
		case word == "--":
			l.flagsEnded = true
		case len(word) > 1 && word[0] == '-':
			if joined && name == "config" {
				l.config = value
			} else if !joined && takesValue(root.Subcommands, name) {
				l.open = name
			}
		case l.arguments == 0 && l.command.Command(word) != nil:
			l.command, l.path = l.command.Command(word), append(l.path, word)
		default:
			l.arguments++
			l.flagsEnded = slices.Equal(l.path, []string{"run"})
		}
	}
	return l
}

func (l partialLine) candidates(ctx context.Context, last string) (found []candidate) {
	path := strings.Join(l.path, " ")
	switch {
	case l.flagsEnded:
	case l.open != "":
		for _, value := range flagValues[path+" --"+l.open] {
			found = append(found, candidate{word: value})
		}
		if l.open == "parent" || l.open == "to" && path == "job migrate" {
			if l.open == "parent" {
				l.config = "" // it is the node's file
			}
			return l.fromGrid(ctx, nodeCandidates)
		}
	case strings.HasPrefix(last, "-"):
		for _, flag := range l.command.VisibleFlags() {
			if name := flag.Names()[0]; name != "help" {
				found = append(found, candidate{"--" + name, strings.ReplaceAll(flag.(cli.DocGenerationFlag).GetUsage(), "`", "")})
			}
		}
		found = append(found, candidate{"--help", "show help"})
	case l.arguments > 0:
	case len(l.command.Subcommands) > 0:
		for _, command := range l.command.VisibleCommands() {
			found = append(found, candidate{command.Name, command.Usage})
		}
	case l.command.ArgsUsage != "" && argumentSources[l.path[0]] != nil:
		return l.fromGrid(ctx, argumentSources[l.path[0]])
	}
	return found
}

var logLevels = []string{"debug", "info", "warn", "error"}

var flagValues = map[string][]string{
	"token create --role": {"master", "agent", "sed", "user", "admin"},
	"user set --role":     {"user", "admin"},
	"job list --state":    {"queued", "running", "succeeded", "failed", "cancelled"},
	"run --checkpoint":    {"files", "process"},
	"master --log-level":  logLevels,
	"agent --log-level":   logLevels,
	"sed --log-level":     logLevels,
}

// A candidateSource gives nothing if the grid does not answer: an error would garble the line that is being typed.
type candidateSource func(context.Context, *access.Grid) []candidate

// argumentSources says what the first argument is, for a command and for those below it.
var argumentSources = map[string]candidateSource{
	"call": serviceCandidates, "services": serviceCandidates, "node": nodeCandidates, "user": userCandidates, "job": jobCandidates,
}

func (l partialLine) fromGrid(ctx context.Context, source candidateSource) []candidate {
	grid, err := access.Open(l.config)
	if err != nil {
		return nil
	}
	defer grid.Close()
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	return source(ctx, grid)
}

func serviceCandidates(ctx context.Context, grid *access.Grid) (found []candidate) {
	services, _ := view.Services(ctx, grid, "")
	for _, s := range services {
		found = append(found, candidate{word: s.Name})
	}
	return found
}

func nodeCandidates(ctx context.Context, grid *access.Grid) (found []candidate) {
	nodes, _ := grid.Nodes(ctx)
	for _, n := range nodes {
		found = append(found, candidate{n.GetName(), n.GetRole()})
	}
	return found
}

func userCandidates(ctx context.Context, grid *access.Grid) (found []candidate) {
	users, _ := grid.Users(ctx)
	for _, u := range users {
		found = append(found, candidate{u.GetName(), u.GetRole()})
	}
	return found
}

func jobCandidates(ctx context.Context, grid *access.Grid) (found []candidate) {
	page, _ := transport.Ask(ctx, grid.Masters, pb.NewJobServiceClient, pb.JobServiceClient.ListJobs, &pb.ListJobsRequest{Limit: 50})
	for _, job := range page.GetJobs() {
		found = append(found, candidate{strconv.FormatUint(job.GetId(), 10), view.JobOf(job).State})
	}
	return found
}
