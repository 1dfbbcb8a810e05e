package web

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

// onePipe is a listener that gives one connection.
type onePipe struct {
	net.Listener
	conn net.Conn
}

func (p *onePipe) Accept() (conn net.Conn, err error) {
	if conn, p.conn = p.conn, nil; conn == nil {
		err = net.ErrClosed
	}
	return conn, err
}

func (p *onePipe) Close() error { return nil }

func TestABodyMayCrawlButNotStall(t *testing.T) {
	const pieces, piece = 10, 64 << 10
	for name, c := range map[string]struct {
		length int
		handle func(*exchange) error
		step   func(net.Conn) (int, error)
	}{
		"a request": {
			pieces * piece,
			func(x *exchange) error { _, err := io.Copy(io.Discard, x.request.Body); return err },
			func(conn net.Conn) (int, error) { return conn.Write(make([]byte, piece)) },
		},
		"a response": {
			0,
			func(x *exchange) error { _, err := x.Write(make([]byte, pieces*piece)); return err },
			func(conn net.Conn) (int, error) { return io.ReadFull(conn, make([]byte, piece)) },
		},
	} {
		for pause, want := range map[time.Duration]error{stallTime / 3: nil, stallTime + time.Second: os.ErrDeadlineExceeded} {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				defer near.Close()
				outcome := make(chan error, 1)
				_ = http.Serve(&onePipe{conn: far}, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
					outcome <- c.handle(newExchange(w, request))
					_ = far.Close()
				}))
				_, err := fmt.Fprintf(near, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n", c.length)
				for err == nil {
					time.Sleep(pause)
					_, err = c.step(near)
				}
				if got := <-outcome; !errors.Is(got, want) {
					t.Errorf("%s with pauses of %v ends with %v", name, pause, got)
				}
			})
		}
	}
}
