// Package kernel runs recursive parallel programs that spread themselves over a grid, and survive
// the loss of any of its nodes.
//
// A kernel is a pointer to a struct. Its Act runs once, and computes or sends child kernels. Its
// React runs once for each child that returns, never twice at a time, and may send more. A kernel
// returns to its parent when it has no child left, and its fields are its result.
//
// The fields are all that travels and all that is saved. After a failure a step may run again, from
// the fields as they were before it, so it should have no other effect that cannot be repeated.
package kernel

import (
	"cmp"
	"context"
	"time"

	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
)

// Kernel is a piece of work. An error or a panic in any step fails the whole program.
type Kernel interface {
	Act(ctx *Context) error
}

// Reactor is a kernel that sends children of the type C, which may be an interface such as Kernel.
// React should be brief, and leave heavy work to the Act of another child.
type Reactor[C Kernel] interface {
	Kernel
	React(ctx *Context, child C) error
}

// Context belongs to one step, an Act or a React, and its own methods to that step's goroutine.
// What they ask for happens when the step returns. It ends when the kernel is cancelled.
type Context struct {
	context.Context
	engine *engine
	step
}

// step is one Act or React, and what it has asked for.
type step struct {
	node *node
	// child is nil in an Act.
	child *node
	// waiting counts the earlier children that are still to return.
	waiting int
	sent    []*node
	// cancelled is about the earlier children, and repeat says that child is to be sent again.
	cancelled, repeat bool
	// err is the first mistake.
	err error
}

// SendOption says where or when a child's Act runs.
type SendOption func(*terms)

// terms are a child's options. Most children have none.
type terms struct {
	disk         bool
	path         string
	after, every time.Duration
}

// OnDisk puts a child in the queue for disk work, which runs beside the computing. That queue
// pauses while the work that its kernels have led to piles up.
func OnDisk() SendOption { return func(t *terms) { t.disk = true } }

// At binds a child's Act to a SeD that has a file or folder: see the setting folders, and
// Context.Path. While no such SeD runs, the child waits.
func At(path string) SendOption { return func(t *terms) { t.path = cmp.Or(path, ".") } }

// After delays a child. It then runs in the timers' queue, one at a time and with no slot, so it
// should send a child of its own for heavy work.
func After(d time.Duration) SendOption { return func(t *terms) { t.after = max(d, 1) } }

// Every sends a child once a period, as After would, with the fields that it last returned with.
// Periods that pass before its parent has reacted are left out. It ends with Context.StopRepeating
// or Context.CancelChildren. After, if given too, sets the first delay.
func Every(period time.Duration) SendOption { return func(t *terms) { t.every = cmp.Or(period, -1) } }

// Send hands a child over until it returns. What it shares with other kernels, none may change.
func (c *Context) Send(child Kernel, opts ...SendOption) {
	n, err := c.engine.kinds.newChild(c.node, child)
	if err == nil && len(opts) > 0 {
		n.extra = &extra{}
		for _, opt := range opts {
			opt(&n.extra.terms)
		}
		err = c.engine.prepare(n.extra)
	}
	if err != nil {
		c.err = cmp.Or(c.err, err)
		return
	}
	c.sent = append(c.sent, n)
}

// prepare checks a child's terms, and looks for its file.
func (e *engine) prepare(x *extra) (err error) {
	if x.every < 0 {
		return fault.New(fault.Invalid, "kernel.Every needs a positive period")
	}
	if x.after = cmp.Or(x.after, x.every); x.path == "" {
		return nil
	}
	if x.path, err = config.GridPath(x.path); err != nil {
		return fault.New(fault.Invalid, "kernel.At: %w", err)
	}
	x.local, err = e.locate(x.path)
	return err
}

// Waiting returns how many children the kernel would be left with if the step returned now. It is
// zero in the React to the last.
func (c *Context) Waiting() int {
	n := c.waiting + len(c.sent)
	if c.repeat {
		n++
	}
	return n
}

// CancelChildren stops every child that has been sent and not reacted to, with all its descendants.
// The kernel reacts to none of them, and may send others.
func (c *Context) CancelChildren() {
	clear(c.sent)
	c.sent, c.waiting, c.cancelled, c.repeat = c.sent[:0], 0, true, false
}

// StopRepeating belongs in the React to a child that was sent with Every, and makes that return its last.
func (c *Context) StopRepeating() {
	if c.child == nil {
		c.err = cmp.Or(c.err, fault.New(fault.Invalid, "StopRepeating belongs in the parent's React, not in an Act"))
	}
	c.repeat = false
}

// Path returns where this machine has the file or folder that the kernel is bound to with At. It is
// empty for a kernel that is not bound, and in React, which may run on any machine.
func (c *Context) Path() string {
	if c.child != nil || c.node.extra == nil {
		return ""
	}
	return c.node.extra.local
}
