package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// submitGrace is how long a submission outlives Ctrl-C, so that a job that it makes can be cancelled.
const submitGrace = 2 * time.Second

var errUnsubmitted = fault.New(fault.Cancelled, "interrupted before the job was submitted")

func detachFlag() cli.Flag {
	return &cli.BoolFlag{Name: "detach", Usage: "print the job's id, and leave it running", DisableDefaultText: true}
}

func submit(c *cli.Context, masters *transport.Masters, request *pb.SubmitRequest, input codec.Value) (jobclient.Job, error) {
	if err := c.Err(); err != nil {
		return jobclient.Job{}, errUnsubmitted
	}
	size := payload.Size(payload.Describe(input))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Context), jobclient.SubmitTime(size))
	defer cancel()
	defer context.AfterFunc(c.Context, func() { time.AfterFunc(submitGrace, cancel) })()
	if size > 1<<20 {
		defer time.AfterFunc(patience, func() { tell(c, "Sending %s of inputs.", humanize.Bytes(uint64(size))) }).Stop()
	}
	var once sync.Once
	submitter := jobclient.Submitter{Stalled: func(err error) {
		once.Do(func() { tell(c, "The inputs cannot be stored yet, so this keeps trying: %v", err) })
	}}
	id, err := submitter.Submit(ctx, masters, request, input)
	return jobclient.Job{Masters: masters, ID: id}, err
}

func checkJSON(c *cli.Context) error {
	if c.Bool("json") && !c.Bool("detach") {
		return fault.New(fault.Invalid, "standard output is the program's own, so --json needs --detach; then use: coppice job wait --json ID")
	}
	return nil
}

// attend follows a new job to its end, unless it is detached, and cancels it if its user leaves.
func attend(c *cli.Context, job jobclient.Job, array bool, follow func() error) error {
	if c.Bool("detach") {
		return printAlone(c, "id", strconv.FormatUint(job.ID, 10))
	}
	// With this a write to a closed pipe is an error, and not the end of the process.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	cancelJob := sync.OnceValues(func() (*pb.Job, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(c.Context), requestTimeout)
		defer cancel()
		return job.Cancel(ctx)
	})
	// follow may be stuck in a write to a full pipe, which must not keep the job alive.
	defer context.AfterFunc(c.Context, func() { _, _ = cancelJob() })()
	err := follow()
	if _, ended := errors.AsType[exitError](err); err == nil || ended {
		return err
	}
	if c.Err() == nil && !errors.Is(err, syscall.EPIPE) {
		return fmt.Errorf("%w; see how the job fares with: coppice job show %d", err, job.ID)
	}
	exit := exitError{code: interrupted}
	if c.Err() == nil {
		exit.code = brokenPipe
	}
	switch shown, err := cancelJob(); {
	case err != nil:
		exit.message = fmt.Sprintf("%s may still run: %v; end it with: coppice job cancel %d", job, err, job.ID)
	case exit.code == brokenPipe:
	case shown.GetState() != "cancelled":
		exit.message = fmt.Sprintf("%s has ended already; get its outputs with: coppice job fetch %d", job, job.ID)
	case array:
		exit.message = fmt.Sprintf("%s is cancelled; run the tasks that did not succeed with: coppice job rerun %d", job, job.ID)
	default:
		exit.message = fmt.Sprintf("%s is cancelled", job)
	}
	return exit
}
