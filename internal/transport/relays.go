package transport

import (
	"context"
	"net"
	"slices"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// Answer dials a parent that has sent a summons.
func (d Dialer) Answer(ctx context.Context, parent Target, summons uint64) (*Pipe, error) {
	line, err := d.Direct().connect(ctx, parent, relayProtocol)
	if err != nil {
		return nil, err
	}
	pipe := &Pipe{Conn: line.Conn, Via: line.peer.Name}
	_ = pipe.write(&pb.PipeRequest{Answer: summons}) // the next read fails too
	return pipe, nil
}

// AskRelays sends request to the earliest of relays that answers. With insist, a relay that knows no
// way is followed by the next.
func (d Dialer) AskRelays(ctx context.Context, relays []Target, request *pb.PipeRequest, insist bool) (*Pipe, error) {
	return d.Direct().askRelays(ctx, relays, request, insist)
}

func (d Dialer) askRelays(ctx context.Context, relays []Target, request *pb.PipeRequest, insist bool) (*Pipe, error) {
	relays = d.routes.preferred(relays)
	for {
		line, i := d.firstRelay(ctx, relays)
		if line == nil {
			return nil, NoWay
		}
		pipe := &Pipe{Conn: line.Conn, Via: line.peer.Name}
		_ = pipe.write(request) // Await fails too
		err := pipe.Await(ctx)
		if err == nil {
			d.routes.prefer(relays[i])
			return pipe, nil
		}
		if !insist || verdictOf(err) != NoWay {
			return nil, err
		}
		relays = slices.Delete(relays, i, i+1)
	}
}

// firstRelay races only the handshakes. To race requests would multiply them at each level of the tree.
func (d Dialer) firstRelay(ctx context.Context, relays []Target) (*line, int) {
	type outcome struct {
		line  *line
		index int
	}
	ctx, cancel := context.WithTimeout(ctx, relayTimeout)
	defer cancel()
	outcomes := make(chan outcome, len(relays))
	next := time.NewTimer(0)
	defer next.Stop()
	var winner outcome
	for started, ended := 0, 0; ended < started || winner.line == nil && started < len(relays); {
		select {
		case <-next.C:
			if i := started; i < len(relays) && winner.line == nil {
				started++
				next.Reset(2 * directStart)
				go func() {
					line, _ := d.connect(ctx, relays[i], relayProtocol) // the direct way's error is the one to tell
					outcomes <- outcome{line, i}
				}()
			}
		case o := <-outcomes:
			switch ended++; {
			case o.line == nil:
				next.Reset(0)
			case winner.line == nil:
				winner = o
				cancel()
			default:
				_ = o.line.Close()
			}
		}
	}
	return winner.line, winner.index
}

// askStore has a master open a pipe to one of the grid's stores. TLS runs as far as that master, so
// no agent reads what goes to a store that has none.
func (d Dialer) askStore(ctx context.Context, masters []Target, address string) (*line, error) {
	pipe, err := d.askRelays(ctx, masters, &pb.PipeRequest{Store: address}, true)
	if err != nil {
		return nil, err
	}
	return &line{Conn: pipe, via: pipe.Via}, nil
}

// DialPlain opens a TCP connection that is not the grid's own, or not this node's to read.
func DialPlain(ctx context.Context, address string) (*Pipe, error) {
	conn, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, unreachable(address, err)
	}
	return &Pipe{Conn: conn}, nil
}
