package transport

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/coppice-grid/coppice/proto"
)

// drainTime is how long a pipe stays once one of its directions has ended.
const drainTime = 5 * time.Second

// Verdict is why the tree gives no pipe.
type Verdict pb.PipeOutcome

// The verdicts, which relay.proto explains.
const (
	NoWay     = Verdict(pb.PipeOutcome_PIPE_OUTCOME_NO_WAY)
	Repairing = Verdict(pb.PipeOutcome_PIPE_OUTCOME_REPAIRING)
	Silent    = Verdict(pb.PipeOutcome_PIPE_OUTCOME_SILENT)
	Left      = Verdict(pb.PipeOutcome_PIPE_OUTCOME_LEFT)
	Gone      = Verdict(pb.PipeOutcome_PIPE_OUTCOME_GONE)
	Unknown   = Verdict(pb.PipeOutcome_PIPE_OUTCOME_UNKNOWN)
	Full      = Verdict(pb.PipeOutcome_PIPE_OUTCOME_FULL)
)

func (v Verdict) Error() string {
	switch v {
	case Repairing:
		return "the tree above it is being repaired"
	case Silent:
		return "its heartbeats do not reach its parent"
	case Left, Gone:
		return "it has left the tree"
	case Unknown:
		return "the tree does not hold it"
	case Full:
		return "a relay on the way is full"
	}
	return "no relay leads there"
}

// verdictOf returns NoWay for any failure but a verdict.
func verdictOf(err error) Verdict {
	if v, ok := errors.AsType[Verdict](err); ok {
		return v
	}
	return NoWay
}

// Pipe is one hop of a relayed connection. It has a TCP connection to itself, so that it holds up
// nothing else and a slow reader slows its own writer.
type Pipe struct {
	net.Conn
	// Via names the neighbour at the other end of the hop.
	Via string
	// OnClose may be set before the pipe is shared. It may run more than once.
	OnClose func()
}

// NetConn returns what the pipe wraps.
func (p *Pipe) NetConn() net.Conn { return p.Conn }

// Close ends the pipe at once, even if the neighbour reads nothing.
func (p *Pipe) Close() error {
	if p.OnClose != nil {
		p.OnClose()
	}
	if secure, ok := p.Conn.(*tls.Conn); ok {
		return secure.NetConn().Close()
	}
	return p.Conn.Close()
}

func (p *Pipe) write(m proto.Message) error {
	body, err := proto.Marshal(m)
	if err != nil || len(body) > math.MaxUint16 {
		return Unknown
	}
	_, err = p.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body...))
	return err
}

// read takes no byte beyond the message, and closes the pipe if ctx ends first.
func (p *Pipe) read(ctx context.Context, m proto.Message) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = p.Close() })
	var size uint16
	err := binary.Read(p, binary.BigEndian, &size)
	body := make([]byte, size)
	if err == nil {
		_, err = io.ReadFull(p, body)
	}
	if !stop() {
		return ctx.Err()
	}
	if err != nil {
		return err
	}
	return proto.Unmarshal(body, m)
}

// Reply tells the neighbour that the pipe is open, if err is nil. Else it gives the verdict and closes the pipe.
func (p *Pipe) Reply(err error) {
	outcome := pb.PipeOutcome_PIPE_OUTCOME_OPEN
	if err != nil {
		defer p.Close()
		outcome = pb.PipeOutcome(verdictOf(err))
	}
	_ = p.write(&pb.PipeReply{Outcome: outcome}) // the next read fails too
}

// Await reads the neighbour's reply, and closes the pipe unless it is open.
func (p *Pipe) Await(ctx context.Context) error {
	var reply pb.PipeReply
	err := p.read(ctx, &reply)
	if err == nil && reply.GetOutcome() != pb.PipeOutcome_PIPE_OUTCOME_OPEN {
		err = Verdict(reply.GetOutcome())
	}
	if err != nil {
		_ = p.Close()
	}
	return err
}

// Splice copies between two pipes until both directions or ctx have ended, and closes them.
func Splice(ctx context.Context, a, b *Pipe) {
	hangUp := func() { _, _ = a.Close(), b.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	pass := func(to, from *Pipe) {
		_, _ = io.Copy(to, from)
		// To close at once could discard the last that was written.
		socket := to.Conn
		for wrapper, ok := socket.(interface{ NetConn() net.Conn }); ok; wrapper, ok = socket.(interface{ NetConn() net.Conn }) {
			socket = wrapper.NetConn()
		}
		if tcp, ok := socket.(interface{ CloseWrite() error }); ok {
			_ = tcp.CloseWrite()
		}
		limit := time.Now().Add(drainTime)
		_, _ = to.SetDeadline(limit), from.SetDeadline(limit)
	}
	var other sync.WaitGroup
	other.Go(func() { pass(a, b) })
	pass(b, a)
	other.Wait()
}
