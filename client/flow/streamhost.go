package flow

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/conductor"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowtask"
	"github.com/coppice-grid/coppice/internal/supervisor"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// A transfer that has failed is tried again after retryTime, and the caller is told at warnAfter in a row.
	retryTime = 200 * time.Millisecond
	warnAfter = 25
	// stderrTail is how much of a failed command's last words goes into its error.
	stderrTail = 1 << 10
)

// errand is the shell of a run. call is nil for one that feeds an item to node.
type errand struct {
	cancel context.CancelFunc
	call   *supervisor.Call
	node   string
}

// Start, Rebind, Stop, Carry and Abort carry out the machine's decisions.

func (l *loop) Start(r *conductor.Run) {
	ctx, cancel := context.WithCancel(l.ctx)
	e, station := &errand{cancel: cancel, node: r.Node}, l.use(r.Node)
	if r.Shell = e; r.Task == flowtask.Source && !l.machine.Pull {
		lane := l.lanes.of(r.Node)
		l.spawn(func() func() {
			defer cancel()
			depot, err := l.feed(ctx, lane, station, r)
			err = pause(ctx, err)
			return func() { l.fed(r, e.node, depot, err) }
		})
		return
	}
	e.call = l.call(r)
	l.spawn(func() func() {
		defer cancel()
		defer context.AfterFunc(ctx, func() { l.Supervisor.Cancel(e.call, context.Canceled) })()
		<-e.call.Done()
		stopped := ctx.Err() != nil
		return func() {
			if stopped {
				l.machine.Ran(r, conductor.Outcome{})
			} else {
				l.machine.Ran(r, l.outcome(r, e.call))
			}
		}
	})
}

func (l *loop) Rebind(r *conductor.Run) {
	if e := r.Shell.(*errand); e.call != nil {
		l.use(r.Node)
		l.Supervisor.Rebind(e.call, r.Node)
	} else if e.node != r.Node {
		e.cancel()
	}
}

func (*loop) Stop(r *conductor.Run)       { r.Shell.(*errand).cancel() }
func (*loop) Abort(t *conductor.Transfer) { t.Shell.(context.CancelFunc)() }

func (l *loop) call(r *conductor.Run) *supervisor.Call {
	p, leg := l.parts[r.Task], r.Leg
	order, inputs := p.order, maps.Clone(p.inputs)
	leg.Stream, order.Leg = l.id, &leg
	if p.stateful {
		inputs[flowtask.Previous] = r.Value
	} else if r.Task == flowtask.Source {
		inputs[flowtask.Input], _ = codec.Encode(leg.Item) // a number always encodes
	}
	c := &supervisor.Call{FilesTo: l.itemDir(leg.Item)}
	c.Policy, c.Turn = p.policy, leg.Item
	c.Need.Bind(r.Node)
	c.OnEvent = func(e calls.Event) {
		if e.Kind == calls.Lost || e.Kind == calls.Resumed || e.Kind == calls.Warned {
			message := fmt.Sprintf("the task %q on item %d: %s", order.Task, leg.Item, cmp.Or(e.Message, "it goes on from its checkpoint on "+e.Node))
			l.tell(client.Event{Kind: client.EventKind(e.Kind), Call: l.Supervisor.Name(c), Node: e.Node, Message: message})
		}
	}
	if input, err := order.Pack(inputs); err != nil {
		c.Fail(err)
	} else {
		l.Supervisor.Start(c, input)
	}
	return c
}

func (l *loop) outcome(r *conductor.Run, c *supervisor.Call) conductor.Outcome {
	var receipt flowtask.Receipt
	var parts map[string]codec.Value
	result, err := c.Result()
	if err == nil {
		receipt, parts, err = flowtask.UnpackReceipt(result)
	}
	if err == nil && receipt.ExitCode != 0 {
		said := bytes.TrimSpace(append(receipt.Log.Stderr.Head, receipt.Log.Stderr.Tail...))
		if err = fault.New(fault.Failed, "%s", receipt.Failure); len(said) > 0 {
			err = fmt.Errorf("%w; it printed: %s", err, bytes.ToValidUTF8(said[max(0, len(said)-stderrTail):], nil))
		}
	}
	if errors.Is(err, fault.Closed) || errors.Is(err, fault.Denied) {
		l.end(err)
	}
	if err != nil {
		return conductor.Outcome{Err: fmt.Errorf("the task %q: %w", r.Task, err)}
	}
	o := conductor.Outcome{Node: receipt.Node, Depot: receipt.Depot, Sizes: receipt.Sizes, Null: receipt.Null}
	for _, returned := range parts {
		o.Returned = returned
	}
	if station := l.stations[receipt.Node]; station != nil && (r.Task != flowtask.Source || !o.Null) {
		l.measure(r, station.GetKind(), receipt.Ran.Seconds()*station.GetSpeed()/float64(station.GetSlots()), o.Sizes)
	}
	return o
}

func (l *loop) measure(r *conductor.Run, kind string, work float64, sizes map[string]int64) {
	if l.trial == nil {
		l.figures.Ran(r.Task, kind, work, sizes)
	} else if r.Leg.Item >= l.trial.warmUp {
		l.trial.figures.Ran(r.Task, kind, work, sizes)
	}
}

// feed gives the source's SeD an item.
func (l *loop) feed(ctx context.Context, lane lane, station *pb.Station, r *conductor.Run) (depot uint64, err error) {
	err = l.transfer(ctx, lane, station, func(conn *transport.Conn) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		bulk, content, err := data.Open(r.Value)
		if err != nil {
			return err
		}
		defer content.Close()
		stream, err := pb.NewParcelServiceClient(conn).Feed(ctx)
		if err != nil {
			return err
		}
		name := &pb.ParcelName{Stream: l.id, Item: r.Leg.Item, Number: r.Leg.Leaves[flowtask.Whole]}
		_ = stream.Send(&pb.FeedRequest{Name: name, Bulk: bulk}) // CloseAndRecv gives the reason
		if err := transport.Upload(content, func(chunk []byte) error { return stream.Send(&pb.FeedRequest{Data: chunk}) }); err != nil {
			return err
		}
		response, err := stream.CloseAndRecv()
		depot = response.GetDepot()
		return err
	})
	return depot, err
}

func (l *loop) fed(r *conductor.Run, node string, depot uint64, err error) {
	o := conductor.Outcome{Err: l.lasting(node, err)}
	if err == nil {
		o = conductor.Outcome{Node: node, Depot: depot, Sizes: map[string]int64{flowtask.Whole: r.Value.Size()}}
		l.measure(r, "", 0, o.Sizes)
	}
	l.machine.Ran(r, o)
}

func (l *loop) Carry(t *conductor.Transfer) {
	ctx, cancel := context.WithCancel(l.ctx)
	t.Shell = cancel
	last := len(t.Path) - 1
	request := &pb.CarryRequest{Name: &pb.ParcelName{Stream: l.id, Item: t.Item, Number: t.Parcel}, Route: t.Route, Bandwidth: t.Bandwidth}
	for _, node := range t.Path[:last] {
		request.Path = append(request.Path, &pb.Peer{Name: node, Incarnation: l.stations[node].GetPeer().GetIncarnation()})
	}
	station, lane := l.use(t.Path[last]), l.lanes.of(fmt.Sprint(t.Route, t.Path))
	l.figures.Began(time.Now(), t)
	l.spawn(func() func() {
		defer cancel()
		var response *pb.CarryResponse
		err := pause(ctx, l.transfer(ctx, lane, station, func(conn *transport.Conn) (err error) {
			response, err = pb.NewParcelServiceClient(conn).Carry(ctx, request)
			return err
		}))
		return func() {
			if share, short := l.figures.Ended(time.Now(), t, err == nil); short || errors.Is(err, fault.Deadline) {
				l.shortfalls = append(l.shortfalls, &pb.Shortfall{Path: t.Path, Share: share})
			}
			l.machine.Carried(t, conductor.Arrival{Depot: response.GetDepot(), Missing: errors.Is(err, fault.NotFound), Err: l.lasting(t.Path[last], err)})
		}
	})
}

// pause keeps a transfer that has failed from being tried again at once. One that was stopped gives context.Canceled.
func pause(ctx context.Context, err error) error {
	if err == nil || ctx.Err() == nil && transport.Final(err) {
		return err
	}
	select {
	case <-ctx.Done():
		return context.Canceled
	case <-time.After(retryTime):
		return err
	}
}

// lasting returns the error of a transfer to a node, unless another try may do better.
func (l *loop) lasting(node string, err error) error {
	switch {
	case err == nil:
		delete(l.failures, node)
	case errors.Is(err, context.Canceled), errors.Is(err, fault.NotFound):
	case transport.Final(err):
		return err
	default:
		if l.failures[node]++; l.failures[node] == warnAfter {
			l.tell(client.Event{Kind: client.Warned, Node: node, Message: fmt.Sprintf("transfers to %s keep failing, and are tried again: %v", node, err)})
		}
	}
	return nil
}
