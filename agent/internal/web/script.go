package web

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/textfile"
)

// maxScript is the size beyond which a script is taken for a program, and left as it is.
const maxScript = 1 << 20

var interpreters = map[string]string{
	".py": "python3", ".sh": "sh", ".bash": "bash", ".r": "Rscript", ".jl": "julia", ".js": "node", ".mjs": "node", ".pl": "perl", ".rb": "ruby",
}

// launch makes an uploaded script fit to run, and returns the command that runs it.
func launch(dir *os.Root, name, interpreter string) ([]string, error) {
	file, err := dir.Open(name)
	if err != nil {
		return nil, diskError(err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxScript+1))
	if clean := cleanScript(text); err == nil && len(text) <= maxScript && !bytes.Equal(clean, text) {
		text, err = clean, dir.WriteFile(name, clean, 0o644)
	}
	if err = cmp.Or(err, dir.Chmod(name, 0o755)); err != nil {
		return nil, diskError(err)
	}
	words := strings.Fields(interpreter)
	switch guess := interpreters[strings.ToLower(path.Ext(name))]; {
	case len(text) == 0:
		return nil, fault.New(fault.Invalid, "the script %.256q is empty; check that it was saved, and send it again", name)
	case len(words) > 0:
	case bytes.HasPrefix(text, []byte("#!")), bytes.HasPrefix(text, []byte("\x7fELF")):
		return []string{"./" + name}, nil
	case guess == "":
		return nil, fault.New(fault.Invalid, "nothing says what runs %.256q; start it with a line such as #!/bin/sh, or give an interpreter", name)
	default:
		words = []string{guess}
	}
	if strings.HasPrefix(name, "-") {
		name = "./" + name
	}
	return append(words, name), nil
}

// cleanScript undoes what editors do to text, which shells do not forgive. A script whose first line is
// clean may have a carriage return on purpose further on, and is left as it is.
func cleanScript(text []byte) []byte {
	first, _, _ := bytes.Cut(text, []byte("\n"))
	if !bytes.ContainsAny(first, "\r\x00\ufeff") && !bytes.HasSuffix(text, []byte("\x1a")) {
		return text
	}
	if clean, err := textfile.Decode(text); err == nil {
		return clean
	}
	if slices.Contains(text, 0) {
		return text
	}
	// It is in a legacy code page, which its interpreter may know.
	return bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
}
