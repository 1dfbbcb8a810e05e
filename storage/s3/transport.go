package s3

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// looks is how many times in a row a connection must be seen still before it has stalled.
	// Counting looks, and not time, spares the transfers of a process that was itself frozen.
	looks = 4
	// writePiece makes a long write show progress before it ends.
	writePiece = 32 << 10
)

// newTransport returns an HTTP/1.1 transport whose only timeout is a lack of progress.
func newTransport(stall time.Duration, dial dialFunc) *http.Transport {
	if dial == nil {
		dial = (&net.Dialer{}).DialContext
	}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, stall)
			defer cancel()
			conn, err := dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return watch(conn, stall), nil
		},
		MaxIdleConnsPerHost: 16,
		// An idle connection leaves the pool before it could be taken for a stalled one.
		IdleConnTimeout:    stall / 2,
		DisableCompression: true,
	}
}

// watchedConn closes itself when no byte has moved in either direction for a while.
type watchedConn struct {
	net.Conn
	stall   time.Duration
	moved   atomic.Int64 // bytes read and written
	stalled atomic.Bool

	mu    sync.Mutex
	timer *time.Timer // nil once closed
	seen  progress
	still int // looks in a row that found seen unchanged
}

// progress includes the kernel's send queue, which on a slow link drains long after the last write.
type progress struct {
	moved  int64
	queued int
}

func watch(conn net.Conn, stall time.Duration) *watchedConn {
	c := &watchedConn{Conn: conn, stall: stall}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(stall/looks, c.look)
	return c
}

func (c *watchedConn) look() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer == nil {
		return
	}
	c.still++
	if now := (progress{c.moved.Load(), sendQueue(c.Conn)}); now != c.seen {
		c.seen, c.still = now, 0
	}
	if c.still < looks {
		c.timer.Reset(c.stall / looks)
		return
	}
	c.stalled.Store(true)
	_ = c.Conn.Close()
}

func (c *watchedConn) Read(p []byte) (int, error) {
	return c.count(c.Conn.Read(p))
}

func (c *watchedConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		n, err = c.count(c.Conn.Write(p[written:min(written+writePiece, len(p))]))
		written += n
	}
	return written, err
}

func (c *watchedConn) count(n int, err error) (int, error) {
	c.moved.Add(int64(n))
	if err != nil && c.stalled.Load() {
		err = fmt.Errorf("the transfer stalled, with nothing moving for %s", c.stall)
	}
	return n, err
}

func (c *watchedConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
	return c.Conn.Close()
}
