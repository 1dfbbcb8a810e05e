package web

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"mime"
	"mime/multipart"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/order"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxFolders bounds those in one file's name.
const maxFolders = 32

var uploadFields = slices.Concat([]string{"script", "input", "interpreter", "arg", "env"}, order.CommandOptions)

// upload is a form on its way into a task's directory.
type upload struct {
	dir    *os.Root
	fields fields
	script string
	// paths has its files and folders. pathBytes and text count what those and its fields take.
	paths           map[string]bool
	pathBytes, text int
}

// scratch makes a folder that goes when the request ends.
func (s *Server) scratch(x *exchange) (string, error) {
	dir, err := os.MkdirTemp(s.spool, "")
	if err != nil {
		return "", diskError(err)
	}
	x.cleanUps = append(x.cleanUps, func() { _ = os.RemoveAll(dir) }) // or else the next start does
	return dir, nil
}

func diskError(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return fault.New(fault.Unavailable, "the master cannot write to its disk (%w); tell an admin, or try another master", err)
}

func (s *Server) readUpload(x *exchange) (_ *pb.SubmitRequest, input codec.Value, err error) {
	explain, err := x.limitBody(s.uploadLimit(), "send large inputs with: coppice run, or have an admin raise upload-limit")
	if err != nil {
		return nil, input, err
	}
	dir, err := s.scratch(x)
	if err != nil {
		return nil, input, err
	}
	u, work := &upload{fields: make(fields), paths: make(map[string]bool)}, filepath.Join(dir, "work")
	if err = os.Mkdir(work, 0o700); err == nil {
		u.dir, err = os.OpenRoot(work)
	}
	if err != nil {
		return nil, input, diskError(err)
	}
	defer u.dir.Close()
	// The reader takes a body that ends within a part's header for a whole one, if it meets a plain end there.
	x.request.Body = io.NopCloser(io.MultiReader(x.request.Body, strings.NewReader("\r\n"), noEnd{}))
	parts, err := x.request.MultipartReader()
	for err == nil {
		var part *multipart.Part
		if part, err = parts.NextPart(); err == nil {
			err = u.take(part)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, input, explain(err)
	}
	if u.script == "" {
		return nil, input, fault.New(fault.Invalid, "the form has no script; send one as with: curl -F script=@train.py")
	}
	args, err := launch(u.dir, u.script, u.fields.String("interpreter"))
	if err != nil {
		return nil, input, err
	}
	o, err := order.NewCommand(u.fields, append(args, u.fields["arg"]...), u.fields["env"])
	if err != nil {
		return nil, input, err
	}
	inputs := filepath.Join(dir, "inputs.tar")
	sum, err := pack(inputs, work)
	if err == nil {
		input, err = o.Seal(codec.NewFile(inputs), sum)
	}
	return o.Request, input, err
}

type noEnd struct{}

func (noEnd) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

func (u *upload) take(part *multipart.Part) error {
	// Part.FileName would drop the folders.
	_, disposition, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition"))
	name, isFile := disposition["filename"]
	switch field := part.FormName(); {
	case field == "script" && u.script != "":
		return fault.New(fault.Invalid, "the form has two scripts; send the others as input")
	case field == "script" && (name != "" || !isFile):
		u.script = path.Clean(cmp.Or(name, "script"))
		return u.save(u.script, part)
	case field == "input" && name != "":
		return u.save(name, part)
	}
	value, err := io.ReadAll(io.LimitReader(part, maxFields+1))
	switch u.text += len(value) + len(part.FormName()) + 1; {
	case err != nil:
		return err
	case name != "":
		return fault.New(fault.Invalid, "the field %.64q holds a file; send files as script or input", part.FormName())
	case u.text > maxFields:
		return fault.New(fault.TooLarge, "the fields that are not files take over %d MiB; send such data as an input", maxFields>>20)
	case part.FormName() == "input" && len(value) > 0:
		return fault.New(fault.Invalid, "an input has no file name; send it as with: curl -F input=@data.csv")
	}
	return u.fields.add(part.FormName(), string(value), uploadFields)
}

func (u *upload) save(name string, content io.Reader) error {
	if name = path.Clean(name); archive.CheckPath(name) != nil || name == "." || strings.Count(name, "/") > maxFolders {
		return fault.New(fault.Invalid, "the file %.256q is not inside the task's directory, or in over %d folders; give it a name such as data/a.csv", name, maxFolders)
	}
	if err := u.count(name); err != nil {
		return err
	}
	var file *os.File
	err := u.dir.MkdirAll(path.Dir(name), 0o755)
	if err == nil {
		file, err = u.dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	}
	switch {
	case errors.Is(err, fs.ErrExist), errors.Is(err, syscall.ENOTDIR):
		return fault.New(fault.Invalid, "the name %.256q is taken by another of the files or folders; send each once, and the script not as an input too", name)
	case errors.Is(err, syscall.ENAMETOOLONG):
		return fault.New(fault.Invalid, "the file %.256q has too long a name; shorten it", name)
	case err != nil:
		return diskError(err)
	}
	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Close()); errors.As(err, new(*fs.PathError)) {
		return diskError(err)
	}
	return err
}

// count takes note of a file and its folders, each of which costs the master an inode and some memory.
func (u *upload) count(name string) error {
	for ; name != "." && !u.paths[name]; name = path.Dir(name) {
		u.paths[strings.Clone(name)] = true
		u.pathBytes += len(name)
	}
	if len(u.paths) > maxUploadFiles || u.pathBytes > maxUploadPaths {
		return fault.New(fault.TooLarge, "the form has over %d files and folders, or over %d MiB in their paths; send an archive of them, or use: coppice run",
			maxUploadFiles, maxUploadPaths>>20)
	}
	return nil
}

// pack archives all that is in dir.
func pack(name, dir string) (sum []byte, err error) {
	file, err := os.Create(name)
	if err != nil {
		return nil, diskError(err)
	}
	defer file.Close()
	inputs, err := archive.NewInputs(file, dir)
	if err != nil {
		return nil, err
	}
	defer inputs.Close()
	if err := inputs.Add("."); err != nil {
		return nil, err
	}
	if sum, err = inputs.Pack(); err == nil {
		err = file.Close()
	}
	return sum, err
}
