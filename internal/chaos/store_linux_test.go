package chaos

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// store is an S3 server on a host of its own.
type store struct {
	t                    *testing.T
	address, secret, dir string
	args                 []string
	exited               chan struct{}
	command              *exec.Cmd
}

func startStore(t *testing.T, program string, host testnet.Host) *store {
	s := &store{t: t, address: host.IP + ":9000", secret: rand.Text(), dir: t.TempDir()}
	must(t, os.Mkdir(filepath.Join(s.dir, "coppice"), 0o700))
	s.args = slices.Concat(host.Prefix, []string{program, "--quiet", "--port", s.address, "posix", s.dir})
	s.restart()
	t.Cleanup(s.Kill)
	testenv.Eventually(t, host.Name+" listens", func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err == nil && conn.Close() == nil
	})
	return s
}

func (s *store) url() string {
	return fmt.Sprintf("s3://chaos:%s@coppice?endpoint=http://%s&region=us-east-1", s.secret, s.address)
}

func (s *store) restart() {
	command, exited := exec.Command(s.args[0], s.args[1:]...), make(chan struct{})
	command.Env = []string{"ROOT_ACCESS_KEY=chaos", "ROOT_SECRET_KEY=" + s.secret}
	must(s.t, command.Start())
	s.command, s.exited = command, exited
	go func() {
		defer close(exited)
		_ = command.Wait() // any exit but a kill is recorded as such
	}()
}

func (s *store) Kill() {
	_ = s.command.Process.Kill() // it may have exited
	<-s.exited
}

func (s *store) Freeze()                 { _ = s.command.Process.Signal(syscall.SIGSTOP) }
func (s *store) Thaw()                   { _ = s.command.Process.Signal(syscall.SIGCONT) }
func (s *store) Exited() <-chan struct{} { return s.exited }
func (s *store) Ending() string          { return s.command.ProcessState.String() }
