package web_test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coppice-grid/coppice/agent/internal/web"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// flood returns how many requests passed before the first was refused as one too many.
func flood(t *testing.T, v visitor, path string) int64 {
	var passed atomic.Int64
	var refused atomic.Bool
	var senders sync.WaitGroup
	for range 8 {
		senders.Go(func() {
			for !refused.Load() && passed.Load() < 100*web.UserBurst {
				response := v.open("GET "+path, nil)
				_, _ = io.Copy(io.Discard, response.Body)
				if _ = response.Body.Close(); response.StatusCode != http.StatusTooManyRequests {
					passed.Add(1)
				} else if response.Header.Get("Retry-After") != "" {
					refused.Store(true)
				}
			}
		})
	}
	if senders.Wait(); !refused.Load() {
		t.Fatalf("%s has no limit", path)
	}
	return passed.Load()
}

func TestLimits(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_UPLOAD_LIMIT=2MiB"}})
	v, _ := enter(t, g.Admin)
	v.submit(form{"script@a.sh", ":", "input@b", strings.Repeat("x", 2<<20-1000)})
	waiting := v.with("Expect", "100-continue")
	waiting.client.Transport.(*http.Transport).ExpectContinueTimeout = v.client.Timeout
	waiting.do("POST /api/v1/jobs", form{"script@a.sh", ":", "input@b", strings.Repeat("x", 2<<20)}).is(413, "2.0 MiB", "upload-limit")
	waiting.do("POST /api/v1/jobs", strings.Repeat(" ", 16<<20+1)).is(413, "16 MiB")
	v.do("POST /api/v1/jobs", form{"script@a.sh", ":", "arg", strings.Repeat("x", 1<<20)}).is(413, "not files")

	// This body does not say how long it is.
	request, err := http.NewRequestWithContext(t.Context(), "POST", v.url+"/api/v1/jobs",
		io.MultiReader(strings.NewReader("--b\r\nContent-Disposition: form-data; name=script; filename=a.sh\r\n\r\n"+strings.Repeat("x", 2<<20))))
	must(t, err)
	request.Header = v.with("Content-Type", "multipart/form-data; boundary=b").header
	response, err := v.client.Do(request)
	must(t, err)
	if _ = response.Body.Close(); response.StatusCode != 413 {
		t.Errorf("a body of no stated length gives %s", response.Status)
	}

	// These senders read nothing until they have sent all.
	for status, header := range map[int]http.Header{413: v.header, 401: {}} {
		request, err := http.NewRequestWithContext(t.Context(), "POST", v.url+"/api/v1/jobs", strings.NewReader(strings.Repeat(" ", 32<<20)))
		must(t, err)
		request.Header = header
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", request.Host)
		must(t, err)
		must(t, request.Write(conn))
		response, err := http.ReadResponse(bufio.NewReader(conn), request)
		must(t, err)
		if must(t, errors.Join(response.Body.Close(), conn.Close())); response.StatusCode != status {
			t.Errorf("a long body is refused with %s, not %d", response.Status, status)
		}
	}
	testStalledUploads(t, v, filepath.Join(g.Process("m1").Dir, "spool"))

	_, grid := g.User("ada")
	ada, _ := enter(t, grid)
	if passed := flood(t, stranger(t, v.url), "/api/v1/jobs"); passed < web.StrangerBurst {
		t.Errorf("only %d requests without a token were answered", passed)
	}
	if passed := flood(t, ada, "/api/v1/session"); passed < web.UserBurst {
		t.Errorf("only %d of a user's requests were answered", passed)
	}
	// Neither flood costs another user anything.
	for range web.MaxUnderWay {
		v.follow("/api/v1/events/stream")
	}
	v.do("GET /api/v1/jobs", nil).is(429, "under way")
	v.get("/metrics")
}

// testStalledUploads has them take all of a user's room for what is large. What is small must not wait.
func testStalledUploads(t *testing.T, v visitor, spool string) {
	spooled := func(n int) {
		testenv.Eventually(t, "the spool has a folder for each upload", func() bool {
			folders, err := os.ReadDir(spool)
			return err == nil && len(folders) == n
		})
	}
	short := v.run(form{"script@a.sh", "echo short"})
	long := v.run(form{"script@a.sh", "yes | head -c 600000; yes | head -c 600000 >&2"})
	spooled(0)
	var senders sync.WaitGroup
	var stalled []*io.PipeWriter
	for range web.MaxBulky {
		body, writer := io.Pipe()
		stalled = append(stalled, writer)
		request, err := http.NewRequestWithContext(t.Context(), "POST", v.url+"/api/v1/jobs", body)
		must(t, err)
		request.Header = v.with("Content-Type", "multipart/form-data; boundary=b").header
		senders.Go(func() {
			if response, err := v.client.Do(request); err == nil {
				_ = response.Body.Close()
			}
		})
	}
	spooled(web.MaxBulky)
	v.get(short+"/logs").gives("stdout", "short\n")
	v.get(short+"/result").gives("stdout", "short\n")
	// One place is enough for both streams of a log.
	stalled[0].CloseWithError(io.ErrClosedPipe)
	v.get(long+"/logs").gives("stderr", strings.Repeat("y\n", 300_000))
	for _, writer := range stalled {
		writer.CloseWithError(io.ErrClosedPipe)
	}
	senders.Wait()
	spooled(0)
}

func TestConnectionsBeyondTheLimitAreClosed(t *testing.T) {
	t.Parallel()
	// So many connections would take ports to which other tests' servers come back.
	if testnet.Isolate(t) == nil {
		return
	}
	g := testgrid.Start(t, testgrid.Options{})
	v, _ := enter(t, g.Admin)
	request, err := http.NewRequestWithContext(t.Context(), "GET", v.url+"/healthz", nil)
	must(t, err)
	// connect returns a connection that has had any answer, or nil.
	connect := func() net.Conn {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", request.Host)
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_ = request.Write(conn) // the reading tells
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			return nil
		}
		return conn
	}
	var last net.Conn
	for n := range web.MaxConnections {
		if last = connect(); last == nil {
			t.Fatalf("only %d connections were served", n)
		}
	}
	if connect() != nil {
		t.Error("one more was served")
	}
	g.Nodes()
	must(t, last.Close())
	testenv.Eventually(t, "there is room again", func() bool { return connect() != nil })
}
