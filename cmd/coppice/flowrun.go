package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"iter"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/feed"
	"github.com/coppice-grid/coppice/internal/units"
)

func flowRunCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a flow over a stream of items, or once as a durable workflow", ArgsUsage: "FLOW", Action: runFlow,
		Description: "It is a stream with --items, or if its source has a folder or a service. A stream prints a line of JSON for each item.",
		Flags: clientFlags(slices.Concat(workflowFlags(), []cli.Flag{
			itemsFlag(), flowPolicyFlag(), &cli.IntFlag{Name: "window", Usage: "have at most `N` items of a stream under way", DefaultText: "from the plan"},
		})...),
	}
}

func itemsFlag() cli.Flag {
	return &cli.StringFlag{Name: "items", Usage: "take the files in `FOLDER` as the items, or with - the lines of standard input"}
}

func runFlow(c *cli.Context) error {
	f, err := flow.Load(c.Args().First())
	if err != nil {
		return err
	}
	once := func(c *cli.Context, f *flow.Flow) error {
		return dialed(func(c *cli.Context, grid *client.Client) error { return runWorkflow(c, grid, f) })(c)
	}
	run, foreign, what := once, []string{"policy", "window"}, "a stream, and this flow has no items; give it some with --items"
	if c.IsSet("items") || f.Source.Folder != "" || f.Source.Service != "" {
		run, foreign, what = runStream, []string{"detach", "key", "resume"}, "a workflow, and this flow is a stream, since it has items; leave it out"
	} else if f.Source != (flow.Source{}) {
		tell(c, "The flow's source gives no items, so it runs once, as a workflow. For a stream, give --items.")
	}
	if i := slices.IndexFunc(foreign, c.IsSet); i >= 0 {
		return fault.New(fault.Invalid, "--%s is for %s", foreign[i], what)
	}
	return run(c, f)
}

// itemSource is the items that the command line has.
type itemSource struct {
	// items is nil if a service gives them, or nothing does. paths is nil unless they are files.
	items iter.Seq[any]
	paths []string
	// failure is why they ended early.
	failure atomic.Pointer[error]
}

func openItems(c *cli.Context, f *flow.Flow) (s *itemSource, err error) {
	s = &itemSource{}
	folder := f.Source.Folder
	if folder != "" && !filepath.IsAbs(folder) {
		folder = filepath.Join(f.Dir, folder)
	}
	if c.IsSet("items") {
		folder = cmp.Or(c.String("items"), `""`)
	}
	if c.String("items") == "-" {
		s.items = feed.Lines(c.App.Reader, func(err error) { s.failure.Store(&err) })
	} else if folder != "" {
		s.paths, err = feed.Folder(folder)
		s.items = feed.Files(s.paths)
	}
	return s, err
}

func (s *itemSource) err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// itemLine is what a stream prints for an item.
type itemLine struct {
	Item    int             `json:"item"`
	File    string          `json:"file,omitempty"`
	Outputs json.RawMessage `json:"outputs,omitempty"`
	// Folder holds the files that the outputs name.
	Folder string `json:"folder,omitempty"`
	Error  string `json:"error,omitempty"`
}

func runStream(c *cli.Context, f *flow.Flow) error {
	source, err := openItems(c, f)
	if err != nil {
		return err
	}
	to := f.Name + ".out"
	if !filepath.IsLocal(to) {
		to = "flow.out"
	}
	if c.IsSet("to") {
		to = c.String("to")
	}
	opts := []flow.StreamOption{flow.Policy(c.String("policy")), flow.FilesTo(to), flow.OnEvent(func(e client.Event) { tell(c, "%s: %s", e.Kind, e.Message) })}
	if c.IsSet("window") {
		opts = append(opts, flow.Window(c.Int("window")))
	}
	// A write to a closed pipe must not end the process before the stream has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return dialed(func(c *cli.Context, grid *client.Client) error {
		out := json.NewEncoder(c.App.Writer)
		out.SetEscapeHTML(false)
		count, failed, began := 0, 0, time.Now()
		for outputs, err := range flow.Stream[codec.Value](c.Context, grid, f, source.items, opts...) {
			line := itemLine{Item: count}
			if count < len(source.paths) {
				line.File = filepath.Base(source.paths[count])
			}
			if bad, ok := errors.AsType[*flow.ItemError](err); ok {
				failed, line.Error = failed+1, bad.Err.Error()
			} else if err != nil {
				return err
			} else if line.Outputs, err = codec.ToJSON(outputs.Data); err != nil {
				failed, line.Error = failed+1, err.Error()
			} else if len(outputs.Files) > 0 {
				line.Folder = folderOf(outputs, to)
				tellDisplaced(c, outputs, line.Folder)
			}
			if err := out.Encode(line); errors.Is(err, syscall.EPIPE) {
				return exitError{code: brokenPipe}
			} else if err != nil {
				return err
			}
			count++
		}
		tell(c, "%s in %.1f s: %s.", english.Plural(count, "item", ""), time.Since(began).Seconds(), units.Throughput(float64(count)/time.Since(began).Seconds()))
		if failed > 0 {
			return errors.Join(source.err(), fault.New(fault.Failed, `%d of %d items failed; their lines have the reasons as "error"`, failed, count))
		}
		return source.err()
	})(c)
}

// folderOf returns the subfolder of to that an item's files went into.
func folderOf(outputs codec.Value, to string) string {
	home, _ := filepath.Abs(to) // the files were put there
	below, _ := filepath.Rel(home, filepath.Dir(outputs.Files[0].Path))
	return filepath.Join(to, below)
}
