package transport

import (
	"context"
	"crypto/tls"
	"sync"

	pb "github.com/coppice-grid/coppice/proto"
)

// Relay serves a pipe that an authenticated peer has opened, and owns it. ctx ends with the server,
// and when the peer's certificate becomes void.
type Relay func(ctx context.Context, caller *Caller, pipe *Pipe, request *pb.PipeRequest)

// Accept serves the end of a pipe as if its other end had connected to the port.
func (s *Server) Accept(ctx context.Context, pipe *Pipe) {
	if !s.piped.offer(ctx, pipe) {
		_ = pipe.Close()
	}
}

// Stopping reports whether the server has begun to close its connections.
func (s *Server) Stopping() bool {
	select {
	case <-s.piped.closed:
		return true
	default:
		return false
	}
}

// serveRaw serves a pipe or a stream of heartbeats, which any role may open and no guest.
func (s *Server) serveRaw(ctx context.Context, conn *tls.Conn, protocol string) {
	changed, caller := s.Docket.Changed(), s.identify(conn)
	pipe := &Pipe{Conn: conn, Via: caller.Name}
	if caller.judged().refusal != nil {
		_ = pipe.Close()
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		defer cancel()
		for caller.judged().refusal == nil {
			select {
			case <-changed:
				changed = s.Docket.Changed()
			case <-ctx.Done():
				return
			}
		}
	})
	var request pb.PipeRequest
	switch {
	case protocol == beatsProtocol && s.Heartbeats != nil:
		defer context.AfterFunc(ctx, func() { _ = pipe.Close() })()
		s.Heartbeats.ServeFallback(pipe)
	case protocol == relayProtocol && s.Relay != nil && pipe.read(ctx, &request) == nil:
		s.Relay(ctx, caller.judged(), pipe, &request)
	default:
		_ = pipe.Close()
	}
}
