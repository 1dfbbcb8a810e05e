package web

import (
	"archive/zip"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

// result is that of a job or a task that has ended. A workflow's files pass through dir.
type result struct {
	job jobclient.Job
	end *pb.ShowResponse
	dir string
}

// errEnough ends a walk through the files.
var errEnough = errors.New("enough")

func (r result) files(ctx context.Context, each func(jobclient.File, jobclient.Content) error) error {
	if err := r.job.Files(ctx, r.end, r.dir, each); !errors.Is(err, errEnough) {
		return err
	}
	return nil
}

func fileName(job jobclient.Job, ending string) string {
	if job.Task != nil {
		return fmt.Sprintf("job-%d-task-%s%s", job.ID, job.Label(), ending)
	}
	return fmt.Sprintf("job-%d%s", job.ID, ending)
}

func (s *Server) onResult(handle func(*exchange, result) error) func(*exchange) error {
	return onJob(func(x *exchange, job jobclient.Job) (err error) {
		r := result{job: job}
		if r.end, err = x.look(job); err != nil {
			return err
		}
		if !jobclient.Ended(r.end.GetJob()) {
			return fault.New(fault.Conflict, "%s is %s, so it has no result yet; ask again once it has ended", job, r.end.GetJob().GetState())
		}
		if job.OfWorkflow(r.end) {
			if err = x.bulky(); err == nil {
				r.dir, err = s.scratch(x)
			}
		}
		if err != nil {
			return err
		}
		return handle(x, r)
	})
}

// attach keeps a browser from showing what follows, and from running it if it did.
func (x *exchange) attach(name, contentType string) {
	x.Header().Set("Content-Type", contentType)
	x.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	x.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
}

func showResult(x *exchange, r result) error {
	if r.end.GetBulk().GetValueSize() > maxFields {
		if err := x.bulky(); err != nil {
			return err
		}
	}
	shown := r.end.GetJob()
	switch isArray := shown.GetTasks() != nil; {
	case isArray && !shown.GetWorkflow():
		return fault.New(fault.Invalid, "%s is an array, which has a result for each task; add ?task=INDEX", r.job)
	case !isArray && shown.GetService() == command.Service && r.job.TaskName == "" && shown.ExitCode != nil:
		return showCommandResult(x, r)
	case r.end.GetError() != nil:
		return withStatus(http.StatusUnprocessableEntity, r.job.Failure(r.end))
	}
	value, err := r.job.Value(x.ctx(), r.end, r.dir)
	if err != nil {
		return err
	}
	text, err := codec.ToJSON(value)
	if err != nil {
		return err
	}
	x.attach(fileName(r.job, ".json"), "application/json")
	return x.send(http.StatusOK, "application/json", append(text, '\n'))
}

func showCommandResult(x *exchange, r result) error {
	var stdout, stderr strings.Builder
	files := []jobclient.File{}
	logErr := r.job.FinalLogs(x.ctx(), r.end, jobclient.Streams{Stdout: &stdout, Stderr: &stderr})
	err := r.files(x.ctx(), func(f jobclient.File, _ jobclient.Content) error {
		if files = append(files, f); len(files) == int(longPages.usual) {
			return errEnough
		}
		return nil
	})
	if err = cmp.Or(logErr, err); err != nil {
		return err
	}
	x.attach(fileName(r.job, ".json"), "application/json")
	return x.reply(object{"exit_code": r.end.GetJob().GetExitCode(), "stdout": stdout.String(), "stderr": stderr.String(), "files": files})
}

func listFiles(x *exchange, r result) error {
	skip, limit, err := x.numbered(longPages, 32)
	if err != nil {
		return err
	}
	files, seen, more := []jobclient.File{}, uint64(0), false
	if err := r.files(x.ctx(), func(f jobclient.File, _ jobclient.Content) error {
		if more = len(files) == limit; more {
			return errEnough
		}
		if seen++; seen > skip {
			files = append(files, f)
		}
		return nil
	}); err != nil {
		return err
	}
	return x.reply(nextAt(more, seen).of("files", files))
}

func downloadFile(x *exchange, r result) error {
	name := x.request.PathValue("name")
	err := r.files(x.ctx(), func(f jobclient.File, content jobclient.Content) error {
		if f.Name != name {
			return nil
		}
		x.attach(path.Base(name), "application/octet-stream")
		// A result never changes, but after a restore another job may have its id.
		return cmp.Or(x.sendFile(content, f.Size, fmt.Sprintf(`"%x"`, r.end.GetJob().GetEnded())), errEnough)
	})
	if err == nil && x.status == 0 {
		err = fault.New(fault.NotFound, "the result of %s has no file %.256q; list them at /api/v1/jobs/%d/files", r.job, name, r.job.ID)
	}
	return err
}

// downloadArchive does not compress, which would take the master's processor from the grid.
func downloadArchive(x *exchange, r result) error {
	x.attach(fileName(r.job, ".zip"), "application/zip")
	archive, directory := zip.NewWriter(x), zipDirectory{bulky: x.bulky}
	err := r.files(x.ctx(), func(f jobclient.File, content jobclient.Content) error {
		if err := directory.add(f.Name); err != nil {
			return err
		}
		header := &zip.FileHeader{Name: f.Name, Modified: view.Time(r.end.GetJob().GetEnded()).Truncate(time.Second)}
		if header.SetMode(0o644); f.Executable {
			header.SetMode(0o755)
		}
		file, err := archive.CreateHeader(header)
		if err == nil {
			_, err = io.Copy(file, content)
		}
		return err
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

// zipDirectory counts the memory that a download holds, and makes it one of its user's bulky requests.
type zipDirectory struct {
	size  int
	bulky func() error
}

func (d *zipDirectory) add(name string) error {
	switch d.size += zipEntry + len(name); {
	case d.size > maxZipDirectory:
		return fault.New(fault.TooLarge, "the list of the zip's files is over the limit of %d MiB; download it by task, or use: coppice job fetch", maxZipDirectory>>20)
	case d.size > maxFields:
		return d.bulky()
	}
	return nil
}
