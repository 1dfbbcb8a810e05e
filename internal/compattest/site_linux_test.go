package compattest

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

const (
	archiveName = "grid.zip"
	century     = "36500d"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is the folder of a fixture, in which commands run. The fixture's nodes have fixed ports, so
// it must be in a network of its own.
type site struct {
	t            *testing.T
	dir, program string
}

func newSite(t *testing.T) site {
	return site{t, t.TempDir(), testenv.Build(t, "cmd/coppice", "")}
}

func (s site) path(name string) string { return filepath.Join(s.dir, name) }

func (s site) write(name, text string) {
	s.t.Helper()
	must(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

func (s site) read(name string) string {
	s.t.Helper()
	text, err := os.ReadFile(s.path(name))
	must(s.t, err)
	return string(text)
}

// unpack fills the folder from an archive.
func (s site) unpack(archive []byte) (seen record) {
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	must(s.t, err)
	must(s.t, os.CopyFS(s.dir, files))
	for name := range s.files(".") {
		must(s.t, os.Chmod(s.path(name), 0o600))
	}
	must(s.t, json.Unmarshal([]byte(s.read(recordFile)), &seen))
	return seen
}

// files returns the hashes of those in a folder, which need not exist.
func (s site) files(folder string) map[string]string {
	hashes := make(map[string]string)
	err := fs.WalkDir(os.DirFS(s.path(folder)), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			hashes[name] = fmt.Sprintf("%.8x", sha256.Sum256([]byte(s.read(filepath.Join(folder, name)))))
		}
		return err
	})
	if !errors.Is(err, fs.ErrNotExist) {
		must(s.t, err)
	}
	return hashes
}

// words splits a command line at its spaces, and makes a space of each ~.
func words(line string) []string {
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "~", " ")
	}
	return args
}

// try runs coppice with a user's client file.
func (s site) try(user, line string) (stdout, stderr string, code int) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	defer cancel()
	command := exec.CommandContext(ctx, s.program, words(line)...)
	var out, errs strings.Builder
	command.Dir, command.Stdout, command.Stderr = s.dir, &out, &errs
	command.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + s.dir, "COPPICE_CONFIG=" + s.path(user+".yaml"),
		"COPPICE_CERTIFICATE_LIFETIME=" + century, "COPPICE_JOB_HISTORY_AGE=" + century,
	}
	if err := command.Run(); command.ProcessState == nil || ctx.Err() != nil {
		s.t.Fatalf("coppice %s: %v\n%s", line, err, &errs)
	}
	return out.String(), errs.String(), command.ProcessState.ExitCode()
}

// admin names the client file that "coppice up" writes.
const admin = "grid/client"

func (s site) run(user, line string) string {
	s.t.Helper()
	stdout, stderr, code := s.try(user, line)
	if code != 0 {
		s.t.Fatalf("coppice %s: exit code %d\n%s", line, code, stderr)
	}
	return strings.TrimSpace(stdout)
}

func (s site) up(flags string) {
	s.t.Helper()
	s.t.Cleanup(func() { s.try(admin, "down --dir grid") })
	s.run(admin, "up --detach --dir grid "+flags)
}

func (s site) prepare(program, name string, env ...string) *testgrid.Process {
	return testgrid.Adopt(s.t, s.dir, s.path("absent.yaml")).Prepare(program, name, env...)
}

// sed starts one, and waits until it is in a state.
func (s site) sed(name, state string, env ...string) *testgrid.Process {
	s.t.Helper()
	p := s.prepare("sed", name, append(env, "COPPICE_SLOTS=16", "COPPICE_CORES=16", "COPPICE_CRIU=off", "COPPICE_CONTAINER_ENGINE=off")...).Start()
	testenv.Eventually(s.t, name+" is "+state, func() bool {
		var status struct {
			Nodes []struct{ Name, State string }
		}
		must(s.t, json.Unmarshal([]byte(s.run(admin, "status --json")), &status))
		for _, n := range status.Nodes {
			if n.Name == name {
				return n.State == state
			}
		}
		return false
	})
	return p
}
