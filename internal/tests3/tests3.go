// Package tests3 runs a real S3 server, versitygw, on loopback for the length of a test.
package tests3

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/storage/s3"
)

const (
	bucket    = "coppice"
	accessKey = "tester"
	// portTries allows for another process taking a free port before the server binds it.
	portTries = 3
)

// Server is an S3 server with one bucket. Use it from the test's own goroutine.
type Server struct {
	// URL is the store URL of the bucket, with credentials.
	URL string
	// Dir is the bucket's folder, in which each object is the file that its key names.
	Dir string

	t       testing.TB
	program string
	shell   string
	address string
	secret  string
	stop    func() // nil while stopped
}

// Start starts a server that answers by the time it returns and stops when the test ends. It
// skips the test if versitygw is not installed.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{
		t:       t,
		program: testenv.Program(t, "versitygw", "make tools"),
		shell:   testenv.Program(t, "sh", "your system's package manager"),
		secret:  rand.Text(),
		Dir:     filepath.Join(t.TempDir(), bucket),
	}
	s.must(os.Mkdir(s.Dir, 0o700))
	t.Cleanup(s.Stop)
	var err error
	for range portTries {
		s.address = s.freeAddress()
		s.URL = fmt.Sprintf("s3://%s:%s@%s?endpoint=http://%s&region=us-east-1", accessKey, s.secret, bucket, s.address)
		if err = s.launch(); err == nil {
			break
		}
	}
	s.must(err)
	return s
}

// Stop kills the server, if it is running, and keeps its objects.
func (s *Server) Stop() {
	if s.stop != nil {
		s.stop()
		s.stop = nil
	}
}

// Restart starts the server again, with the same URL and objects. It first stops a running one.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.must(s.launch())
}

// Rotate restarts the server with another secret, which URL then holds.
func (s *Server) Rotate() {
	s.t.Helper()
	old := s.secret
	s.secret = rand.Text()
	s.URL = strings.Replace(s.URL, old, s.secret, 1)
	s.Restart()
}

func (s *Server) launch() error {
	s.t.Helper()
	var output bytes.Buffer
	cmd := exec.Command(s.program, "--quiet", "--port", s.address, "posix", filepath.Dir(s.Dir))
	// The server reads dozens of variables, so it inherits none.
	cmd.Env = []string{"ROOT_ACCESS_KEY=" + accessKey, "ROOT_SECRET_KEY=" + s.secret}
	cmd.Stdout, cmd.Stderr = &output, &output
	s.must(cmd.Start())
	release, err := s.guard(cmd.Process.Pid)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait()
		release()
	}()
	s.stop = func() {
		_ = cmd.Process.Kill()
		<-exited
	}
	s.must(err)

	testenv.Eventually(s.t, "versitygw answers", func() bool {
		select {
		case <-exited:
			err = fmt.Errorf("it exited, saying: %s", &output)
			return true
		default:
			return s.answers()
		}
	})
	return err
}

// guard has a shell kill the process when this one ends in any way, even by SIGKILL: the shell
// waits on a pipe that only this process holds open. Calling release dismisses the shell.
func (s *Server) guard(pid int) (release func(), err error) {
	cmd := exec.Command(s.shell, "-c", `read -r line; kill -9 "$0"`, strconv.Itoa(pid))
	if _, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return func() {}, err
	}
	return func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}, nil
}

// answers makes a signed request, which no other test's server would accept.
func (s *Server) answers() bool {
	conn, err := net.Dial("tcp", s.address)
	if err != nil {
		return false
	}
	conn.Close()
	store, err := s3.Open(s.URL)
	s.must(err)
	for _, err := range store.List(s.t.Context(), "ready/") {
		return err == nil
	}
	return true
}

func (s *Server) freeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	defer listener.Close()
	return listener.Addr().String()
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("cannot run versitygw: %v", err)
	}
}
