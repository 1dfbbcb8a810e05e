// Package launch runs an example's program of kernels on the configured grid. If no SeD there can run
// the program, the example's own process becomes one for the length of the run.
package launch

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/sed"
	"github.com/coppice-grid/coppice/sed/kernel"
)

// Program is a program of kernels, with what it takes to find or provide a SeD for it.
type Program[Root kernel.Kernel] struct {
	// Name is the one that Kernels was made with, and that of the example's command.
	Name    string
	Kernels *kernel.Program[Root]
	// Probe is a root that needs of a SeD all that the real one does, but does no work.
	Probe Root
	// Folders are held by this process as a SeD, each as PATH or NAME=PATH.
	Folders []string
	// Unfit, if set, is why this process cannot stand in for a SeD.
	Unfit error
}

// Serve is a SeD that offers the program until ctx ends.
func (p Program[Root]) Serve(ctx context.Context, opts ...sed.Option) error {
	var quoted []string
	for _, folder := range p.Folders {
		quoted = append(quoted, `"`+strings.ReplaceAll(folder, `"`, `""`)+`"`)
	}
	if len(p.Folders) > 0 {
		opts = append(opts, sed.Setting("folders", strings.Join(quoted, ",")))
	}
	s := sed.New(opts...)
	if err := p.Kernels.Register(s); err != nil {
		return err
	}
	return s.Serve(ctx)
}

// Run submits root as a job once a SeD can run it, and returns it as it has ended. It tells log what
// it waits for.
func (p Program[Root]) Run(ctx context.Context, root Root, log io.Writer) (Root, error) {
	var zero Root
	r := &run[Root]{Program: p, log: &lockedWriter{to: log}, ready: make(chan struct{})}
	var err error
	if r.client, err = client.Dial(ctx); err != nil {
		return zero, fmt.Errorf("%w; or run without a grid, with --local", err)
	}
	defer r.client.Close()
	defer r.workers.Wait()
	// The SeD outlasts an interrupt until the job is cancelled, or it would try to hand that over.
	helping, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	defer stop(nil)
	r.fail = stop
	r.workers.Go(func() { r.watch(helping) })
	r.workers.Go(func() { r.remind(helping) })
	select {
	case <-ctx.Done():
		return zero, context.Cause(ctx)
	case <-helping.Done():
		return zero, context.Cause(helping)
	case <-r.ready:
		return p.Kernels.Run(ctx, r.client, root)
	}
}
