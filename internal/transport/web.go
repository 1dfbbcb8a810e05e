package transport

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"slices"
)

// tlsHandshake is the first byte of every TLS connection, and of no HTTP request.
const tlsHandshake = 0x16

// Web returns the connections that are not from peers of the grid: plain ones, and those over TLS that
// do not ask for one of the grid's protocols alone. certificate is shown to the latter. It must be
// called before Serve. Without it, such connections fail.
func (s *Server) Web(certificate func() (*tls.Certificate, error)) net.Listener {
	s.web, s.webTLS = newHandoff(s.listener.Addr()), &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate() },
		NextProtos:     []string{grpcProtocol, "http/1.1"},
		// The keys of tickets would come from the grid's own configuration, which has none.
		SessionTicketsDisabled: true,
	}
	return s.web
}

// speaksHTTP relies on browsers and HTTP libraries offering HTTP/1, or nothing, which gRPC never does.
func speaksHTTP(hello *tls.ClientHelloInfo) bool {
	return len(hello.SupportedProtos) == 0 || slices.Contains(hello.SupportedProtos, "http/1.1") || slices.Contains(hello.SupportedProtos, "http/1.0")
}

// sort hands a new connection to the web server, or else to shakeHands.
func (s *Server) sort(life context.Context, socket net.Conn, config *tls.Config) {
	ctx, cancel := context.WithTimeout(life, handshakeTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { _ = socket.Close() })
	peeked := &peekedConn{Conn: socket, first: make([]byte, 1)}
	if _, err := io.ReadFull(socket, peeked.first); err != nil || !keep() {
		return
	}
	if peeked.first[0] != tlsHandshake {
		if !s.web.offer(ctx, peeked) {
			_ = socket.Close()
		}
		return
	}
	web := false
	config = config.Clone()
	config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if web = speaksHTTP(hello); web {
			return s.webTLS, nil
		}
		return nil, nil
	}
	conn := tls.Server(peeked, config)
	switch err := shakeInTurn(ctx, conn); {
	case err == nil && !web:
		s.shakeHands(life, conn)
	case err != nil || !s.web.offer(ctx, conn):
		_ = conn.Close()
	}
}

// peekedConn gives back the byte that was read from it.
type peekedConn struct {
	net.Conn
	first []byte
}

func (c *peekedConn) Read(buffer []byte) (int, error) {
	if n := copy(buffer, c.first); n > 0 {
		c.first = nil
		return n, nil
	}
	return c.Conn.Read(buffer)
}

// NetConn returns the socket.
func (c *peekedConn) NetConn() net.Conn { return c.Conn }

// CloseWrite lets the web server's refusal reach a sender that has more to send.
func (c *peekedConn) CloseWrite() error {
	if socket, ok := c.Conn.(*net.TCPConn); ok {
		return socket.CloseWrite()
	}
	return nil
}
