package kernel

import (
	"context"
	"fmt"
	"runtime/debug"

	"github.com/coppice-grid/coppice/internal/fault"
)

// diskWorkers lets one read wait for its device while another is parsed.
const diskWorkers = 2

// worker runs one step after another. The engine's lock guards it.
type worker struct {
	crew *crew
	// ctx serves every step until one is cancelled.
	ctx    *Context
	cancel context.CancelFunc
	busy   bool
}

// start runs workers until the engine ends. Their steps get the values of ctx.
func (e *engine) start(ctx context.Context, cores int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for c, count := range map[*crew]int{&e.cores: cores, &e.disks: diskWorkers, &e.clock: 1} {
		for range count {
			w := &worker{crew: c}
			w.renew(ctx, e)
			e.workers = append(e.workers, w)
			e.running.Go(func() { e.work(ctx, w) })
		}
	}
}

func (w *worker) renew(ctx context.Context, e *engine) {
	w.ctx = &Context{engine: e}
	w.ctx.Context, w.cancel = context.WithCancel(ctx)
}

func (e *engine) work(ctx context.Context, w *worker) {
	stepping := false
	defer func() {
		if stepping {
			cause := recover()
			if cause == nil {
				cause = "runtime.Goexit was called"
			}
			e.fail(fault.New(fault.Panicked, "the kernel %q panicked: %.4096v\n\n%s", w.ctx.node.kind.name, cause, debug.Stack()))
		}
	}()
	e.mu.Lock()
	for e.claim(w) {
		c := w.ctx
		e.mu.Unlock()
		var err error
		if stepping = true; c.child == nil {
			err = c.node.kernel.Act(c)
		} else {
			err = c.node.kind.react(c.node.kernel, c, c.child.kernel)
		}
		stepping = false
		e.mu.Lock()
		if w.busy = false; c.node.dead {
			w.renew(ctx, e)
		}
		e.settle(&c.step, err)
		clear(c.sent)
		e.shoot()
	}
	w.cancel()
	e.mu.Unlock()
}

// claim waits for a step and makes it the worker's, or reports that the engine has ended. It needs engine.mu.
func (e *engine) claim(w *worker) bool {
	for !e.over {
		n, child := e.next(w.crew)
		if e.rouse(); n == nil {
			for _, l := range w.crew.lanes {
				if len(l.offers) > 0 {
					e.attention.Raise()
				}
			}
			w.ctx.step = step{}
			w.crew.asleep++
			w.crew.Wait()
			continue
		}
		s := step{node: n, child: child, waiting: int(n.children), sent: w.ctx.sent[:0]}
		if child != nil {
			s.waiting--
			s.repeat = child.terms().every > 0
		} else {
			e.pose(n)
		}
		n.busy, w.busy, w.ctx.step = true, true, s
		return !e.over
	}
	return false
}

func (n *node) blame(err error) error { return fmt.Errorf("the kernel %q: %w", n.kind.name, err) }
