package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

// progressPeriod is the least time between two lines of progress where there is no terminal.
const progressPeriod = 10 * time.Second

// progress shows how far an array is: by a bar on a terminal, and by occasional lines elsewhere.
type progress struct {
	c        *cli.Context
	terminal bool

	mu       sync.Mutex
	bar      *progressbar.ProgressBar
	drawn    bool
	lastLine string
	lastTime time.Time
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

func newProgress(c *cli.Context) *progress {
	return &progress{c: c, terminal: isTerminal(c.App.ErrWriter), lastTime: time.Now()}
}

func (p *progress) update(array *pb.Job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := view.CountsOf(array.GetTasks())
	if t == nil || jobclient.Ended(array) {
		return
	}
	if !p.terminal {
		if line := t.String(); line != p.lastLine && time.Since(p.lastTime) >= progressPeriod {
			p.lastLine, p.lastTime = line, time.Now()
			tell(p.c, "Job %d: %s.", array.GetId(), line)
		}
		return
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(int64(t.Total), progressbar.OptionSetWriter(p.c.App.ErrWriter), progressbar.OptionSetWidth(15), progressbar.OptionShowCount())
	}
	_ = p.bar.Set64(int64(t.Total - t.Queued - t.Running)) // a bar that cannot be drawn stops nothing
	p.bar.Describe(fmt.Sprintf("Job %d: %d running, %d failed", array.GetId(), t.Running, t.Failed))
	p.drawn = true
}

// erase takes the bar away until the next update.
func (p *progress) erase() {
	if p.drawn {
		_ = p.bar.Clear()
	}
	p.drawn = false
}

func (p *progress) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
}

func (p *progress) say(line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	tell(p.c, "%s", line)
}

// aside lets a task's output go where the bar was. On a terminal it ends an open line, which the
// bar would overwrite. Only the goroutine that calls update may call it.
func (p *progress) aside(write func(jobclient.Streams) error) error {
	open := false
	watch := func(w io.Writer) io.Writer {
		return writerFunc(func(data []byte) (int, error) {
			p.close()
			if p.terminal && isTerminal(w) {
				open = data[len(data)-1] != '\n'
			}
			return w.Write(data)
		})
	}
	err := write(jobclient.Streams{Stdout: watch(p.c.App.Writer), Stderr: watch(p.c.App.ErrWriter)})
	if open {
		p.say("")
	}
	return err
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(data []byte) (int, error) { return f(data) }
