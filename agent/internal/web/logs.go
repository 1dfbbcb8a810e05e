package web

import (
	"cmp"
	"strings"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
)

func showLogs(x *exchange, job jobclient.Job) error {
	stdout, stderr := &heldLog{x: x}, &heldLog{x: x}
	if err := job.Logs(x.ctx(), false, jobclient.Streams{Stdout: stdout, Stderr: stderr}); err != nil {
		return err
	}
	return x.reply(object{"stdout": stdout.text.String(), "stderr": stderr.text.String()})
}

// downloadLog gives both streams in one file, byte for byte.
func downloadLog(x *exchange, job jobclient.Job) error {
	x.attach(fileName(job, ".log"), "text/plain; charset=utf-8")
	return job.Logs(x.ctx(), false, jobclient.Streams{Stdout: x, Stderr: x})
}

// heldLog collects one of a command's two streams, whose size shows only as it comes.
type heldLog struct {
	x    *exchange
	text strings.Builder
}

func (l *heldLog) Write(piece []byte) (int, error) {
	if l.text.Len()+len(piece) > maxFields/2 {
		if err := l.x.bulky(); err != nil {
			return 0, err
		}
	}
	return l.text.Write(piece)
}

func followLogs(x *exchange, job jobclient.Job) error {
	shown, err := x.look(job)
	if err = cmp.Or(err, job.CheckLog(shown.GetJob())); err != nil {
		return err
	}
	if shown.GetJob().GetTasks() != nil {
		return fault.New(fault.Invalid, "%s has a log for each of its tasks; name one with ?task=", job)
	}
	return x.stream(func(s *stream) error {
		stdout, stderr := &logWriter{stream: s, name: "stdout"}, &logWriter{stream: s, name: "stderr"}
		if err := job.Logs(x.ctx(), true, jobclient.Streams{Stdout: stdout, Stderr: stderr}); err != nil {
			return err
		}
		end, err := job.End(x.ctx())
		if err = cmp.Or(err, stdout.send(len(stdout.held)), stderr.send(len(stderr.held))); err != nil {
			return err
		}
		return s.send("event: end", view.JobOf(end.GetJob()))
	})
}

// logWriter sends one of a command's two streams. It holds back a letter that a piece ends within.
type logWriter struct {
	stream *stream
	name   string
	held   []byte
}

func (w *logWriter) Write(piece []byte) (int, error) {
	w.held = append(w.held, piece...)
	whole := len(w.held)
	for start := whole - 1; start >= max(0, len(w.held)-utf8.UTFMax); start-- {
		if utf8.RuneStart(w.held[start]) {
			if !utf8.FullRune(w.held[start:]) {
				whole = start
			}
			break
		}
	}
	return len(piece), w.send(whole)
}

func (w *logWriter) send(length int) error {
	if length == 0 {
		return nil
	}
	piece := object{"stdout": "", "stderr": ""}
	piece[w.name], w.held = string(w.held[:length]), append([]byte(nil), w.held[length:]...)
	return w.stream.send("event: log", piece)
}
