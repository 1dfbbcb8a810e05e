package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/testenv"
)

var rewrite = flag.Bool("rewrite", false, "bring docs/cli.md up to date")

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T) []string {
	root := testenv.Root()
	found, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if err != nil {
		t.Fatal(err)
	}
	return append(found, filepath.Join(root, "README.md"), filepath.Join(root, "CONTRIBUTING.md"))
}

func describeCommands(out *strings.Builder, path string, commands []*cli.Command) {
	cell := strings.NewReplacer("|", `\|`, "\n", " ", "*", `\*`, "<", `\<`)
	for _, c := range commands {
		name := path + " " + c.Name
		if c.Hidden {
			continue
		}
		fmt.Fprintf(out, "\n%s `%s`\n\n%s.", strings.Repeat("#", len(strings.Fields(name))), strings.TrimSpace(name+" "+c.ArgsUsage), cell.Replace(strings.ToUpper(c.Usage[:1])+c.Usage[1:]))
		fmt.Fprintln(out, strings.TrimRight(" "+cell.Replace(c.Description), " "))
		head := "\n| Flag | Meaning |\n|---|---|\n"
		for _, f := range c.Flags {
			usage, meaning, _ := strings.Cut(f.String(), "\t")
			usage, _, _ = strings.Cut(usage, " [")
			isSetting := slices.ContainsFunc(config.NodeSettings, func(s config.Setting) bool { return strings.Contains(meaning, "[$"+s.Env+"]") })
			if !isSetting && !slices.Contains([]string{"json", "config"}, f.Names()[0]) {
				fmt.Fprintf(out, "%s| `%s` | %s |\n", head, usage, cell.Replace(meaning))
				head = ""
			}
		}
		describeCommands(out, name, c.Subcommands)
	}
}

func TestManualHasEveryCommand(t *testing.T) {
	path := filepath.Join(testenv.Root(), "docs", "cli.md")
	var want strings.Builder
	page := readFile(t, path)
	preface, _, _ := strings.Cut(page, "\n## ")
	want.WriteString(strings.TrimSpace(preface) + "\n")
	describeCommands(&want, "coppice", newApp().Commands)
	if *rewrite {
		if err := os.WriteFile(path, []byte(want.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if page != want.String() {
		t.Error("docs/cli.md is out of date; run: go test ./cmd/coppice -run ManualHasEveryCommand -rewrite")
	}
}

// mention is a command line in a block, between backquotes, or after the colon of a message's advice.
var mention = regexp.MustCompile("(?:^|[`(]|: |\\$ |&& |\\| |\\.\\.\\. )coppice ([a-z][^`|;&#)\"\\\\]*)")

// mistakeIn says what of a command line does not exist.
func mistakeIn(line string) string {
	command := &cli.Command{Subcommands: newApp().Commands}
	named := true
	for word := range strings.FieldsSeq(line) {
		word = strings.Trim(word, ".,:[]")
		name, isFlag := strings.CutPrefix(word, "--")
		name, _, _ = strings.Cut(name, "=")
		switch sub := command.Command(word); {
		case word == "--":
			return ""
		case isFlag && name != "help" && !slices.ContainsFunc(command.Flags, func(f cli.Flag) bool { return slices.Contains(f.Names(), name) }):
			return "the flag " + word
		case named && sub != nil:
			command = sub
		case named && len(command.Subcommands) > 0 && word == strings.ToLower(word) && !isFlag:
			return "the command " + word
		default:
			named = false
		}
	}
	return ""
}

func TestMentionedCommandsExist(t *testing.T) {
	if mistakeIn("job show 7 --task 1") != "" || mistakeIn("job shows") == "" || mistakeIn("run --inputs a") == "" {
		t.Fatal("the check does not tell right from wrong")
	}
	seen := 0
	for _, page := range pages(t) {
		for number, line := range strings.Split(readFile(t, page), "\n") {
			for _, match := range mention.FindAllStringSubmatch(line, -1) {
				seen++
				if mistake := mistakeIn(match[1]); mistake != "" {
					t.Errorf("%s:%d has %s, which does not exist", filepath.Base(page), number+1, mistake)
				}
			}
		}
	}
	if seen < 100 {
		t.Errorf("only %d commands were found in the docs", seen)
	}
}

var (
	link  = regexp.MustCompile(`\]\(([^)#:]*)(#[^)]*)?\)`)
	title = regexp.MustCompile(`(?m)^#+ (.*)$`)
)

func anchors(text string) (all []string) {
	for _, match := range title.FindAllStringSubmatch(text, -1) {
		words := regexp.MustCompile(`[^\pL\pN _-]`).ReplaceAllString(strings.ToLower(match[1]), "")
		all = append(all, "#"+strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestLinksLeadSomewhereAndTheReadmeHasEveryPage(t *testing.T) {
	readme := readFile(t, filepath.Join(testenv.Root(), "README.md"))
	for _, page := range pages(t) {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(readme, "/"+name+")") && !strings.Contains(readme, "("+name+")") {
			t.Errorf("the README does not link to %s", name)
		}
		prose := regexp.MustCompile("(?s)```.*?```|`[^`\n]*`").ReplaceAllString(readFile(t, page), "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil || match[2] != "" && !slices.Contains(anchors(readFile(t, target)), match[2]) {
				t.Errorf("%s links to %s%s, which is not there", filepath.Base(page), match[1], match[2])
			}
		}
	}
}
