package agent

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/broker"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/tree"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	planPeriod  = 50 * time.Millisecond
	placePeriod = 500 * time.Millisecond
)

// root is the top of a tree for as long as one node leads it: the leading master, or an agent that
// is cut off. It is the shell around the broker and the placer.
type root struct {
	// term ends when the node no longer leads.
	term    context.Context
	host    *node.Node
	tree    *tree.Node
	planDue wake.Signal
	// sweeper is nil on an agent, which has no store.
	sweeper *sweeper

	clients headcount

	mu       sync.Mutex
	broker   *broker.Broker
	placer   *tree.Placer
	sessions map[ledger.Key]*session
}

func newRoot(term context.Context, host *node.Node, branch *tree.Node) *root {
	r := &root{
		term: term, host: host, tree: branch, planDue: wake.NewSignal(), sessions: make(map[ledger.Key]*session),
		placer: tree.NewPlacer(transport.DetectionTime(host.Config.Detector)),
	}
	r.broker = broker.New(r, time.Now(), rand.Uint64())
	return r
}

// step applies one event to the broker or the placer.
func (r *root) step(event func(now time.Time)) {
	now := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	event(now)
}

// run returns when the term ends.
func (r *root) run() {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() {
		_ = r.tree.Follow(r.term, func(changes *pb.Summary) error { // ends only with the term
			r.step(func(now time.Time) {
				r.broker.Apply(now, changes)
				r.placer.Apply(now, changes)
			})
			r.planDue.Raise()
			return nil
		})
	})
	workers.Go(func() { wake.Every(r.term, planPeriod, r.planDue.Raise) })
	workers.Go(func() {
		wake.Every(r.term, placePeriod, func() {
			r.step(func(now time.Time) {
				for _, order := range r.placer.Plan(now) {
					r.Order(order)
				}
			})
		})
	})
	for {
		select {
		case <-r.planDue:
			began := time.Now()
			r.step(r.broker.Plan)
			// Changes gather for as long as a costly plan took, so planning never takes over the node.
			if took := time.Since(began); took > time.Millisecond {
				time.Sleep(min(took, planPeriod))
			}
		case <-r.term.Done():
			return
		}
	}
}

func (r *root) better(m *pb.Member) (parent *pb.Ancestor) {
	r.step(func(time.Time) { parent = r.placer.Better(m) })
	return parent
}

// Order, Introduce and Explain carry out the broker's decisions, with root.mu held.

func (r *root) Order(order *pb.Order) { r.tree.Send(order) }

func (r *root) Introduce(key ledger.Key, sed *pb.Peer) {
	r.tell(key, func(news *pb.LeaseResponse) { news.Lessors = append(news.Lessors, sed) })
}

func (r *root) Explain(key ledger.Key, delay *pb.Delay) {
	r.tell(key, func(news *pb.LeaseResponse) { news.Delays = append(news.Delays, delay) })
}
